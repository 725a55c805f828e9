//! Finds the transactions whose locks walgraph waits for.

use std::time::Duration;

use indicatif::HumanDuration;
use serde::Deserialize;

use super::connection::client::{Graph, OWN_MARK, Statement};
use crate::engine::status::Problem;
use crate::error::Result;

/// A wait that is shorter is not worth a word.
pub const NOTABLE_WAIT: Duration = Duration::from_secs(1);

/// A transaction that is open.
#[derive(Deserialize)]
struct Open {
    id: String,
    database: String,
    user: String,
    milliseconds: u64,
    /// The status, such as `Blocked by: [transaction-7, transaction-9]`.
    status: String,
    /// Its current statement has the mark that was asked for.
    is_ours: bool,
}

impl Open {
    /// The transactions that this one waits for, those that they wait for, and so on.
    fn blockers(&self) -> impl Iterator<Item = String> {
        let list = self.status.strip_prefix("Blocked by").unwrap_or_default();
        let numbers = list.split(|c: char| !c.is_ascii_alphanumeric()).filter(|it| it.parse::<u64>().is_ok());
        numbers.map(|number| format!("{}-transaction-{number}", self.database))
    }

    fn age(&self) -> Duration {
        Duration::from_millis(self.milliseconds)
    }
}

impl Graph {
    /// The transactions that hold the locks which the statements with this `mark` wait for. What they wait for in turn
    /// may be a user's transaction, which must go on.
    pub(super) async fn lock_holders(&self, mark: &str) -> Result<Vec<String>> {
        let open = self.open_transactions(mark).await?;
        let all = Vec::from_iter(open.iter().filter(|it| it.is_ours).flat_map(Open::blockers));
        let further = Vec::from_iter(open.iter().filter(|it| all.contains(&it.id)).flat_map(Open::blockers));
        Ok(all.into_iter().filter(|id| !further.contains(id)).collect())
    }

    /// The blocker, if it is still the same a moment later. Between two statements, one of walgraph's own transactions
    /// looks like anyone's.
    pub async fn lasting_blocker(&self) -> Result<Option<Problem>> {
        let Some((first, _)) = self.blocker().await? else { return Ok(None) };
        tokio::time::sleep(NOTABLE_WAIT / 2).await;
        Ok(self.blocker().await?.filter(|(id, _)| *id == first).map(|(_, problem)| problem))
    }

    /// Names the transaction that keeps one of walgraph's waiting, and itself waits for none.
    async fn blocker(&self) -> Result<Option<(String, Problem)>> {
        let open = self.open_transactions(OWN_MARK).await?;
        let find = |id: &String| open.iter().find(|it| it.id == *id);
        let is_cause = |id: &String| find(id).is_none_or(|it| !it.is_ours && it.blockers().next().is_none());
        let waiting = open.iter().filter(|it| it.is_ours && it.age() >= NOTABLE_WAIT);
        Ok(waiting.flat_map(Open::blockers).find(is_cause).map(|id| {
            let details = match find(&id) {
                Some(it) if it.user.is_empty() => {
                    format!("which has no user and has been open for {}", HumanDuration(it.age()))
                }
                Some(it) => format!(
                    "which belongs to the user {} and has been open for {}",
                    it.user,
                    HumanDuration(it.age())
                ),
                None => "which this user may not see".to_owned(),
            };
            let problem = Problem {
                cause: format!("all writes wait for a lock of Neo4j's transaction {id}, {details}"),
                remedy: Some(format!(
                    "have it committed or rolled back, or run TERMINATE TRANSACTION '{id}'"
                )),
            };
            (id, problem)
        }))
    }

    async fn open_transactions(&self, mark: &str) -> Result<Vec<Open>> {
        let text =
            "SHOW TRANSACTIONS YIELD transactionId, database, username, elapsedTime, currentQuery, status
            RETURN {id: transactionId, database: database, user: coalesce(username, ''), status: status,
                    milliseconds: abs(coalesce(elapsedTime.milliseconds, 0)),
                    is_ours: coalesce(currentQuery CONTAINS $mark, false)} AS result";
        self.read(Statement::new(text).with("mark", mark)).await
    }
}

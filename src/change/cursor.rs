//! Keeps the place in a stream that may start before the checkpoint.

use super::{Lsn, Partial, Position, Transaction};

/// The stream has gone past the graph's last transaction without showing it. Only this tells a source that was restored
/// together with its slot from one that has restarted.
#[derive(Debug, PartialEq, Eq)]
pub struct Diverged;

/// Tracks the stream's position, and tells which of its changes the graph has already.
pub struct Cursor {
    position: Position,
    /// The transaction that is being read, and how many of its changes were read so far.
    open: Option<(Transaction, u64)>,
    /// The graph's last transaction, until the stream has shown it.
    expected: Option<Transaction>,
}

impl Cursor {
    pub fn new(checkpoint: Position, stream_start: Lsn) -> Self {
        Self {
            position: checkpoint,
            open: None,
            expected: checkpoint.last.filter(|last| stream_start <= last.commit),
        }
    }

    /// Whether the stream is known to be the one that the graph was made from.
    pub fn is_verified(&self) -> bool {
        self.expected.is_none()
    }

    pub fn is_in_transaction(&self) -> bool {
        self.open.is_some()
    }

    /// Where the graph is once all that was read is written.
    pub fn position(&self) -> Position {
        match self.unapplied() {
            Some(Transaction { commit, .. }) => Position {
                partial: self.open.map(|(_, changes)| Partial { commit, changes }),
                ..self.position
            },
            None => self.position,
        }
    }

    /// The open transaction, unless the graph already has its next change.
    pub fn unapplied(&self) -> Option<Transaction> {
        let (transaction, read) = self.open?;
        let has_it = |partial: Partial| partial.commit == transaction.commit && read < partial.changes;
        (transaction.commit >= self.position.lsn && !self.position.partial.is_some_and(has_it))
            .then_some(transaction)
    }

    pub fn begin(&mut self, transaction: Transaction) -> Result<(), Diverged> {
        self.open = Some((transaction, 0));
        match self.expected.take_if(|expected| transaction.commit >= expected.commit) {
            Some(expected) if expected != transaction => Err(Diverged),
            _ => Ok(()),
        }
    }

    pub fn pass_change(&mut self) {
        self.open.iter_mut().for_each(|(_, read)| *read += 1);
    }

    pub fn commit(&mut self, end: Lsn) {
        if let Some((transaction, _)) = self.open.take().filter(|(it, _)| it.commit >= self.position.lsn) {
            let partial = self.position.partial.filter(|partial| partial.commit > transaction.commit);
            self.position = Position { lsn: end, last: Some(transaction), partial, ..self.position };
            self.be_current_at(transaction.committed_at);
        }
    }

    /// Notes that the source has sent all that committed before `lsn`.
    pub fn reach(&mut self, lsn: Lsn) -> Result<(), Diverged> {
        if self.open.is_none() {
            if self.expected.is_some_and(|expected| lsn > expected.commit) {
                return Err(Diverged);
            }
            self.position.lsn = self.position.lsn.max(lsn);
        }
        Ok(())
    }

    pub fn be_current_at(&mut self, time: i64) {
        self.position.current_at = self.position.current_at.max(time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::change::Xid;

    fn transaction(commit: u64) -> Transaction {
        Transaction { commit: Lsn(commit), xid: Xid(commit as u32), committed_at: 1 }
    }

    fn resumed() -> Cursor {
        let partial = Some(Partial { commit: Lsn(110), changes: 2 });
        Cursor::new(Position { lsn: Lsn(110), last: Some(transaction(100)), partial, current_at: 1 }, Lsn(50))
    }

    #[test]
    fn a_replay_skips_exactly_what_the_graph_has() {
        let (mut cursor, mut applied) = (resumed(), Vec::new());
        // The third commit starts just where the second ends.
        for commit in [60, 100, 110] {
            cursor.begin(transaction(commit)).unwrap();
            for change in 0..3 {
                applied.extend(cursor.unapplied().map(|_| (commit, change)));
                cursor.pass_change();
                assert!(cursor.position().partial.is_some_and(|partial| partial.changes >= 2));
            }
            cursor.commit(Lsn(commit + 10));
        }
        assert_eq!(applied, [(110, 2)]);
        assert_eq!((cursor.position().lsn, cursor.position().partial), (Lsn(120), None));
    }

    #[test]
    fn a_stream_without_the_last_transaction_has_diverged() {
        assert_eq!(resumed().reach(Lsn(100)), Ok(()));
        assert_eq!(resumed().reach(Lsn(101)), Err(Diverged));
        assert_eq!(resumed().begin(transaction(105)), Err(Diverged));
        assert_eq!(resumed().begin(Transaction { committed_at: 2, ..transaction(100) }), Err(Diverged));
    }
}

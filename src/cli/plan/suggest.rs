//! `walgraph plan --suggest`.

use super::{make, toml};
use crate::cli::Verdict;
use crate::cli::output::print;
use crate::config::Settings;
use crate::error::Result;
use crate::guess::{Guesser, KeyGuess};
use crate::plan::spelling;
use crate::postgres::{Session, SourceAddress};

pub async fn suggest(settings: &Settings, source: &SourceAddress) -> Result<Verdict> {
    let session = Session::connect(source).await?;
    let (schema, plan) = make(settings, &session).await?;
    let guesses = Guesser::new(&session, &schema).await?.keys(&plan).await?;
    for KeyGuess { child, key, reason } in &guesses {
        print(format!("{}{}\n", toml::comment(reason), toml::foreign_key(&spelling(&child.name), key)));
    }
    print(match guesses.is_empty() {
        true => "# No further foreign key was found.\n",
        false => "# Put those that are right in the file that --config names.\n",
    });
    Ok(Verdict::Good)
}

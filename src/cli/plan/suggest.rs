//! `walgraph plan --suggest`.

use super::{make, toml};
use crate::cli::Verdict;
use crate::cli::output::print;
use crate::config::Settings;
use crate::error::Result;
use crate::plan::{Evidence, ForeignKeyMapping, Suggestion, spelling, suggestions};
use crate::postgres::{Sample, Session, SourceAddress};

/// With nothing to enforce it, a true foreign key has a few orphans.
const LEAST_PERCENT: u64 = 80;

pub async fn suggest(settings: &Settings, source: &SourceAddress) -> Result<Verdict> {
    let session = Session::connect(source).await?;
    let (schema, plan) = make(settings, &session).await?;
    let mut found = 0;
    for candidates in suggestions(&schema, &plan) {
        let mut plausible = Vec::new();
        for candidate in candidates {
            let sample = session.sample(&candidate).await?;
            let is_plausible = match sample.values {
                0 => candidate.evidence == Evidence::Name,
                values => sample.matches * 100 >= values * LEAST_PERCENT,
            };
            plausible.extend(is_plausible.then_some((candidate, sample)));
        }
        let best = plausible.iter().min_by_key(|(it, sample)| (it.evidence, sample.values - sample.matches));
        if let Some((suggestion, sample)) = best {
            print(text(suggestion, *sample));
            found += 1;
        }
    }
    print(match found {
        0 => "# No further foreign key was found.\n",
        _ => "# Put those that are right in the file that --config names.\n",
    });
    Ok(Verdict::Good)
}

fn text(
    Suggestion { child, parent, pairs, evidence }: &Suggestion,
    Sample { values, matches }: Sample,
) -> String {
    let (columns, parent_columns) = pairs
        .iter()
        .map(|&(own, target)| (child.columns[own].name.clone(), parent.columns[target].name.clone()))
        .unzip();
    let key = ForeignKeyMapping {
        columns,
        parent: Some(spelling(&parent.name)),
        parent_columns: Some(parent_columns),
        ..ForeignKeyMapping::default()
    };
    let reason = if *evidence == Evidence::Type { "The type fits" } else { "Name and type fit" };
    let sample = match values {
        0 => "there is no value to try".to_owned(),
        _ => format!("the parent has {matches} of {values} sampled values"),
    };
    format!("# {reason}; {sample}.\n{}\n", toml::foreign_key(&spelling(&child.name), &key))
}

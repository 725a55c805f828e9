//! `walgraph init`, which writes a guessed mapping with the reason for each guess.

use std::collections::BTreeSet;
use std::path::Path;

use super::toml::{comment, foreign_key, settings, shared_value};
use crate::cli::Verdict;
use crate::cli::output::print;
use crate::config::Settings;
use crate::error::{Kind, Result};
use crate::guess::{Draft, Framework, Guesser, Offer};
use crate::plan::{Setting, TableMapping, section, spelling, toml_string};
use crate::postgres::{Session, SourceAddress};

pub async fn init(settings: &Settings, source: &SourceAddress, path: &Path) -> Result<Verdict> {
    let file = path.display();
    if path.symlink_metadata().is_ok() {
        return Err(Kind::Usage
            .because(format!("{file} is there already"))
            .remedy("move it away, or name another file with --output"));
    }
    let session = Session::connect(source).await?;
    let schema = session.schema(&settings.name).await?;
    let guesser = Guesser::new(&session, &schema).await?;
    let draft = guesser.draft(&settings.mapping, &settings.name).await?;
    let write = |mut new: std::fs::File| {
        std::io::Write::write_all(&mut new, text(&draft, &guesser.frameworks).as_bytes())
    };
    std::fs::File::create_new(path)
        .and_then(write)
        .map_err(|error| Kind::Refused.because(format!("cannot write to {file}: {error}")))?;
    print(format!(
        "Wrote {file}. Each setting in it is a guess, so read it first. Then:\n  \
         walgraph plan --config {file}    shows the graph that it gives\n  \
         walgraph run --config {file}     loads that graph, and follows the source\n"
    ));
    Ok(Verdict::Good)
}

fn text(draft: &Draft, frameworks: &[Framework]) -> String {
    let Draft { mapping, reasons, offers } = draft;
    let mut text = comment(
        "`walgraph init` guessed this mapping. Delete what is wrong: walgraph infers all that is not said here.",
    );
    text.extend(frameworks.iter().map(|it| comment(&format!("The database has the tables of {it:?}."))));
    let patterns = |name: &str, patterns: &[String]| {
        let line = |it: &String| {
            format!(
                "    {},{}",
                toml_string(it),
                reasons.get(it).map_or("\n".to_owned(), |it| format!(" {}", comment(it)))
            )
        };
        format!(
            "{name} = [{}{}]\n",
            if patterns.is_empty() { "" } else { "\n" },
            String::from_iter(patterns.iter().map(line))
        )
    };
    text += "\n[tables]\n";
    text.extend((!mapping.include.is_empty()).then(|| patterns("include", &mapping.include)));
    text += &comment("Tables that hold none of the application's data.");
    text += &patterns("exclude", &mapping.exclude);
    text += "\n[mapping]\n";
    text.extend(
        (!mapping.label_prefix.is_empty())
            .then(|| format!("label_prefix = {}\n", toml_string(&mapping.label_prefix))),
    );
    text += &comment(
        "Columns that are named like secrets. A pattern such as \"*.password*\" also covers later ones.",
    );
    text += &patterns("drop", &mapping.drop);
    let offered = offers.iter().map(|it| spelling(&it.table));
    for name in BTreeSet::from_iter(mapping.tables.keys().cloned().chain(offered)) {
        text.extend(mapping.tables.get(&name).map(|entry| table(draft, &name, entry)));
        text.extend(offers.iter().filter(|it| spelling(&it.table) == name).map(offer));
    }
    text
}

fn table(draft: &Draft, name: &str, entry: &TableMapping) -> String {
    let reason = |setting: Setting| {
        draft.reasons.get(&setting.path_in(&section(name))).map(|it| comment(it)).unwrap_or_default()
    };
    let made = settings(entry)
        .into_iter()
        .filter_map(|(setting, value)| Some((setting, value.filter(|it| it != "[]")?)));
    let lines = String::from_iter(
        made.map(|(setting, value)| format!("{}{setting} = {value}\n", reason(setting.into()))),
    );
    let key = |(place, key)| {
        format!("\n{}{}", reason(Setting::item("foreign_keys", place)), foreign_key(name, key))
    };
    let own = (!lines.is_empty()).then(|| format!("\n[{}]\n{lines}", section(name)));
    own.into_iter().chain(entry.foreign_keys.iter().enumerate().map(key)).collect()
}

fn offer(Offer { table, value }: &Offer) -> String {
    let reason = format!(
        "Rows with the same {} could meet in one node. For that, uncomment this section:",
        value.column
    );
    format!(
        "\n{}{}",
        comment(&reason),
        String::from_iter(shared_value(&spelling(table), value).lines().map(comment))
    )
}

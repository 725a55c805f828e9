//! Reads the sections of the file that shape single tables. What needs the source to judge is left to the plan.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::place::Place;
use crate::error::{Error, Kind, Result, choices, suggestion};
use crate::plan::{
    BOOKKEEPING_PREFIX, Direction, ForeignKeyMapping, Form, LONGEST_NAME, TableMapping, ValueMapping,
    section, toml_key,
};

pub const SECTION: &str = "mapping.tables";

const OF_A_TABLE: [&str; 23] = [
    "as",
    "label",
    "labels",
    "type",
    "from",
    "to",
    "embed",
    "key",
    "keep",
    "drop",
    "hide",
    "rename",
    "filter",
    "fields",
    "foreign_keys",
    "compute",
    "hash",
    "points",
    "label_from",
    "values",
    "indexes",
    "search",
    "vectors",
];
const OF_A_FOREIGN_KEY: [&str; 7] =
    ["columns", "references", "parent_columns", "type", "direction", "ignore", "when"];
const OF_A_VALUE: [&str; 4] = ["column", "label", "type", "when"];

pub fn read(value: config::Value, place: Place) -> Result<BTreeMap<String, TableMapping>> {
    let tables = Section::new(SECTION.to_owned(), &value.try_deserialize().unwrap_or_default(), place)?;
    let read = |(name, value): (&String, &Value)| {
        Ok((name.clone(), table(&Section::new(section(name), value, place.key(name))?)?))
    };
    tables.settings.iter().map(read).collect()
}

/// What is meant by a table's setting outside `mapping.tables`.
pub fn misplaced(key: &str) -> Option<String> {
    let (_, rest) = key.split_once('.')?;
    let rest = rest.strip_prefix("table.").unwrap_or(rest);
    rest.split('.').skip(1).any(|part| OF_A_TABLE.contains(&part)).then(|| format!("{SECTION}.{rest}"))
}

fn table(section: &Section) -> Result<TableMapping> {
    section.refuse_others_than(&OF_A_TABLE)?;
    let (form, host) = form(section)?;
    let fields: BTreeMap<String, Names> = section.get("fields", "a table of paths")?.unwrap_or_default();
    let path = |names| match names {
        Names::One(dotted) => dotted.split('.').map(String::from).collect(),
        Names::Many(steps) => steps,
    };
    let entry = TableMapping {
        form,
        host,
        label: section.name("label")?,
        further_labels: section.names("labels")?.unwrap_or_default(),
        relationship_type: section.name("type")?,
        from: section.names("from")?,
        to: section.names("to")?,
        key: section.names("key")?,
        keep: section.names("keep")?,
        drop: section.names("drop")?.unwrap_or_default(),
        hide: section.names("hide")?.unwrap_or_default(),
        rename: section.get("rename", "a table of new names")?.unwrap_or_default(),
        filter: section.get("filter", "a condition in SQL")?,
        fields: fields.into_iter().map(|(property, names)| (property, path(names))).collect(),
        foreign_keys: section.each("foreign_keys", foreign_key)?,
        compute: section.get("compute", "a table of expressions in SQL")?.unwrap_or_default(),
        hash: section.names("hash")?.unwrap_or_default(),
        points: section.names("points")?.unwrap_or_default(),
        label_from: section.get("label_from", "a column's name")?,
        values: section.each("values", shared_value)?,
        indexes: indexes(section)?,
        search: section.names("search")?.unwrap_or_default(),
        vectors: section.names("vectors")?.unwrap_or_default(),
    };
    section.check_names("compute", entry.compute.keys())?;
    section.check_names("labels", &entry.further_labels)?;
    section.check_names("rename", entry.rename.values())?;
    section.check_names("fields", entry.fields.keys())?;
    refuse_contradictions(section, &entry).map(|()| entry)
}

/// With the foreign key to embed by, if one is named.
fn form(section: &Section) -> Result<(Option<Form>, Option<Vec<String>>)> {
    let forms = [("node", Form::Node), ("relationship", Form::Relationship), ("clique", Form::Clique)];
    let (embeds, host) = match section.settings.get("embed") {
        Some(&Value::Bool(embeds)) => (embeds, None),
        _ => section.names("embed").map(|host| (host.is_some(), host))?,
    };
    let has = |setting: &str| section.settings.contains_key(setting).then_some(Form::Relationship);
    let said = [
        ("as", section.choice("as", &forms)?),
        ("embed", embeds.then_some(Form::Embedded)),
        ("from", has("from")),
        ("to", has("to")),
    ];
    let mut said = said.into_iter().filter_map(|(setting, form)| Some((setting, form?)));
    let Some((first, form)) = said.next() else { return Ok((None, None)) };
    match said.find(|(_, other)| *other != form) {
        Some((second, _)) => {
            Err(section.error(second, &format!("contradicts `{first}`")).remedy("remove one of the two"))
        }
        None => Ok((Some(form), host)),
    }
}

fn refuse_contradictions(section: &Section, entry: &TableMapping) -> Result<()> {
    let contradiction = |setting, column: &String, other| {
        Err(section.error(setting, &format!("names `{column}`, {other}")).remedy("remove one of the two"))
    };
    let is_dropped = |column: &&String| entry.drop.contains(column);
    for (setting, column) in
        [("hash", entry.hash.iter().find(is_dropped)), ("compute", entry.compute.keys().find(is_dropped))]
    {
        if let Some(column) = column {
            return contradiction(setting, column, "and so does `drop`");
        }
    }
    if let Some(column) = entry.points.iter().find(|it| entry.hash.contains(it)) {
        return contradiction("points", column, "and so does `hash`");
    }
    let kept = entry.keep.iter().flatten().map(|it| ("keep", it));
    let shown = kept.chain(entry.rename.keys().map(|it| ("rename", it)));
    for (setting, column) in shown.chain(entry.hide.iter().map(|it| ("hide", it))) {
        if entry.drop.contains(column) {
            return contradiction(setting, column, "and so does `drop`");
        }
        if setting != "hide" && entry.hide.contains(column) {
            return contradiction(setting, column, "and so does `hide`");
        }
        if setting == "rename"
            && entry.keep.as_ref().is_some_and(|keep| !keep.contains(column))
            && !entry.compute.contains_key(column)
        {
            return contradiction(setting, column, "which `keep` leaves out");
        }
    }
    Ok(())
}

fn foreign_key(section: &Section) -> Result<ForeignKeyMapping> {
    section.refuse_others_than(&OF_A_FOREIGN_KEY)?;
    let directions = [("to_parent", Direction::ToParent), ("from_parent", Direction::FromParent)];
    let key = ForeignKeyMapping {
        columns: section.names("columns")?.unwrap_or_default(),
        parent: section.get("references", "a table's name")?,
        parent_columns: section.names("parent_columns")?,
        relationship_type: section.name("type")?,
        direction: section.choice("direction", &directions)?.unwrap_or_default(),
        ignore: section.get("ignore", "true or false")?.unwrap_or_default(),
        when: section.get("when", "a condition in SQL")?,
    };
    if key.columns.is_empty() {
        return Err(section.error("columns", "is missing").remedy("name the foreign key's columns"));
    }
    if key.parent.is_none() && key.parent_columns.is_some() {
        return Err(section
            .error("references", "is missing")
            .remedy("name the table that has the `parent_columns`"));
    }
    Ok(key)
}

fn shared_value(section: &Section) -> Result<ValueMapping> {
    section.refuse_others_than(&OF_A_VALUE)?;
    let missing =
        || section.error("column", "is missing").remedy("name the column whose values are to be nodes");
    Ok(ValueMapping {
        column: section.get("column", "a column's name")?.ok_or_else(missing)?,
        label: section.name("label")?,
        relationship_type: section.name("type")?,
        when: section.get("when", "a condition in SQL")?,
    })
}

/// An index on one column needs no brackets of its own.
fn indexes(section: &Section) -> Result<Vec<Vec<String>>> {
    let indexes = match section.settings.get("indexes") {
        Some(Value::String(only)) => vec![Names::One(only.clone())],
        _ => section.get("indexes", "a list of names, or of lists of names")?.unwrap_or_default(),
    };
    let indexes = Vec::from_iter(indexes.into_iter().map(Vec::from));
    match indexes.iter().all(|names| !names.is_empty() && BTreeSet::from_iter(names).len() == names.len()) {
        true => Ok(indexes),
        false => Err(section
            .error("indexes", "has one with no column, or with the same twice")
            .remedy("name each of its columns once")),
    }
}

#[derive(serde::Deserialize)]
#[serde(untagged)]
enum Names {
    One(String),
    Many(Vec<String>),
}

impl From<Names> for Vec<String> {
    fn from(names: Names) -> Self {
        match names {
            Names::One(name) => vec![name],
            Names::Many(names) => names,
        }
    }
}

struct Section<'a> {
    name: String,
    settings: Map<String, Value>,
    place: Place<'a>,
}

impl<'a> Section<'a> {
    fn new(name: String, value: &Value, place: Place<'a>) -> Result<Self> {
        match value {
            Value::Object(settings) => Ok(Self { name, settings: settings.clone(), place }),
            _ => Err(Kind::Usage
                .because(format!("{place}: `{name}` must be a section"))
                .remedy("`walgraph plan --format toml` prints a mapping to start from")),
        }
    }

    fn setting(&self, key: &str) -> String {
        format!("{}.{}", self.name, toml_key(key))
    }

    fn error(&self, key: &str, fault: &str) -> Error {
        Kind::Usage.because(format!("{}: `{}` {fault}", self.place.key(key), self.setting(key)))
    }

    fn refuse_others_than(&self, known: &[&str]) -> Result<()> {
        let Some((key, value)) = self.settings.iter().find(|(key, _)| !known.contains(&key.as_str())) else {
            return Ok(());
        };
        let is_a_table =
            value.as_object().is_some_and(|it| it.keys().any(|key| OF_A_TABLE.contains(&key.as_str())));
        let remedy = match self.name.strip_prefix(SECTION).and_then(|it| it.strip_prefix('.')) {
            Some(schema) if is_a_table => {
                format!("did you mean `[{}]`?", section(&format!("{schema}.{key}")))
            }
            _ => choices(key, known),
        };
        Err(self.error(key, "is no setting").remedy(remedy))
    }

    fn get<T: DeserializeOwned>(&self, key: &str, expected: &str) -> Result<Option<T>> {
        let value = self.settings.get(key).map(T::deserialize).transpose();
        value.map_err(|_| self.error(key, &format!("must be {expected}")))
    }

    /// Reads each section of a list of them.
    fn each<T>(&self, key: &str, read: fn(&Section) -> Result<T>) -> Result<Vec<T>> {
        let expected = format!("a list of tables, each under [[{}]]", self.setting(key));
        let values: Vec<Value> = self.get(key, &expected)?.unwrap_or_default();
        let section =
            |(index, value)| Section::new(self.setting(key), value, self.place.key(key).item(index));
        values.iter().enumerate().map(|it| read(&section(it)?)).collect()
    }

    fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let names = Vec::from_iter(choices.iter().map(|(name, _)| *name));
        let expected = format!("one of `{}`", names.join("`, `"));
        let Some(word) = self.get::<String>(key, &expected)? else { return Ok(None) };
        choices.iter().find(|(name, _)| *name == word).map(|(_, it)| Some(*it)).ok_or_else(|| {
            self.error(key, &format!("must be {expected}")).remedy(suggestion(
                &word,
                names,
                "choose one of those",
            ))
        })
    }

    /// One that the graph is to have.
    fn name(&self, key: &str) -> Result<Option<String>> {
        let name = self.get(key, "a name")?;
        self.check_names(key, &name).map(|()| name)
    }

    /// A single one needs no brackets.
    fn names(&self, key: &str) -> Result<Option<Vec<String>>> {
        let names = self.get::<Names>(key, "a list of names")?.map(Vec::from);
        let mut seen = BTreeSet::new();
        match names.iter().flatten().find(|name| !seen.insert(*name)) {
            Some(twice) => {
                Err(self.error(key, &format!("names `{twice}` twice")).remedy("remove one of the two"))
            }
            None => Ok(names),
        }
    }

    fn check_names<'n>(&self, key: &str, names: impl IntoIterator<Item = &'n String>) -> Result<()> {
        let is_bad = |name: &&String| {
            !(1..=LONGEST_NAME).contains(&name.len())
                || name.contains('\0')
                || name.to_lowercase().starts_with(BOOKKEEPING_PREFIX)
        };
        names.into_iter().find(is_bad).map_or(Ok(()), |name| {
            let rule = format!(
                "a name has 1 to {LONGEST_NAME} bytes and no NUL, and does not start with {BOOKKEEPING_PREFIX}"
            );
            Err(self.error(key, &format!("cannot give the name {name:?}")).remedy(rule))
        })
    }
}

//! Guesses a mapping from a database's names, types and a sample of its rows, for `init` and `plan --suggest`.
//!
//! Each step derives the plan of the guesses so far, and adds to them. A step prefers no guess to a wrong one.

mod candidates;
mod columns;
mod forms;
mod frameworks;
mod keys;
mod names;
mod words;

pub use frameworks::Framework;
pub use keys::KeyGuess;

use std::collections::{BTreeSet, HashMap};

use self::frameworks::{SUPABASE_SCHEMAS, SUPABASE_USERS, frameworks, plumbing};
use crate::config::InstanceName;
use crate::error::Result;
use crate::plan::{Mapping, Plan, Setting, TableMapping, ValueMapping, section, spelling};
use crate::postgres::{ContentType, Session};
use crate::schema::{Schema, Table, TableName};

/// A guessed mapping.
pub struct Draft {
    pub mapping: Mapping,
    /// Why each setting of a table was guessed, by its path, and why each pattern of tables was, by that pattern.
    pub reasons: HashMap<String, String>,
    pub offers: Vec<Offer>,
}

/// A shared value. Whether its nodes are wanted is for the user to say.
pub struct Offer {
    pub table: TableName,
    pub value: ValueMapping,
}

pub struct Guesser<'a> {
    session: &'a Session,
    schema: &'a Schema,
    pub frameworks: Vec<Framework>,
    /// Django's models.
    content_types: Vec<ContentType>,
}

impl Draft {
    /// Notes why one of the table's settings is about to be made, and returns the entry to make it in.
    fn explain<'s>(
        &mut self,
        table: &Table,
        setting: impl Into<Setting<'s>>,
        reason: impl Into<String>,
    ) -> &mut TableMapping {
        let name = spelling(&table.name);
        self.reasons.insert(setting.into().path_in(&section(&name)), reason.into());
        self.mapping.tables.entry(name).or_default()
    }
}

impl<'a> Guesser<'a> {
    pub async fn new(session: &'a Session, schema: &'a Schema) -> Result<Self> {
        let content_types = match schema
            .tables
            .iter()
            .find(|it| it.name.name == ContentType::TABLE && it.reading_obstacles().is_empty())
        {
            Some(table) => session.content_types(table).await?,
            None => Vec::new(),
        };
        Ok(Self { session, schema, frameworks: frameworks(schema), content_types })
    }

    /// Guesses all but the choice of tables, the label prefix and the patterns to drop that are `given`.
    pub async fn draft(&self, given: &Mapping, name: &InstanceName) -> Result<Draft> {
        let mapping = Mapping {
            include: given.include.clone(),
            exclude: given.exclude.clone(),
            label_prefix: given.label_prefix.clone(),
            drop: given.drop.clone(),
            ..Mapping::default()
        };
        let mut draft = Draft { mapping, reasons: HashMap::new(), offers: Vec::new() };
        self.guess_tables(&mut draft);
        self.guess_secrets(&self.fitting_plan(&mut draft, name).await?, &mut draft);
        for KeyGuess { child, key, reason } in self.keys(&self.fitting_plan(&mut draft, name).await?).await? {
            let place =
                draft.mapping.tables.get(&spelling(&child.name)).map_or(0, |it| it.foreign_keys.len());
            draft.explain(child, Setting::item("foreign_keys", place), reason).foreign_keys.push(key);
        }
        self.guess_forms(&self.fitting_plan(&mut draft, name).await?, &mut draft);
        self.guess_names(&self.fitting_plan(&mut draft, name).await?, &mut draft);
        self.guess_types_and_values(&self.fitting_plan(&mut draft, name).await?, &mut draft).await?;
        self.fitting_plan(&mut draft, name).await?.refuse_mistakes().map(|()| draft)
    }

    /// The draft's plan. A table whose guesses do not fit together loses them all.
    async fn fitting_plan(&self, draft: &mut Draft, name: &InstanceName) -> Result<Plan> {
        loop {
            let plan = self.session.plan(self.schema, &draft.mapping, name, &Plan::default()).await?;
            let mut mistaken = plan
                .mistakes
                .iter()
                .filter(|it| it.table.iter().any(|it| draft.mapping.tables.remove(&spelling(it)).is_some()));
            match mistaken.next() {
                Some(mistake) => {
                    tracing::warn!("a guess is left out, since it does not fit: {}", mistake.cause)
                }
                None => return Ok(plan),
            }
        }
    }

    fn guess_tables(&self, Draft { mapping, reasons, .. }: &mut Draft) {
        if self.uses(Framework::Supabase) && mapping.include.is_empty() {
            let schemas = self
                .schema
                .tables
                .iter()
                .map(|it| it.name.schema.as_str())
                .filter(|it| !SUPABASE_SCHEMAS.contains(it));
            mapping.include = BTreeSet::from_iter(schemas).into_iter().map(|it| format!("{it}.*")).collect();
            reasons.extend(mapping.include.iter().map(|it| (it.clone(), "the application's".to_owned())));
            mapping.include.push(SUPABASE_USERS.to_owned());
            reasons
                .insert(SUPABASE_USERS.to_owned(), "all else in Supabase's own schemas stays out".to_owned());
        }
        for table in &self.schema.tables {
            if let Some((pattern, holds)) = plumbing(table, &self.frameworks)
                .filter(|_| mapping.reason_to_leave_out(&table.name).is_none())
            {
                reasons.insert(pattern.clone(), holds.to_owned());
                mapping.exclude.push(pattern);
            }
        }
    }

    fn uses(&self, framework: Framework) -> bool {
        self.frameworks.contains(&framework)
    }

    /// The plan's tables that can be read.
    fn tables_of(&self, plan: &Plan) -> Vec<&'a Table> {
        let tables = self.schema.tables.iter().filter(|it| it.reading_obstacles().is_empty());
        tables.filter(|it| plan.has(&it.name)).collect()
    }
}

/// Whether the plan reads the column's own values, which it does not if that is dropped, hidden or hashed.
fn has_column(plan: &Plan, table: &Table, column: usize) -> bool {
    let mut columns = plan.parts(&table.name).iter().flat_map(|part| &part.columns);
    columns.any(|it| it.number == table.columns[column].number && it.is_plain())
}

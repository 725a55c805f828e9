//! Guesses the foreign keys that a database does not declare, and tries each on a sample of the rows.

use std::collections::BTreeSet;

use heck::{ToShoutySnakeCase, ToSnakeCase};

use super::candidates::{Candidate, Evidence, candidates};
use super::words::singular;
use super::{Guesser, has_column};
use crate::error::Result;
use crate::plan::{ForeignKeyMapping, Plan, spelling};
use crate::postgres::{ContentType, Sample};
use crate::schema::Table;

/// With nothing to enforce it, a true foreign key has a few orphans.
const LEAST_PERCENT: u64 = 80;
/// Where the name does not settle it, fewer distinct values than this match by chance.
const LEAST_VALUES: u64 = 5;
/// The names of the column beside `NAME_id` that says what it refers to.
const TYPE_ENDINGS: [&str; 2] = ["type", "model"];

pub struct KeyGuess<'a> {
    pub child: &'a Table,
    pub key: ForeignKeyMapping,
    pub reason: String,
}

/// A column that refers to rows of several tables, and the column that tells which.
pub struct Polymorphism {
    pub id: usize,
    pub discriminator: usize,
    /// What the two are called without their endings. It may be empty.
    stem: String,
    is_by_content_type: bool,
}

impl<'a> Guesser<'a> {
    /// The foreign keys that `plan` lacks.
    pub async fn keys(&self, plan: &Plan) -> Result<Vec<KeyGuess<'a>>> {
        let (tables, mut guesses) = (self.tables_of(plan), Vec::new());
        for &child in &tables {
            let chosen = plan.entry(child.oid).map_or(&[][..], |it| &it.foreign_keys);
            let is_open = |column: usize| {
                has_column(plan, child, column)
                    && chosen.iter().all(|key| !key.columns.contains(&child.columns[column].name))
            };
            let is_undeclared = |columns: &[usize]| {
                child
                    .foreign_keys
                    .iter()
                    .all(|key| columns.iter().any(|&it| key.columns().all(|other| other != it)))
            };
            let polymorphisms = self.polymorphisms(child);
            for it in polymorphisms.iter().filter(|it| is_open(it.id) && is_undeclared(&[it.id])) {
                guesses.extend(self.polymorphic_keys(child, it, &tables).await?);
            }
            for mut group in candidates(child, &tables) {
                let columns = group[0].columns();
                let is_polymorphic =
                    polymorphisms.iter().any(|it| columns == [it.id] || columns == [it.discriminator]);
                if columns.iter().all(|&it| is_open(it)) && is_undeclared(&columns) && !is_polymorphic {
                    group
                        .retain(|it| it.pairs.iter().all(|&(_, target)| has_column(plan, it.parent, target)));
                    guesses.extend(self.only_plausible(child, group).await?);
                }
            }
        }
        Ok(guesses)
    }

    /// Of two that fit, neither is guessed.
    async fn only_plausible(
        &self,
        child: &'a Table,
        group: Vec<Candidate<'_>>,
    ) -> Result<Option<KeyGuess<'a>>> {
        let mut plausible = Vec::new();
        for Candidate { parent, pairs, evidence } in group {
            let sample = self.session.sample(child, parent, &pairs, None).await?;
            let least_values = match evidence {
                Evidence::Name => 0,
                // A single value says too little to stand in for a name.
                Evidence::NameAfterPrefix | Evidence::Key | Evidence::Type => 2,
                Evidence::Role => LEAST_VALUES,
            };
            if sample.values >= least_values && holds(sample) {
                let fit = if evidence == Evidence::Type { "The type fits" } else { "Name and type fit" };
                plausible.push(KeyGuess {
                    child,
                    key: key_to(child, parent, &pairs),
                    reason: format!("{fit}; {}.", in_words(sample)),
                });
            }
        }
        Ok(plausible.pop().filter(|_| plausible.is_empty()))
    }

    pub(super) fn polymorphisms(&self, table: &Table) -> Vec<Polymorphism> {
        let find = |name: String| table.columns.iter().position(|it| it.name.to_snake_case() == name);
        let to_content_types = |column: usize| {
            let is_it =
                |parent| self.schema.table(parent).is_some_and(|it| it.name.name == ContentType::TABLE);
            table.foreign_keys.iter().any(|key| is_it(key.parent) && key.columns().eq([column]))
        };
        let of_column = |discriminator: usize| {
            let (name, is_by_content_type) =
                (table.columns[discriminator].name.to_snake_case(), to_content_types(discriminator));
            let (stem, endings) = match is_by_content_type {
                true => (
                    ["content_type_id", "ct_id", "type_id"].iter().find_map(|it| name.strip_suffix(it))?,
                    &["object_id", "object_pk", "id"][..],
                ),
                false => (
                    TYPE_ENDINGS
                        .iter()
                        .find_map(|it| name.strip_suffix(it))
                        .filter(|it| it.ends_with('_'))?,
                    &["id"][..],
                ),
            };
            let id = endings
                .iter()
                .filter(|it| !stem.is_empty() || **it != "id")
                .find_map(|it| find(format!("{stem}{it}")))?;
            Some(Polymorphism {
                id,
                discriminator,
                stem: stem.trim_end_matches('_').to_owned(),
                is_by_content_type,
            })
        };
        let is_own_key = |it: &Polymorphism| table.keys().any(|key| key.columns == [it.id]);
        (0..table.columns.len()).filter_map(of_column).filter(|it| !is_own_key(it)).collect()
    }

    /// One for each parent that the sampled rows name.
    async fn polymorphic_keys(
        &self,
        child: &'a Table,
        it: &Polymorphism,
        tables: &[&Table],
    ) -> Result<Vec<KeyGuess<'a>>> {
        let (discriminator, mut guesses) = (&child.columns[it.discriminator], Vec::new());
        let values = self.session.common_values(child, discriminator).await?;
        for value in BTreeSet::from_iter(values.iter().map(|it| &it.text)) {
            let content_type = self
                .content_types
                .iter()
                .find(|known| it.is_by_content_type && known.id.to_string() == *value);
            let parent = match content_type {
                Some(known) => tables.iter().find(|table| table.name.name == known.table()).copied(),
                None => table_of_class(value, tables).filter(|_| !it.is_by_content_type),
            };
            let Some((parent, &[target])) =
                parent.and_then(|parent| Some((parent, &parent.keys().next()?.columns[..])))
            else {
                continue;
            };
            let (pairs, own, theirs) = ([(it.id, target)], &child.columns[it.id], &parent.columns[target]);
            let literal = if content_type.is_some() {
                value.clone()
            } else {
                format!("'{}'", value.replace('\'', "''"))
            };
            let when = format!("{} = {literal}", self.session.identifier(&discriminator.name).await?);
            let reason = match content_type {
                Some(known) if own.may_equal(theirs) => format!(
                    "A generic foreign key: the content type {value} is {}.{}.",
                    known.app_label, known.model
                ),
                None if own.may_equal(theirs) => {
                    match self.session.sample(child, parent, &pairs, Some(&when)).await? {
                        sample if sample.values > 0 && holds(sample) => {
                            format!("A polymorphic key: where {when}, {}.", in_words(sample))
                        }
                        _ => continue,
                    }
                }
                _ => continue,
            };
            let relationship_type = Some(if it.stem.is_empty() {
                "CONTENT_OBJECT".to_owned()
            } else {
                it.stem.to_shouty_snake_case()
            });
            guesses.push(KeyGuess {
                child,
                key: ForeignKeyMapping {
                    when: Some(when),
                    relationship_type,
                    ..key_to(child, parent, &pairs)
                },
                reason,
            });
        }
        Ok(guesses)
    }
}

/// The one table that a class such as `Post`, `Blog::Post` or `App\Models\Post` is stored in.
fn table_of_class<'a>(class: &str, tables: &[&'a Table]) -> Option<&'a Table> {
    [class, class.rsplit([':', '\\', '.']).next()?].into_iter().find_map(|name| {
        let mut named = tables.iter().filter(|table| singular(&table.name.name) == singular(name));
        named.next().filter(|_| named.next().is_none()).copied()
    })
}

fn key_to(child: &Table, parent: &Table, pairs: &[(usize, usize)]) -> ForeignKeyMapping {
    let names = |&(own, target): &(usize, usize)| {
        (child.columns[own].name.clone(), parent.columns[target].name.clone())
    };
    let (columns, parent_columns): (Vec<String>, _) = pairs.iter().map(names).unzip();
    let of_array = columns[0].to_snake_case().strip_suffix("_ids").map(|stem| stem.to_shouty_snake_case());
    ForeignKeyMapping {
        relationship_type: of_array,
        columns,
        parent: Some(spelling(&parent.name)),
        parent_columns: Some(parent_columns),
        ..ForeignKeyMapping::default()
    }
}

fn holds(Sample { values, matches }: Sample) -> bool {
    matches * 100 >= values * LEAST_PERCENT
}

fn in_words(Sample { values, matches }: Sample) -> String {
    match values {
        0 => "there is no value to try".to_owned(),
        _ => format!("the parent has {matches} of {values} sampled values"),
    }
}

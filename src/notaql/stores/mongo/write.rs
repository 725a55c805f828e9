//! Merges items into documents, a batch at a time.

use std::collections::HashMap;

use mongodb::Database;
use mongodb::bson::{Bson, Document, doc, serialize_to_bson};

use super::update::{Update, unfit_name};
use super::{Mongo, types};
use crate::config::Amount;
use crate::error::{Kind, Result};
use crate::item::{Attributes, Datum, Item, Items, Mode, Tally};
use crate::notaql::stores::json::print;
use crate::notaql::stores::{ID, taken_apart};
use crate::value::Value;

/// A command is a document too.
const MAX_DOCUMENT_BYTES: usize = 16 << 20;
const BATCH: Amount = Amount { rows: 1000, bytes: 4 << 20 };

struct Wish {
    id: Option<Bson>,
    attributes: Attributes,
    bytes: usize,
}

impl Mongo<'_> {
    pub(super) fn write_documents(
        &self,
        database: &Database,
        items: &dyn Items,
        mode: Mode,
    ) -> Result<Tally> {
        // There is no transaction, so whatever can be refused is refused first.
        items.each(&mut |item| self.wish(item).map(drop))?;
        // Even with no item, since a later step may read it.
        if mode == Mode::Write && !self.collections(database)?.contains(&self.collection) {
            self.wait(database.create_collection(&self.collection))?;
        }
        let (mut wishes, mut amount, mut tally) = (Vec::new(), Amount::default(), Tally::default());
        items.each(&mut |item| {
            let wish = self.wish(item)?;
            if (Amount { bytes: amount.bytes + wish.bytes, ..amount }).reaches(BATCH) {
                amount = Amount::default();
                self.merge(database, std::mem::take(&mut wishes), mode, &mut tally)?;
            }
            amount.add_row(wish.bytes);
            wishes.push(wish);
            Ok(())
        })?;
        self.merge(database, wishes, mode, &mut tally).map(|()| tally)
    }

    fn wish(&self, item: Item) -> Result<Wish> {
        let refuse = |cause: String, remedy| Err(Kind::Refused.because(cause).remedy(remedy).during(self));
        let (id, attributes) = taken_apart(item, ID);
        if let Some(Datum::List(_)) = id {
            return refuse("a list cannot be an `_id`".to_owned(), "make it a single value or an object");
        }
        if let Some(name) = unfit_name(&attributes) {
            return refuse(
                format!("{name:?} cannot be a field's name"),
                "use one with no dot, and no $ in front",
            );
        }
        let id = id.map(|id| types::bson(&id, self.makes_object_ids));
        let mut whole = doc! { ID: &id };
        whole.extend(
            attributes.iter().map(|(name, it)| (name.clone(), types::bson(it, self.makes_object_ids))),
        );
        let bytes = match whole.to_vec() {
            Ok(encoded) => encoded.len(),
            Err(error) => {
                return refuse(
                    format!("an item cannot be a document: {error}"),
                    "check its attributes' names",
                );
            }
        };
        if bytes > MAX_DOCUMENT_BYTES {
            return refuse(
                format!("an item has {bytes} bytes, and a document at most 16 MiB"),
                "split the item into smaller ones",
            );
        }
        Ok(Wish { id, attributes, bytes })
    }

    fn merge(&self, database: &Database, wishes: Vec<Wish>, mode: Mode, tally: &mut Tally) -> Result<()> {
        let stored = self.stored(database, &wishes)?;
        let (mut inserts, mut updates) = (Vec::new(), Vec::new());
        for Wish { id, attributes, .. } in wishes {
            let Some(old) = id.as_ref().and_then(|id| stored.get(&identity(id))) else {
                // Not an upsert, which would sort the fields by name.
                let fields = Update::between(&Document::new(), &attributes, self.makes_object_ids).set;
                inserts.push(id.map(|id| (ID.to_owned(), id)).into_iter().chain(fields).collect());
                tally.made += 1;
                continue;
            };
            let operators = Update::between(old, &attributes, self.makes_object_ids).into_operators();
            if operators.is_empty() {
                tally.unchanged += 1;
            } else {
                updates.push(doc! { "q": { ID: { "$eq": old.get(ID) } }, "u": operators, "upsert": true });
                tally.changed += 1;
            }
        }
        if mode == Mode::Write {
            self.send(database, ("insert", "documents"), inserts)?;
            self.send(database, ("update", "updates"), updates)?;
        }
        Ok(())
    }

    /// The fields in question of the documents that are there, by their [`identity`].
    fn stored(&self, database: &Database, wishes: &[Wish]) -> Result<HashMap<String, Document>> {
        let ids = wishes.iter().filter_map(|it| it.id.as_ref());
        let ids = Vec::from_iter(ids.flat_map(|id| types::twin(id).into_iter().chain([id.clone()])));
        let names = wishes.iter().flat_map(|it| it.attributes.iter().map(|it| it.0.as_str())).chain([ID]);
        let projection = names.map(|name| (name.to_owned(), Bson::Int32(1))).collect();
        let mut stored = HashMap::new();
        if !ids.is_empty() {
            self.find(database, (doc! { ID: { "$in": ids } }, projection), |document| {
                stored.extend(document.get(ID).map(identity).map(|id| (id, document)));
                Ok(())
            })?;
        }
        Ok(stored)
    }

    /// As a command, since the driver has no call for many updates before MongoDB 8.
    fn send(&self, database: &Database, (verb, list): (&str, &str), parts: Vec<Document>) -> Result<()> {
        if parts.is_empty() {
            return Ok(());
        }
        let mut command = doc! { verb: &self.collection, list: parts };
        if let Some(concern) = database.write_concern().and_then(|it| serialize_to_bson(it).ok()) {
            command.insert("writeConcern", concern);
        }
        let answer = self.wait(database.run_command(command))?;
        let refusal = answer.get_array("writeErrors").ok().and_then(|all| all.first()?.as_document());
        let (error, remedy) = match (refusal, answer.get_document("writeConcernError")) {
            (Some(error), _) => (error, "check the collection's indexes and validator"),
            (None, Ok(error)) => (error, "check the replica set, and the write concern in `url`"),
            (None, Err(_)) => return Ok(()),
        };
        Err(Kind::Refused
            .because(format!("{self}: {}", error.get_str("errmsg").unwrap_or("a write failed")))
            .remedy(format!("{remedy}; some of the documents may be written")))
    }
}

/// Equal for ids that are equal to MongoDB, to which 1 is 1.0.
fn identity(id: &Bson) -> String {
    match types::seen(id) {
        Datum::Scalar(Value::Float(number)) => number.to_string(),
        Datum::Scalar(Value::DateTime(at)) => format!("{at:?}"),
        other => print(&other),
    }
}

//! Merges items into documents. Only fields that differ are sent, so the others keep their exact types.

use std::collections::HashMap;

use mongodb::Database;
use mongodb::bson::{Bson, Document, doc, serialize_to_bson};

use super::{Mongo, types};
use crate::config::Amount;
use crate::error::{Kind, Result};
use crate::item::{Datum, Item, Items, Mode, Tally};
use crate::notaql::stores::json::print;
use crate::notaql::stores::{ID, taken_apart};
use crate::value::Value;

/// A command is a document too.
const MAX_DOCUMENT_BYTES: usize = 16 << 20;
const BATCH: Amount = Amount { rows: 1000, bytes: 4 << 20 };

struct Wish {
    id: Option<Bson>,
    /// NULL removes one.
    fields: Document,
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
        let mut fields = Document::new();
        for (name, datum) in attributes {
            // An update would take it for a path or an operator.
            if name.is_empty() || name.starts_with('$') || name.contains(['.', '\0']) {
                return refuse(
                    format!("{name:?} cannot be a field's name"),
                    "use one with no dot, and no $ in front",
                );
            }
            fields.insert(&name, types::bson(&name, &datum, self.makes_object_ids)?);
        }
        let id = id.map(|id| types::bson(ID, &id, self.makes_object_ids)).transpose()?;
        let bytes = types::encoded(&fields)?.len() + types::encoded(&doc! { ID: &id })?.len();
        if bytes > MAX_DOCUMENT_BYTES {
            return refuse(
                format!("an item has {bytes} bytes, and a document at most 16 MiB"),
                "split it up",
            );
        }
        Ok(Wish { id, fields, bytes })
    }

    fn merge(&self, database: &Database, wishes: Vec<Wish>, mode: Mode, tally: &mut Tally) -> Result<()> {
        let stored = self.stored(database, &wishes)?;
        let (mut inserts, mut updates) = (Vec::new(), Vec::new());
        for Wish { id, fields, .. } in wishes {
            let old = id.as_ref().and_then(|id| stored.get(&identity(id)));
            let (mut set, mut unset) = (Document::new(), Document::new());
            for (name, new) in fields {
                match (old.and_then(|it| it.get(&name)), new) {
                    (None, Bson::Null) => {}
                    (Some(old), new) if is_same(old, &new) => {}
                    (Some(_), Bson::Null) => _ = unset.insert(name, ""),
                    (_, new) => _ = set.insert(name, new),
                }
            }
            match old {
                // Not an upsert, which would sort the fields by name.
                None => {
                    tally.made += 1;
                    inserts.push(id.map(|id| (ID.to_owned(), id)).into_iter().chain(set).collect());
                }
                Some(_) if set.is_empty() && unset.is_empty() => tally.unchanged += 1,
                Some(old) => {
                    tally.changed += 1;
                    let parts = [("$set", set), ("$unset", unset)].into_iter().filter(|it| !it.1.is_empty());
                    let update = Document::from_iter(parts.map(|(name, it)| (name.to_owned(), it.into())));
                    updates.push(doc! { "q": { ID: { "$eq": old.get(ID) } }, "u": update, "upsert": true });
                }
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
        let mut ids = Vec::new();
        for id in wishes.iter().filter_map(|it| it.id.clone()) {
            // To a script, an ObjectId and its text are one id.
            ids.extend(id.as_object_id().map(|it| Bson::String(it.to_hex())));
            ids.extend(id.as_str().and_then(types::object_id).map(Bson::ObjectId));
            ids.push(id);
        }
        let names = wishes.iter().flat_map(|it| it.fields.keys().map(String::as_str)).chain([ID]);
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
        let refusal = answer.get_array("writeErrors").ok().and_then(|all| all.first());
        match refusal.or(answer.get("writeConcernError")).and_then(Bson::as_document) {
            Some(error) => Err(Kind::Refused
                .because(format!("{self}: {}", error.get_str("errmsg").unwrap_or("a write failed")))
                .remedy(
                    "check the collection's indexes and validator; the documents before this one are written",
                )),
            None => Ok(()),
        }
    }
}

/// Equal for ids that are equal to MongoDB, to which 1 is 1.0.
fn identity(id: &Bson) -> String {
    match types::datum(id) {
        Datum::Scalar(Value::Float(number)) => number.to_string(),
        Datum::Scalar(Value::DateTime(at)) => format!("{at:?}"),
        other => print(&other),
    }
}

fn is_same(old: &Bson, new: &Bson) -> bool {
    let (old, new) = (types::datum(old), types::datum(new));
    let is_nan = |it: &Datum| matches!(it, Datum::Scalar(Value::Float(number)) if number.is_nan());
    old == new || (is_nan(&old) && is_nan(&new))
}

//! The tables as SQL sees them, each with its place in the graph.

mod storage;

pub use storage::{Form, Locator, Place, Storage, Way};

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use super::refusal::{Position, Result};
use super::servers::Servers;
use super::types::Type;
use crate::plan::{PartPlan, Property, Reference, Shape};
use crate::schema::{Column, ColumnSemantics, KeySemantics, Oid, Semantics, Table, TableName};

#[derive(Debug, Clone)]
pub struct TableView {
    pub oid: Oid,
    pub name: TableName,
    pub columns: Vec<ColumnView>,
    /// Those that hold for all the rows that are read. The primary key comes first.
    pub unique_keys: Vec<Vec<usize>>,
    pub primary_key: Option<Vec<usize>>,
}

#[derive(Debug, Clone)]
pub struct ColumnView {
    pub name: String,
    pub kind: Type,
    pub not_null: bool,
}

pub struct Catalog<'a> {
    pub servers: &'a dyn Servers,
    pub locator: Locator<'a>,
    pub semantics: &'a Semantics,
    /// The names that were looked up, each with its query if it is a view's.
    definitions: RefCell<HashMap<String, Option<String>>>,
}

impl<'a> Catalog<'a> {
    pub fn new(servers: &'a dyn Servers, is_export: bool) -> Self {
        let locator = Locator { schema: servers.schema(), plan: servers.plan(), is_export };
        Self { servers, locator, semantics: servers.semantics(), definitions: RefCell::default() }
    }

    /// The query of the view that this name stands for.
    pub fn view_definition(&self, path: &[String]) -> Result<Option<String>> {
        let name = Vec::from_iter(path.iter().map(|it| format!("\"{}\"", it.replace('"', "\"\"")))).join(".");
        if let Some(known) = self.definitions.borrow().get(&name) {
            return Ok(known.clone());
        }
        let definition = self.servers.view_definition(&name)?;
        self.definitions.borrow_mut().insert(name, definition.clone());
        Ok(definition)
    }

    /// The queries of the views that were looked up, one after the other.
    pub fn view_definitions(&self) -> String {
        self.definitions.borrow().values().flatten().cloned().collect()
    }

    pub fn table(&self, schema: Option<&str>, name: &str, at: Position) -> Result<&'a Table> {
        let path = self.semantics.search_path.iter().map(String::as_str);
        let schemas = schema.map_or_else(|| path.collect(), |it| vec![it]);
        for name in schemas.into_iter().map(|schema| TableName { schema: schema.into(), name: name.into() }) {
            let left_out = self.locator.plan.left_out.iter().chain(&self.locator.schema.left_out);
            if let Some(it) = left_out.into_iter().find(|it| it.table == name) {
                let refusal = at.refuse(format!("{name}, which is not in the graph: {}", it.reason));
                return Err(refusal.remedy("`walgraph plan` shows the tables that the graph has"));
            }
            for table in &self.locator.schema.tables {
                if table.name == name {
                    return Ok(table);
                } else if table.leaves.iter().any(|leaf| leaf.name == name) {
                    return Err(at
                        .refuse(format!("the partition {name}"))
                        .remedy(format!("ask {}", table.name)));
                }
            }
        }
        Err(at
            .refuse(format!("{name}, which is not in the graph"))
            .remedy("`walgraph plan` shows the tables that the graph has"))
    }

    pub fn view(&self, table: &Table, heirs: &[&Table]) -> TableView {
        let column = |it: &Column| ColumnView {
            name: it.name.clone(),
            kind: type_of(it, self.column_semantics(table, it)),
            not_null: it.not_null
                && heirs.iter().flat_map(|heir| &heir.columns).all(|own| own.name != it.name || own.not_null),
        };
        TableView {
            oid: table.oid,
            name: table.name.clone(),
            columns: table.columns.iter().map(column).collect(),
            unique_keys: table
                .unique_keys
                .iter()
                .filter(|_| heirs.is_empty())
                .map(|it| it.columns.clone())
                .collect(),
            primary_key: table.unique_keys.iter().find(|it| it.primary).map(|it| it.columns.clone()),
        }
    }

    pub fn column_semantics(&self, table: &Table, column: &Column) -> Option<&'a ColumnSemantics> {
        self.semantics.table(table.oid)?.columns.iter().find(|it| it.number == column.number)
    }

    /// An enum that some column has.
    pub fn enumeration(&self, name: &str) -> Option<Type> {
        let columns = self.semantics.tables.iter().flat_map(|it| &it.columns);
        let is_named = |it: &&ColumnSemantics| {
            [name, name.trim_start_matches("public.")].contains(&it.type_name.as_str())
        };
        columns
            .filter(is_named)
            .find_map(|it| Some(Type::Enum(Rc::new((it.type_name.clone(), it.labels.clone()?)))))
    }

    pub fn is_composite(&self, type_name: &str) -> bool {
        self.semantics
            .tables
            .iter()
            .flat_map(|it| &it.columns)
            .any(|it| it.type_name == type_name && it.is_composite)
    }

    /// The tables whose rows SQL reads with this one's.
    pub fn heirs(&self, table: &Table, at: Position) -> Result<Vec<&'a Table>> {
        let mut all: Vec<&Table> = Vec::new();
        for &oid in self.semantics.table(table.oid).iter().flat_map(|it| &it.heirs) {
            let heir = self.locator.schema.table(oid).ok_or_else(|| {
                at.refuse(format!("{}, as a table that inherits from it is not in the graph", table.name))
                    .remedy("write ONLY")
            })?;
            all.extend([heir].into_iter().chain(self.heirs(heir, at)?));
        }
        all.sort_by_key(|it| it.oid);
        all.dedup_by_key(|it| it.oid);
        Ok(all)
    }

    /// Never none. The first has the rows that are as the model means them.
    pub fn storages(&self, table: &Table, heirs: &[&Table], at: Position) -> Result<Vec<Storage>> {
        let mut all = self.own_storages(table, at)?;
        for heir in heirs {
            if self.filter(heir).is_some() {
                return Err(at
                    .refuse(format!("{}, as the mapping filters {}", table.name, heir.name))
                    .remedy("write ONLY"));
            }
            for storage in self.own_storages(heir, at)? {
                let storage = inherited(storage, heir, table);
                match all[0].merged(&storage) {
                    Some(both) => all[0] = both,
                    None => all.push(storage),
                }
            }
            all[0].is_referable = false;
        }
        Ok(all)
    }

    pub fn filter(&self, table: &Table) -> Option<&'a str> {
        let part = self.locator.plan.tables.iter().find(|it| it.oid == table.oid)?;
        part.selection.filter.as_ref().map(|it| it.sql.as_str())
    }

    fn own_storages(&self, table: &Table, at: Position) -> Result<Vec<Storage>> {
        let holders = self.locator.holders(table);
        if holders.is_empty() {
            let refusal = at.refuse(format!("{}, which is not in the graph", table.name));
            return Err(refusal.remedy("`walgraph wait` returns once a new table has arrived"));
        }
        if let Some((cause, remedy)) = holders.iter().find_map(|part| self.servers.trouble(&part.name)) {
            return Err(at.refuse(format!("{}, which is out of sync: {cause}", table.name)).remedy(remedy));
        }
        if self.locator.is_export && holders.iter().any(|part| self.locator.meets_varying_labels(part)) {
            let cause = format!(
                "{}, as an export joins a node's labels into one, and the mapping makes them differ from row to row",
                table.name
            );
            return Err(at
                .refuse(cause)
                .remedy("export without `label_from`, and without `labels` on embedded tables"));
        }
        let mut all: Vec<Storage> = Vec::new();
        for part in holders {
            let mut storage = self.locator.storage(table, part);
            let is_sure = |it: &Reference| {
                self.enforced(table, it).is_some()
                    && it.parent.iter().all(|it| self.servers.trouble(it).is_none())
            };
            for link in part.shape.links().iter().filter(|it| !is_sure(&it.reference)) {
                let ways =
                    storage.ways.iter_mut().filter(|it| it.relationship_type == link.relationship_type);
                ways.for_each(|it| it.parent_key = None);
            }
            if part.oid != table.oid {
                all[0] = all[0].merged(&storage).ok_or_else(|| spread_out(table, at))?;
                continue;
            }
            if part.label().is_none() && self.may_wait(table, part)? {
                if self.locator.is_export {
                    return Err(at.refuse(format!(
                        "{}, as an export leaves out its rows that lack a parent",
                        table.name
                    )));
                }
                let form = Form::Nodes { labels: vec![part.shape.own_label().clone()], witness: None };
                let lacks_an_end = matches!(part.shape, Shape::Relationship(_));
                all.push(Storage { form, ways: Vec::new(), lacks_an_end, ..storage.clone() });
            }
            all.insert(all.len().min(usize::from(storage.lacks_an_end)), storage);
        }
        if let Storage { form: Form::Nodes { labels, witness }, places, .. } = &mut all[0]
            && (labels.len() > 1
                || witness.as_ref().is_some_and(|it| it.is_bookkeeping() && self.locator.is_export))
        {
            let always_there = table.columns.iter().zip(&*places).find_map(|(column, place)| match place {
                Some(Place::Property(name)) if column.not_null => Some(name.clone()),
                _ => None,
            });
            *witness = Some(always_there.ok_or_else(|| spread_out(table, at))?);
        }
        self.locator.lend_host_key(table, &mut all[0]);
        Ok(all)
    }

    fn may_wait(&self, table: &Table, part: &PartPlan) -> Result<bool> {
        let may_dangle = part.references().any(|it| self.enforced(table, it.reference()).is_none());
        Ok(may_dangle || self.servers.has_waiting_rows(part)?)
    }

    /// The constraint that makes sure that the parent is in the graph.
    pub fn enforced(&self, table: &Table, reference: &Reference) -> Option<&'a KeySemantics> {
        let parent = self.locator.plan.parent_of(reference).filter(|it| it.selection.filter.is_none())?;
        // With `when`, or among others of its type, a foreign key does not give each row a relationship of its own.
        let parts = self.locator.plan.parts(&table.name);
        let part = parts.iter().find(|part| part.references().any(|it| it.reference() == reference))?;
        let is_computed =
            |it: &&Property| it.content.inputs().any(|(column, _)| part.columns[column].expression.is_some());
        if part.elements().is_some() || part.properties_named(&reference.properties).iter().any(is_computed) {
            return None;
        }
        let is_named = |number: &i16| {
            table.columns.iter().any(|it| it.number == *number && reference.columns.contains(&it.name))
        };
        let is_it = |key: &&KeySemantics| {
            key.columns.len() == reference.columns.len() && key.columns.iter().all(is_named)
        };
        self.semantics
            .table(table.oid)?
            .foreign_keys
            .iter()
            .filter(is_it)
            .find(|it| it.validated && it.parent == parent.oid)
    }
}

fn spread_out(table: &Table, at: Position) -> super::refusal::Refusal {
    let cause = format!("{}, as nothing tells its rows from the others on the same nodes", table.name);
    at.refuse(cause).remedy("give it a NOT NULL column beside its key, or use another model")
}

/// With the columns in the ancestor's order.
fn inherited(storage: Storage, heir: &Table, ancestor: &Table) -> Storage {
    let index_in =
        |table: &Table, column: &Column| table.columns.iter().position(|it| it.name == column.name);
    let place = |column| storage.places[index_in(heir, column)?].clone();
    let way = |way: &Way| {
        let pair =
            |&(column, target): &(usize, usize)| Some((index_in(ancestor, &heir.columns[column])?, target));
        Way { pairs: way.pairs.iter().map(pair).collect::<Option<_>>().unwrap_or_default(), ..way.clone() }
    };
    let (places, ways) =
        (ancestor.columns.iter().map(place).collect(), storage.ways.iter().map(way).collect());
    let exact = ancestor.columns.iter().map(|it| storage.exact[index_in(heir, it)?].clone()).collect();
    Storage { form: storage.form.clone(), places, exact, ways, is_referable: false, lacks_an_end: false }
}

fn type_of(column: &Column, semantics: Option<&ColumnSemantics>) -> Type {
    let name = semantics.map_or(&column.type_name, |it| &it.type_name);
    if let Some(labels) = semantics.and_then(|it| it.labels.clone()) {
        return Type::Enum(Rc::new((name.clone(), labels)));
    }
    let known = Type::named(name).filter(|_| !column.nondeterministic);
    known.map_or_else(|| Type::Opaque(Rc::new((name.clone(), column.value_type.clone()))), |it| it.0)
}

//! A random mapping that fits the source. Names come from small pools, so that they change hands.

use std::collections::HashSet;

use fastrand::Rng;
use serde_json::json;

use super::MODELS;
use super::additions::{Additions, Drawer, possible_parents};
use crate::names::quoted;
use crate::support::World;
use crate::support::oracle::{ForeignKey, Rules, Table, tables};

pub fn choose(world: &mut World, rng: &mut Rng) {
    let mut tables = tables(&mut world.connect(), &Rules::default());
    let (model, mut toml) = (MODELS[rng.usize(..MODELS.len())], String::new());
    let needed = Vec::from_iter(tables.iter().flat_map(|table| {
        let references = table.foreign_keys.iter().flat_map(|key| &key.columns);
        references.chain(table.unique_keys.iter().flatten()).cloned()
    }));
    let mut ignored = Vec::new();
    for table in &mut tables {
        ignored.push(Vec::from_iter(table.foreign_keys.extract_if(.., |_| rng.u8(..10) == 0)));
    }
    let (mut parents, mut labelled) = (possible_parents(&tables), HashSet::new());
    rng.shuffle(&mut parents);
    parents.truncate(2);
    let hash_key = world.hash_key(["one key", "another"][rng.usize(..2)]);
    let mut chooser =
        Chooser { labels: pool("L", 30, rng), types: pool("T", 60, rng), needed, patterns: Vec::new(), rng };
    for (table, ignored) in tables.iter().zip(ignored) {
        let section = format!("mapping.tables.{}", json!(table.name));
        let is_parent = parents.iter().any(|it| it.oid == table.oid);
        let (form, node) = chooser.form(table, &tables, is_parent);
        let hashable = Vec::from_iter(
            table.columns.iter().map(|(name, _)| name).filter(|it| !chooser.needed.contains(it)),
        );
        let may_label = node.is_some_and(|node| labelled.insert(node));
        let Additions { settings, sections, needed } = Drawer { rng: chooser.rng, table, section: &section }
            .draw(&parents, &hashable, (node.is_some(), may_label));
        chooser.needed.extend(needed);
        toml += &format!("[{section}]\n{form}{settings}{}{sections}", chooser.columns(table));
        for key in &table.foreign_keys {
            toml +=
                &format!("[[{section}.foreign_keys]]\ncolumns = {}\n{}", json!(key.columns), chooser.link());
        }
        for key in ignored {
            toml += &format!("[[{section}.foreign_keys]]\ncolumns = {}\nignore = true\n", json!(key.columns));
        }
    }
    let toml = format!("{hash_key}model = '{model}'\nmapping.drop = {}\n{toml}", json!(chooser.patterns));
    eprintln!("{toml}");
    world.configure(&toml);
    // Another key may need another replica identity.
    world.run(&["check", "--fix"]).succeeds();
}

fn pool(stem: &str, size: usize, rng: &mut Rng) -> Vec<String> {
    let mut names = Vec::from_iter((0..size).map(|number| format!("{stem}{number}")));
    rng.shuffle(&mut names);
    names
}

struct Chooser<'a> {
    rng: &'a mut Rng,
    labels: Vec<String>,
    types: Vec<String>,
    /// Columns that may not be dropped. No two tables have one name.
    needed: Vec<String>,
    /// Those of `mapping.drop`.
    patterns: Vec<String>,
}

impl Chooser<'_> {
    fn maybe(&mut self, one_in: u8, setting: &str, value: impl serde::Serialize) -> String {
        if self.rng.u8(..one_in) == 0 { format!("{setting} = {}\n", json!(value)) } else { String::new() }
    }

    /// Also returns the table whose nodes have the rows, if the mapping says that they are on nodes.
    fn form(&mut self, table: &Table, tables: &[Table], is_parent: bool) -> (String, Option<u32>) {
        let is_leaf =
            !is_parent && tables.iter().flat_map(|it| &it.foreign_keys).all(|key| key.parent != table.oid);
        let mut keys = Vec::from_iter(table.foreign_keys.iter().filter(|_| is_leaf));
        self.rng.shuffle(&mut keys);
        let host = keys.iter().find(|key| can_embed(table, key, tables));
        let (form, node) = match (self.rng.u8(..6), host, &keys[..]) {
            (0..4, Some(host), _) => (format!("embed = {}\n", json!(host.columns)), Some(host.parent)),
            (dice, ..) if dice == 0 || !is_leaf => ("as = 'node'\n".to_owned(), Some(table.oid)),
            (1, _, [_, _, ..]) => ("as = 'clique'\n".to_owned(), None),
            (2, _, [from, to, ..]) => {
                (format!("from = {}\nto = {}\n", json!(from.columns), json!(to.columns)), None)
            }
            _ => (String::new(), None),
        };
        let is_usable = |key: &&Vec<String>| key.iter().all(|column| table.not_null.contains(column));
        let other_key =
            table.unique_keys.iter().filter(is_usable).find(|key| **key != table.key).filter(|_| is_leaf);
        // No two tables on one node may give it the same label.
        let stem = if node.is_some_and(|it| it != table.oid) {
            format!("Guest{}_", table.oid)
        } else {
            "Extra".to_owned()
        };
        let (label, kind, further) = (self.labels.pop(), self.types.pop(), &pool(&stem, 3, self.rng)[..2]);
        let settings = [
            form,
            self.maybe(3, "label", label),
            self.maybe(3, "labels", further),
            self.maybe(3, "type", kind),
            other_key.map(|key| self.maybe(2, "key", key)).unwrap_or_default(),
        ];
        (settings.concat(), node)
    }

    fn columns(&mut self, table: &Table) -> String {
        let (mut drop, mut hide, mut rename) = (Vec::new(), Vec::new(), Vec::new());
        let mut names = pool(&format!("p{}_", table.oid), table.columns.len(), self.rng);
        for (column, _) in &table.columns {
            match self.rng.u8(..10) {
                0 if !self.needed.contains(column) => drop.push(column),
                1 if !self.needed.contains(column) => {
                    self.patterns.push(format!("*.{}", column.replace('.', "?")))
                }
                2 => hide.push(column),
                3 | 4 => rename.push(format!("{} = {}", json!(column), json!(names.pop()))),
                _ => {}
            }
        }
        let texts = table
            .columns
            .iter()
            .filter(|(_, it)| ["integer", "bigint", "text", "numeric"].contains(&it.as_str()));
        let column = self.rng.choice(Vec::from_iter(texts));
        let filter = column
            .map(|(name, _)| self.maybe(4, "filter", format!("hashtext({}::text) % 3 <> 0", quoted(name))));
        format!(
            "drop = {}\nhide = {}\nrename = {{ {} }}\n{}",
            json!(drop),
            json!(hide),
            rename.join(", "),
            filter.unwrap_or_default()
        )
    }

    fn link(&mut self) -> String {
        let kind = self.types.pop();
        self.maybe(3, "type", kind) + &self.maybe(3, "direction", "from_parent")
    }
}

fn can_embed(table: &Table, key: &ForeignKey, tables: &[Table]) -> bool {
    let parent = tables.iter().find(|it| it.oid == key.parent).unwrap();
    let is_caseless =
        |(name, type_name): &(String, String)| key.columns.contains(name) && type_name == "citext";
    key.columns == table.key
        && key.targets.len() == parent.key.len()
        && key.targets.iter().all(|target| parent.key.contains(target))
        && !table.columns.iter().any(is_caseless)
}

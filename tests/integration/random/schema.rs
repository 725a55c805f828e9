//! A random schema, and random changes to it.

use fastrand::Rng;

use super::attempt;
use crate::names::{AWKWARD, quoted};
use crate::support::World;
use crate::support::samples::{TYPES, value};

const KEY_TYPES: &[&str] = &["int4", "int4", "int8", "text", "numeric", "citext", "char(12)"];
const ACTIONS: &[&str] =
    &["ON UPDATE CASCADE ON DELETE CASCADE", "ON UPDATE CASCADE", "ON DELETE SET NULL", ""];

/// A trigger checks a deferrable key, and the workload turns triggers off to make references dangle.
const KEEP_KEYS_UNIQUE: &str = "DO $$ DECLARE it record; BEGIN
    FOR it IN SELECT * FROM pg_trigger WHERE tgfoid = 'unique_key_recheck'::regproc AND tgenabled = 'O' LOOP
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', it.tgrelid::regclass, it.tgname);
    END LOOP; END $$";

#[derive(Default)]
pub struct Schema {
    pub tables: Vec<Table>,
    names: usize,
}

pub struct Table {
    pub name: String,
    pub columns: Vec<Column>,
    /// What foreign keys may refer to: sets of columns, by index.
    targets: Vec<Vec<usize>>,
}

#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub type_name: String,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Key,
    Reference {
        nullable: bool,
    },
    Payload,
    /// Large enough for TOAST, now and then.
    Bulk,
    /// Keys of no particular table, in an array or in JSON.
    Keys,
}

fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> &'a T {
    &items[rng.usize(..items.len())]
}

impl Table {
    fn list(&self, columns: impl IntoIterator<Item = usize>) -> String {
        columns.into_iter().map(|column| self.columns[column].name.as_str()).collect::<Vec<_>>().join(", ")
    }
}

impl Schema {
    /// References are added last and in any direction, so there are cycles and self references.
    pub fn create(world: &World, rng: &mut Rng) -> Self {
        let mut schema = Self::default();
        (0..rng.usize(3..6)).for_each(|_| schema.add_table(world, rng));
        (0..rng.usize(4..8)).for_each(|_| schema.add_reference(world, rng));
        (0..2).for_each(|_| schema.add_dependent_table(world, rng));
        (0..2).for_each(|_| schema.add_join_table(world, rng));
        schema
    }

    /// Tables that nothing refers to, of which the models and the mapping make different things.
    pub fn add_shapes_for_models(&mut self, world: &World, rng: &mut Rng) {
        // How many foreign keys are the table's key, and how many others it has.
        for (in_key, others) in [(0, 2), (3, 0), (2, 1), (1, 0), (1, 1)] {
            let (mut columns, mut clauses, mut width) = (Vec::new(), String::new(), 1);
            columns.extend((in_key == 0).then(|| self.column(rng, Role::Key)));
            for index in 0..in_key + others {
                let (reference, clause) = self.reference(rng, index >= in_key);
                columns.extend(reference);
                clauses += &format!(", {clause}");
                width = if index < in_key { columns.len() } else { width };
            }
            columns.extend([Role::Payload, Role::Bulk].map(|role| self.column(rng, role)));
            let table = Table { name: self.name(rng), columns, targets: Vec::new() };
            let key = match in_key != 1 && rng.u8(..5) == 0 {
                true => format!("); ALTER TABLE {} REPLICA IDENTITY FULL", table.name),
                false => format!(", PRIMARY KEY ({}))", table.list(0..width)),
            };
            assert!(attempt(
                world,
                &format!("CREATE TABLE {} ({}{clauses}{key}", table.name, definitions(&table.columns))
            ));
            self.tables.push(table);
        }
    }

    /// Gives each table columns that only a mapping can make links of, and adds a parent for them.
    pub fn add_undeclared_keys(&mut self, world: &World, rng: &mut Rng) {
        for index in 0..self.tables.len() {
            let mut added = [Role::Keys, Role::Keys, Role::Reference { nullable: true }]
                .map(|role| self.column(rng, role));
            added[2].type_name = "int4".into();
            for column in added {
                assert!(attempt(
                    world,
                    &format!(
                        "ALTER TABLE {} ADD {} {}",
                        self.tables[index].name, column.name, column.type_name
                    )
                ));
                self.tables[index].columns.push(column);
            }
        }
        let key = Column { type_name: "int4".into(), ..self.column(rng, Role::Key) };
        let table = Table { name: self.name(rng), columns: vec![key], targets: vec![vec![0]] };
        assert!(attempt(
            world,
            &format!("CREATE TABLE {} ({} PRIMARY KEY)", table.name, definitions(&table.columns))
        ));
        self.tables.push(table);
    }

    fn name(&mut self, rng: &mut Rng) -> String {
        self.names += 1;
        quoted(&format!("{}{}", if rng.u8(..4) == 0 { pick(rng, AWKWARD) } else { "n" }, self.names))
    }

    fn column(&mut self, rng: &mut Rng, role: Role) -> Column {
        let type_name = match role {
            Role::Bulk => "text".into(),
            Role::Keys => pick(rng, &["int4[]", "text[]", "jsonb"]).to_string(),
            Role::Payload => format!("{}{}", pick(rng, TYPES), if rng.u8(..4) == 0 { "[]" } else { "" }),
            Role::Key | Role::Reference { .. } => pick(rng, KEY_TYPES).to_string(),
        };
        Column { name: self.name(rng), type_name, role }
    }

    fn add_table(&mut self, world: &World, rng: &mut Rng) {
        let width = 1 + usize::from(rng.u8(..3) == 0);
        let roles = [&[Role::Key; 2][..width], &[Role::Key, Role::Payload, Role::Bulk]].concat();
        let columns = roles.into_iter().map(|role| self.column(rng, role)).collect();
        let mut table = Table { name: self.name(rng), columns, targets: vec![(0..width).collect()] };
        let (key, other) = (table.list(0..width), table.list([width]));
        let (constraints, kind) = match rng.u8(..8) {
            0 => (String::new(), "keyless"),
            1 => (format!(", PRIMARY KEY ({key}) DEFERRABLE"), "keyless"),
            2 | 3 => (format!(", PRIMARY KEY ({key}), UNIQUE ({other})"), "two keys"),
            4 => (format!(", PRIMARY KEY ({key})"), "partitioned"),
            _ => (format!(", PRIMARY KEY ({key})"), "plain"),
        };
        let mut sql = format!("CREATE TABLE {} ({}{constraints})", table.name, definitions(&table.columns));
        if kind == "partitioned" {
            sql += &format!(" PARTITION BY HASH ({key})");
            for remainder in 0..2 {
                let leaf = self.name(rng);
                sql += &format!(
                    "; CREATE TABLE {leaf} PARTITION OF {} FOR VALUES WITH (MODULUS 2, REMAINDER {remainder})",
                    table.name
                );
            }
        } else if kind == "keyless" || rng.u8(..5) == 0 {
            sql += &format!("; ALTER TABLE {} REPLICA IDENTITY FULL", table.name);
        }
        match kind {
            "keyless" if !self.tables.is_empty() => table.targets.clear(),
            "keyless" => sql += &format!("; ALTER TABLE {} ADD UNIQUE ({key})", table.name),
            "two keys" => table.targets.push(vec![width]),
            _ => {}
        }
        assert!(attempt(world, &sql));
        world.sql(KEEP_KEYS_UNIQUE);
        self.tables.push(table);
    }

    /// New columns, and the clause that makes them a foreign key.
    fn reference(&mut self, rng: &mut Rng, nullable: bool) -> (Vec<Column>, String) {
        let parents: Vec<&Table> = self.tables.iter().filter(|table| !table.targets.is_empty()).collect();
        let parent = *pick(rng, &parents);
        let mut targets = pick(rng, &parent.targets).clone();
        rng.shuffle(&mut targets);
        let (to, mut columns) = (
            format!("{} ({})", parent.name, parent.list(targets.iter().copied())),
            targets.iter().map(|&target| parent.columns[target].clone()).collect::<Vec<_>>(),
        );
        for column in &mut columns {
            (column.name, column.role) = (self.name(rng), Role::Reference { nullable });
        }
        let names: Vec<&str> = columns.iter().map(|column| column.name.as_str()).collect();
        let clause =
            format!("FOREIGN KEY ({}) REFERENCES {to} {} DEFERRABLE", names.join(", "), pick(rng, ACTIONS));
        (columns, clause)
    }

    fn add_reference(&mut self, world: &World, rng: &mut Rng) {
        let (columns, clause) = self.reference(rng, true);
        let child = rng.usize(..self.tables.len());
        let additions: String =
            columns.iter().map(|it| format!("ADD {} {}, ", it.name, it.type_name)).collect();
        if attempt(world, &format!("ALTER TABLE {} {additions}ADD {clause}", self.tables[child].name)) {
            self.tables[child].columns.extend(columns);
        }
    }

    /// Its key holds its foreign key.
    fn add_dependent_table(&mut self, world: &World, rng: &mut Rng) {
        let (mut columns, clause) = self.reference(rng, false);
        if rng.bool() {
            columns.push(self.column(rng, Role::Key));
        }
        let key: Vec<usize> = (0..columns.len()).collect();
        columns.push(self.column(rng, Role::Bulk));
        let table = Table { name: self.name(rng), columns, targets: vec![key.clone()] };
        let (columns, key) = (definitions(&table.columns), table.list(key));
        assert!(attempt(
            world,
            &format!("CREATE TABLE {} ({columns}, {clause}, PRIMARY KEY ({key}))", table.name)
        ));
        self.tables.push(table);
    }

    fn add_join_table(&mut self, world: &World, rng: &mut Rng) {
        let [(start, from), (end, to)] = [(); 2].map(|()| self.reference(rng, false));
        let mut table = Table { name: self.name(rng), columns: [start, end].concat(), targets: Vec::new() };
        let ends = table.list(0..table.columns.len());
        let key = match rng.u8(..3) {
            0 => format!("); ALTER TABLE {} REPLICA IDENTITY FULL", table.name),
            1 => {
                table.columns.push(self.column(rng, Role::Payload));
                format!(", PRIMARY KEY ({ends}))")
            }
            _ => {
                table.columns.extend([Role::Bulk, Role::Key].map(|role| self.column(rng, role)));
                format!(", UNIQUE ({ends}), PRIMARY KEY ({}))", table.list([table.columns.len() - 1]))
            }
        };
        assert!(attempt(
            world,
            &format!("CREATE TABLE {} ({}, {from}, {to}{key}", table.name, definitions(&table.columns))
        ));
        self.tables.push(table);
    }

    pub fn alter(&mut self, world: &World, rng: &mut Rng) {
        let (index, new_name, added) =
            (rng.usize(..self.tables.len()), self.name(rng), self.column(rng, Role::Payload));
        let table = &mut self.tables[index];
        let place = rng.usize(..table.columns.len());
        let Column { name, type_name, role } = table.columns[place].clone();
        let alter = |change: String| attempt(world, &format!("ALTER TABLE {} {change}", table.name));
        match rng.u8(..10) {
            0 if alter(format!("ADD {} {}", added.name, added.type_name)) => table.columns.push(added),
            1 if alter(format!(
                "ADD {} {} DEFAULT {}",
                added.name,
                added.type_name,
                value(rng, &added.type_name)
            )) =>
            {
                table.columns.push(added);
            }
            2 if alter(format!("RENAME {name} TO {new_name}")) => table.columns[place].name = new_name,
            3 if alter(format!("RENAME TO {new_name}")) => table.name = new_name,
            4 if role == Role::Payload => _ = alter(format!("DROP {name}, ADD {name} {type_name}")),
            4 if role == Role::Bulk => _ = alter(format!("ALTER {name} TYPE text USING reverse({name})")),
            4 if type_name == "int4" && alter(format!("ALTER {name} TYPE int8")) => {
                table.columns[place].type_name = "int8".into()
            }
            5 => {
                let oid = format!("'{}'::regclass", table.name.replace('\'', "''"));
                let query = format!(
                    "SELECT min(conname) FROM pg_constraint WHERE conrelid = {oid} AND contype = 'f' AND conparentid = 0"
                );
                alter(format!("DROP CONSTRAINT IF EXISTS {}", quoted(&world.sql(&query))));
            }
            6 if index > 0 && attempt(world, &format!("DROP TABLE {} CASCADE", table.name)) => {
                _ = self.tables.remove(index)
            }
            7 => self.add_reference(world, rng),
            8 => self.add_table(world, rng),
            9 => self.add_join_table(world, rng),
            _ => {}
        }
    }
}

fn definitions(columns: &[Column]) -> String {
    let constraint =
        |column: &Column| if column.role == (Role::Reference { nullable: false }) { " NOT NULL" } else { "" };
    columns
        .iter()
        .map(|it| format!("{} {}{}", it.name, it.type_name, constraint(it)))
        .collect::<Vec<_>>()
        .join(", ")
}

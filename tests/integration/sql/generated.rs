//! Seeded queries, in which the constructs meet in ways that nobody thought of.

use fastrand::Rng;

use super::{SHOP, assert_agree, with_mapping};

/// Each table with its whole numbers. Those with the same letter are joined.
const TABLES: [(&str, &[(&str, char)]); 8] = [
    ("person", &[("id", 'p'), ("boss", 'p'), ("city_id", 'c'), ("age", 'n')]),
    ("city", &[("id", 'c')]),
    ("product", &[("id", 'x')]),
    ("\"order\"", &[("id", 'o'), ("buyer", 'p'), ("seller", 'p')]),
    ("line", &[("order_id", 'o'), ("product_id", 'x'), ("amount", 'n')]),
    ("friend", &[("a", 'p'), ("b", 'p')]),
    ("rating", &[("person_id", 'p'), ("product_id", 'x'), ("stars", 'n')]),
    ("note", &[("n", 'n'), ("\"end\"", 'c')]),
];

type Columns = Vec<(String, char)>;

struct Generator {
    rng: Rng,
    aliases: usize,
}

impl Generator {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.rng.usize(..choices.len())]
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.rng.usize(..count) == 0
    }

    /// Has the columns `a` and `b`, and no ties that matter.
    fn query(&mut self, outer: &Columns, depth: u8) -> String {
        if depth > 0 && self.one_in(8) {
            let operator =
                self.pick(&["UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"]);
            return format!(
                "({}) {operator} ({})",
                self.query(outer, depth - 1),
                self.query(outer, depth - 1)
            );
        }
        let (from, own) = self.from(outer, depth);
        let [a, b] = [(); 2].map(|()| self.number(&own, depth));
        let key = self.column(&own);
        let select = match self.rng.usize(..8) {
            0 => format!("SELECT DISTINCT {a} AS a, {b} AS b FROM {from}"),
            1 => format!("SELECT {} AS a, {} AS b FROM {from}", self.aggregate(&own), self.aggregate(&own)),
            2 => format!("SELECT {key} AS a, {} AS b FROM {from} GROUP BY 1", self.aggregate(&own)),
            3 => {
                let (value, test) = (self.aggregate(&own), self.aggregate(&own));
                format!(
                    "SELECT {key} AS a, {value} + {key} AS b FROM {from} GROUP BY 1 HAVING {test} > {}",
                    self.number(&Vec::new(), depth)
                )
            }
            4 => format!("SELECT {a} AS a, {} AS b FROM {from}", self.window(&own)),
            _ => format!("SELECT {a} AS a, {b} AS b FROM {from}"),
        };
        match self.one_in(3) {
            true => format!(
                "{select} ORDER BY 2{}, 1{} LIMIT 5 OFFSET {}",
                self.order(),
                self.order(),
                self.rng.u8(..2)
            ),
            false => select,
        }
    }

    fn order(&mut self) -> &'static str {
        self.pick(&["", " DESC", " NULLS FIRST", " DESC NULLS LAST"])
    }

    /// With its WHERE.
    fn from(&mut self, outer: &Columns, depth: u8) -> (String, Columns) {
        let (mut text, mut columns) = self.table(depth);
        for _ in 0..self.rng.usize(..=1 + usize::from(depth)) {
            let (table, own) = self.table(depth);
            let kind =
                self.pick(&["JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
            let mut on = self.equation(&own, &columns);
            columns.extend(own);
            if self.one_in(3) {
                on += &format!(" AND {}", self.condition(&columns, 0));
            }
            text += &format!(" {kind} {table} ON {on}");
        }
        let mut conditions =
            Vec::from_iter((!outer.is_empty() && !self.one_in(4)).then(|| self.equation(&columns, outer)));
        conditions.extend(self.rng.bool().then(|| self.condition(&columns, depth)));
        if !conditions.is_empty() {
            text += &format!(" WHERE {}", conditions.join(" AND "));
        }
        (text, columns)
    }

    fn table(&mut self, depth: u8) -> (String, Columns) {
        let (text, columns) = match depth > 0 && self.one_in(5) {
            true => (format!("({})", self.query(&Vec::new(), depth - 1)), &[("a", 'p'), ("b", 'n')][..]),
            false => self.rng.choice(TABLES).map(|it| (it.0.to_owned(), it.1)).unwrap(),
        };
        self.aliases += 1;
        let alias = format!("t{}", self.aliases);
        (
            format!("{text} {alias}"),
            columns.iter().map(|(name, kind)| (format!("{alias}.{name}"), *kind)).collect(),
        )
    }

    fn equation(&mut self, left: &Columns, right: &Columns) -> String {
        let pairs = left
            .iter()
            .flat_map(|a| right.iter().filter(|b| a.1 == b.1).map(|b| format!("{} = {}", a.0, b.0)));
        self.rng
            .choice(Vec::from_iter(pairs))
            .unwrap_or_else(|| format!("{} = {}", self.column(left), self.column(right)))
    }

    fn column(&mut self, columns: &Columns) -> String {
        self.rng.choice(columns).map_or("1".to_owned(), |it| it.0.clone())
    }

    fn number(&mut self, columns: &Columns, depth: u8) -> String {
        let [a, b] = [(); 2].map(|()| self.column(columns));
        match self.rng.usize(..12) {
            0 => format!("({a} {} {b})", self.pick(&["+", "-", "*"])),
            1 => format!("({a} {} nullif({b}, 0))", self.pick(&["/", "%"])),
            2 => format!("{}({a}, {b})", self.pick(&["coalesce", "nullif", "greatest"])),
            3 => format!("CASE WHEN {} THEN {a} ELSE {b} END", self.condition(columns, 0)),
            4 | 5 if depth > 0 => {
                let (from, own) = self.from(columns, depth - 1);
                format!("(SELECT {} + {a} FROM {from})", self.aggregate(&own))
            }
            _ => a,
        }
    }

    fn aggregate(&mut self, columns: &Columns) -> String {
        let value = self.column(columns);
        let call = self.pick(&[
            "count(*)",
            "count(?)",
            "count(DISTINCT ?)",
            "sum(?)",
            "sum(DISTINCT ?)",
            "min(?)",
            "max(?)",
        ]);
        let filter = if self.one_in(4) {
            format!(" FILTER (WHERE {})", self.condition(columns, 0))
        } else {
            String::new()
        };
        // PostgreSQL's sum of a bigint is a numeric, which divides otherwise.
        format!("({}{filter})::int", call.replace('?', &value))
    }

    fn window(&mut self, columns: &Columns) -> String {
        let [value, key, sorted] = [(); 3].map(|()| self.column(columns));
        let call =
            self.pick(&["rank()", "dense_rank()", "sum(?)", "count(?)", "max(?)"]).replace('?', &value);
        let partition = if self.rng.bool() { format!("PARTITION BY {key}") } else { String::new() };
        let order = if self.one_in(4) { String::new() } else { format!("ORDER BY {sorted}{}", self.order()) };
        format!("({call} OVER ({partition} {order}))::int")
    }

    fn condition(&mut self, columns: &Columns, depth: u8) -> String {
        let (value, sign) = (self.column(columns), self.pick(&["=", "<>", "<", ">="]));
        let test = match self.rng.usize(..if depth == 0 { 5 } else { 11 }) {
            0 => format!("{value} {sign} {}", self.rng.u8(1..5)),
            1 => format!("{value} {sign} {}", self.number(columns, depth)),
            2 => format!("{value} IN (1, {})", self.pick(&["2", "30", "NULL"])),
            3 => format!("{value} IS NULL"),
            4 => format!("{value} IS DISTINCT FROM {}", self.column(columns)),
            5 | 6 => format!("EXISTS ({})", self.query(columns, depth - 1)),
            7 | 8 => {
                let test = self.pick(&["IN", "IN", "< ANY", ">= ALL"]);
                format!("{value} {test} (SELECT b FROM ({}) s)", self.query(columns, depth - 1))
            }
            kind => [(); 2].map(|()| self.condition(columns, depth - 1)).join([" AND ", " OR "][kind % 2]),
        };
        format!("{}({test})", self.pick(&["", "", "NOT "]))
    }
}

/// `SQL_SEED=2` gives other queries.
#[test]
fn generated_queries_give_the_rows_of_postgresql() {
    let seed = std::env::var("SQL_SEED").map_or(1, |it| it.parse().unwrap());
    let mut generator = Generator { rng: Rng::with_seed(seed), aliases: 0 };
    for (model, count) in [("natural", 80), ("compact", 20), ("attributes", 10), ("unified", 20)] {
        let world = with_mapping(SHOP, &format!("model = '{model}'"));
        assert_agree(
            &world,
            (0..count).map(|index| generator.query(&Vec::new(), 1 + u8::from(index % 8 == 0))),
        );
    }
}

//! Which topics to read.

use std::collections::BTreeMap;
use std::fmt;

use regex::Regex;

use crate::change::Partition;
use crate::config::InstanceName;
use crate::error::{Kind, Result};

/// The characters that mark a regular expression, since no topic's name has one.
const REGEX_CHARACTERS: [char; 7] = ['^', '$', '\\', '[', '(', '|', '+'];

#[derive(Debug, Clone)]
pub struct TopicPattern {
    text: String,
    expression: Regex,
}

impl TopicPattern {
    /// Parses names with `*` and `?` and commas between, or one regular expression for the whole name.
    pub fn new(text: &str) -> Result<Self> {
        let of_name = |name: &str| regex::escape(name.trim()).replace(r"\*", ".*").replace(r"\?", ".");
        let expression = match text.contains(REGEX_CHARACTERS) {
            true => text.to_owned(),
            false => Vec::from_iter(text.split(',').map(of_name)).join("|"),
        };
        let expression = Regex::new(&format!("^(?:{expression})$")).map_err(|error| {
            let cause = error.to_string().lines().last().unwrap_or_default().replace("error: ", "");
            Kind::Usage
                .because(format!("--topics is not a valid regular expression: {cause}"))
                .remedy("a plain pattern is `prefix.database.*`")
        })?;
        Ok(Self { text: text.to_owned(), expression })
    }

    /// The topics that match, but never Kafka's own or the instance's dead letters.
    pub fn choose<T>(&self, mut topics: BTreeMap<String, T>, name: &InstanceName) -> BTreeMap<String, T> {
        topics.retain(|topic, _| {
            self.expression.is_match(topic) && !topic.starts_with("__") && *topic != format!("{name}-dead")
        });
        topics
    }

    /// The partitions of the topics that match. `topics` has the number of partitions of each.
    pub fn partitions(&self, topics: BTreeMap<String, i32>, name: &InstanceName) -> Vec<Partition> {
        let of_topic = |(topic, count): (String, i32)| {
            (0..count).map(move |partition| Partition::new(&topic, partition))
        };
        self.choose(topics, name).into_iter().flat_map(of_topic).collect()
    }
}

impl fmt::Display for TopicPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_wildcards_and_regular_expressions() {
        let chosen = |pattern| {
            let topics = ["db", "db.shop.a", "db.shop.b", "db.shopping.a", "w-dead", "__consumer_offsets"]
                .map(|it| (it.to_owned(), ()));
            let name = InstanceName::new("w".into()).unwrap();
            Vec::from_iter(TopicPattern::new(pattern).unwrap().choose(topics.into(), &name).into_keys())
                .join(" ")
        };
        assert_eq!(chosen("db.shop.*"), "db.shop.a db.shop.b");
        assert_eq!(chosen(r"^db\.shop.*\.a"), "db.shop.a db.shopping.a");
        assert_eq!(chosen("db, db.shop.?"), "db db.shop.a db.shop.b");
        assert_eq!(chosen("*"), "db db.shop.a db.shop.b db.shopping.a");
    }
}

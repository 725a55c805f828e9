//! What a picture calls a node.

use super::{Content, PartPlan, Plan, PropertyName, VALUE_PROPERTY};

/// The columns that name a row, the best first, in lower case and without underscores.
const NAMES: &[&[&str]] = &[
    &["name"],
    // A person's `title` is no name, so this comes before it.
    &["firstname", "lastname"],
    &["fullname"],
    &["displayname"],
    &["title"],
    &["username"],
    &["companyname"],
    &["subject"],
    &["label"],
];

#[derive(Debug, PartialEq)]
pub struct Caption {
    pub label: String,
    /// The row's name, or else its key.
    pub text: String,
    /// The label's place in the load order, where parents come first.
    pub rank: usize,
}

impl Plan {
    /// The caption of a node with these `labels`, whose properties `text_of` gives.
    pub fn caption(&self, labels: &[String], text_of: impl Fn(&str) -> Option<String>) -> Caption {
        let has = |part: &PartPlan| part.label().is_some_and(|it| labels.contains(&it.to_string()));
        let Some(rank) = self.tables.iter().position(has) else {
            // A shared value, or a vertex that a script made.
            let label =
                labels.iter().find(|it| *it != "NotaQL").or(labels.first()).cloned().unwrap_or_default();
            let text = [VALUE_PROPERTY, "name", "_id"].into_iter().find_map(text_of).unwrap_or_default();
            return Caption { label, text, rank: 0 };
        };
        let part = &self.tables[rank];
        let joined = |names: Vec<&PropertyName>, separator: &str| {
            let texts = Vec::from_iter(names.iter().filter_map(|it| text_of(it.as_ref())));
            Some(texts.join(separator)).filter(|it| !it.trim().is_empty())
        };
        let text = joined(part.name_properties(), " ").or_else(|| joined(part.key_properties(), ", "));
        Caption { label: part.shape.token().to_owned(), text: text.unwrap_or_default(), rank: rank + 1 }
    }
}

impl PartPlan {
    /// The properties that hold the row's own values, and no foreign key.
    fn own_values(&self) -> impl Iterator<Item = &PropertyName> {
        let is_foreign = |column: usize| {
            let mut references =
                self.references().map(|it| it.reference()).filter(|it| !it.is_shared_value());
            references.any(|it| it.columns.contains(&self.columns[column].name))
        };
        let own = self
            .properties
            .iter()
            .filter(move |it| matches!(it.content, Content::Value(column) if !is_foreign(column)));
        own.map(|it| &it.name)
    }

    fn name_properties(&self) -> Vec<&PropertyName> {
        let plain = |name: &str| name.to_lowercase().replace('_', "");
        let find = |wanted: &&str| self.own_values().find(|it| plain(it.as_ref()) == *wanted);
        // `category_name` names a row of `categories`, but `ship_name` does not name one of `orders`.
        let is_named_after_table = |property: &&PropertyName| {
            let name = plain(property.as_ref());
            let stem =
                name.strip_suffix("name").map(|it| it.trim_end_matches('y')).filter(|it| !it.is_empty());
            stem.is_some_and(|it| plain(&self.name.name).contains(it))
        };
        let after_table = self.own_values().find(is_named_after_table).map(|it| vec![it]);
        let mut known = NAMES.iter().filter_map(|names| names.iter().map(find).collect());
        after_table.or_else(|| known.next()).unwrap_or_default()
    }

    /// A row without a key is shown by its first value.
    fn key_properties(&self) -> Vec<&PropertyName> {
        match self.key {
            Some(_) => self.identity().into_iter().map(|it| &it.name).collect(),
            None => self.own_values().take(1).collect(),
        }
    }
}

//! The English of table names. A word that no rule is sure of stays as it is.

use heck::ToSnakeCase;

/// Whole words, with their singular.
const IRREGULAR: &[(&str, &str)] = &[
    ("analyses", "analysis"),
    ("children", "child"),
    ("criteria", "criterion"),
    ("diagnoses", "diagnosis"),
    ("halves", "half"),
    ("heroes", "hero"),
    ("indices", "index"),
    ("leaves", "leaf"),
    ("lives", "life"),
    ("matrices", "matrix"),
    ("men", "man"),
    ("menus", "menu"),
    ("people", "person"),
    ("quizzes", "quiz"),
    ("shelves", "shelf"),
    ("skus", "sku"),
    ("vertices", "vertex"),
    ("women", "woman"),
];
/// Words that end in `s` and are no plural, or have no singular.
const UNCHANGING: &[&str] = &[
    "alias",
    "atlas",
    "bias",
    "canvas",
    "credentials",
    "details",
    "gas",
    "lens",
    "news",
    "series",
    "settings",
    "sms",
    "species",
    "stats",
];
/// Plurals that only lose their `s`, although their ending suggests more.
const PLAIN: &[&str] = &[
    "caches",
    "calories",
    "causes",
    "clauses",
    "cookies",
    "houses",
    "movies",
    "niches",
    "pies",
    "selfies",
    "spouses",
    "ties",
    "tranches",
    "uses",
    "warehouses",
    "zombies",
];
/// Each ending with what takes its place. The first that fits counts.
const ENDINGS: &[(&str, &str)] = &[
    ("aliases", "alias"),
    ("sses", "ss"),
    ("uses", "us"),
    ("xes", "x"),
    ("ches", "ch"),
    ("shes", "sh"),
    ("ies", "y"),
    ("ss", "ss"),
    ("us", "us"),
    ("is", "is"),
    ("ics", "ics"),
    ("s", ""),
];
/// Plurals in `ics` that have a singular.
const COUNTABLE: &[&str] = &["clinics", "comics", "epics", "metrics", "topics"];

/// A name in snake case, with its last word in the singular.
pub fn singular(name: &str) -> String {
    let name = name.to_snake_case();
    let (start, word) = name.split_at(name.rfind('_').map_or(0, |place| place + 1));
    let by_ending =
        || ENDINGS.iter().find_map(|(plural, one)| Some(word.strip_suffix(plural)?.to_owned() + one));
    let word = match IRREGULAR.iter().find(|(plural, _)| *plural == word) {
        Some((_, one)) => (*one).to_owned(),
        None if word.len() < 4 || UNCHANGING.contains(&word) => word.to_owned(),
        None if PLAIN.contains(&word) || COUNTABLE.contains(&word) => word[..word.len() - 1].to_owned(),
        None => by_ending().unwrap_or_else(|| word.to_owned()),
    };
    format!("{start}{word}")
}

/// Whether `name`, in snake case, has these words in a row.
pub fn has_words(name: &str, words: &str) -> bool {
    format!("_{}_", name.to_snake_case()).contains(&format!("_{words}_"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plural_changes() {
        let pairs = "categories category, OrderItems order_item, addresses address, statuses status, status status, movies movie, \
                     sales_people sales_person, boxes box, warehouses warehouse, news news, analytics analytics, topics topic, \
                     analysis analysis, purchases purchase, user_settings user_settings, ads ads, staff staff";
        for (name, expected) in pairs.split(", ").map(|it| it.split_once(' ').unwrap()) {
            assert_eq!(singular(name), expected);
        }
    }
}

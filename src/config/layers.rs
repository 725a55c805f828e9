//! Each setting's value and where it came from, and how it is read as what it must be.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;

use super::{FILE_VARIABLE, mapping};
use crate::error::{Kind, Result, close_match};
use crate::plan::is_column_pattern;

const VARIABLE_PREFIX: &str = "WALGRAPH_";
/// These take any name, and hand it on.
pub const KAFKA_CLIENT: &str = "kafka.client.";
pub const KAFKA_TOPIC: &str = "kafka.topic.";

/// A value, and where the user has to go to change it.
pub struct Given {
    pub value: config::Value,
    pub origin: String,
}

/// By the setting's dotted name.
pub struct Layers(pub BTreeMap<String, Given>);

impl Layers {
    pub fn set(&mut self, key: String, given: Given) -> Result<()> {
        if !self.0.contains_key(&key) && !is_open(&key) {
            let error = Kind::Usage.because(format!("{}: there is no setting `{key}`", given.origin));
            if let Some(meant) = mapping::misplaced(&key) {
                return Err(error.remedy(format!("did you mean `{meant}`?")));
            }
            // A setting in the wrong section is nearer than its spelling says.
            let last = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
            let misplaced = self.0.keys().map(String::as_str).find(|known| last(known) == last(&key));
            return Err(error.remedy(
                match close_match(&key, self.0.keys().map(String::as_str)).or(misplaced) {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => "remove it; docs/settings.md lists the settings".to_owned(),
                },
            ));
        }
        self.0.insert(key, given);
        Ok(())
    }

    pub fn set_from_variable(&mut self, variable: &str, value: &str) -> Result<()> {
        let Some(rest) = variable.strip_prefix(VARIABLE_PREFIX).filter(|_| variable != FILE_VARIABLE) else {
            return Ok(());
        };
        let spelled: BTreeMap<String, &String> =
            self.0.keys().map(|key| (key.replace('.', "_").to_uppercase(), key)).collect();
        let rest = rest.replace("__", "_");
        if let Some(key) = spelled.get(&rest) {
            return self.set((*key).clone(), Given { value: value.into(), origin: variable.to_owned() });
        }
        let dotted = rest.to_lowercase().replace('_', ".");
        if is_open(&dotted) {
            return self.set(dotted, Given { value: value.into(), origin: variable.to_owned() });
        }
        // Kubernetes adds variables such as WALGRAPH_PORT for a service of that name, so only a near miss counts.
        let without_section =
            spelled.keys().map(String::as_str).find(|known| known.ends_with(&format!("_{rest}")));
        match close_match(&rest, spelled.keys().map(String::as_str)).or(without_section) {
            Some(meant) => Err(Kind::Usage
                .because(format!("{variable} is no setting"))
                .remedy(format!("did you mean {VARIABLE_PREFIX}{meant}?"))),
            None => Ok(()),
        }
    }

    pub fn text(&self, key: &str) -> Result<String> {
        self.get(key, "a string", Some)
    }

    pub fn text_if_any(&self, key: &str) -> Result<Option<String>> {
        Ok(Some(self.text(key)?).filter(|text| !text.is_empty()))
    }

    pub fn number(&self, key: &str, least: usize, most: usize) -> Result<usize> {
        self.get(key, &format!("a whole number from {least} to {most}"), |number: String| {
            number.trim().parse().ok().filter(|number| (least..=most).contains(number))
        })
    }

    pub fn number_or_auto(&self, key: &str, least: usize, most: usize) -> Result<Option<usize>> {
        self.get(key, &format!("a whole number from {least} to {most}, or `auto`"), |it: String| {
            match it.trim() {
                "auto" => Some(None),
                number => number.parse().ok().filter(|number| (least..=most).contains(number)).map(Some),
            }
        })
    }

    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<T> {
        let names = Vec::from_iter(choices.iter().map(|(name, _)| *name)).join("`, `");
        self.get(key, &format!("one of `{names}`"), |name: String| {
            choices.iter().find(|it| it.0 == name).map(|it| it.1)
        })
    }

    pub fn patterns(&self, key: &str) -> Result<Vec<String>> {
        let split = |list: String| {
            Some(list.split(',').map(str::trim).filter(|it| !it.is_empty()).map(Into::into).collect())
        };
        self.get(key, "a list of patterns", Some).or_else(|_| self.get(key, "a list of patterns", split))
    }

    pub fn column_patterns(&self, key: &str) -> Result<Vec<String>> {
        let patterns = self.patterns(key)?;
        match patterns.iter().find(|it| !is_column_pattern(it)) {
            Some(wrong) => Err(Kind::Usage
                .because(format!(
                    "{}: `{key}` has {wrong:?}, which is not of the form table.column",
                    self.0[key].origin
                ))
                .remedy("for a column in any table, write a pattern like \"*.password\"")),
            None => Ok(patterns),
        }
    }

    pub fn get<T: DeserializeOwned, U>(
        &self,
        key: &str,
        expected: &str,
        check: impl Fn(T) -> Option<U>,
    ) -> Result<U> {
        let given = &self.0[key];
        let value = given.value.clone().try_deserialize().ok().and_then(check);
        value.ok_or_else(|| Kind::Usage.because(format!("{}: `{key}` must be {expected}", given.origin)))
    }
}

fn is_open(key: &str) -> bool {
    key.starts_with(KAFKA_CLIENT) || key.starts_with(KAFKA_TOPIC)
}

//! Guesses what single columns are: secrets, a row's type, or values that rows may share.

use heck::{ToShoutySnakeCase, ToSnakeCase};

use super::words::{has_words, singular};
use super::{Draft, Guesser, Offer, has_column};
use crate::error::Result;
use crate::plan::{ColumnName, PartPlan, Plan, ValueMapping, looks_secret};
use crate::postgres::CommonValue;
use crate::schema::{Column, Table};
use crate::value::ValueType;

const DISCRIMINATORS: [&str; 4] = ["type", "kind", "dtype", "discriminator"];
const MOST_TYPES: usize = 20;

/// Each label with the words that end the name of a column that has such values.
const SHARED: &[(&str, &[&str])] = &[
    ("Phone", &["phone", "phone_number", "mobile", "mobile_number", "telephone", "msisdn"]),
    ("Email", &["email", "email_address"]),
    ("IpAddress", &["ip", "ip_address", "ip_addr", "remote_addr"]),
    ("Card", &["card_fingerprint", "card_hash"]),
    ("Device", &["device", "device_id", "device_uuid", "device_hash", "fingerprint", "imei"]),
    ("BankAccount", &["iban", "bank_account", "bank_account_number"]),
    ("Address", &["street_address", "billing_address", "shipping_address", "home_address"]),
];

impl Guesser<'_> {
    pub(super) fn guess_secrets(&self, plan: &Plan, draft: &mut Draft) {
        for table in plan.first_parts().filter_map(|it| self.schema.table(it.oid)) {
            for column in table.columns.iter().filter(|it| looks_secret(it)) {
                draft
                    .mapping
                    .drop
                    .push(ColumnName { table: table.name.clone(), column: column.name.clone() }.pattern());
            }
        }
    }

    pub(super) async fn guess_types_and_values(&self, plan: &Plan, draft: &mut Draft) -> Result<()> {
        let on_nodes = |it: &&Table| plan.parts(&it.name)[0].shape.node_label().is_some();
        let (tables, mut shared) =
            (Vec::from_iter(self.tables_of(plan).into_iter().filter(on_nodes)), Vec::new());
        for table in tables {
            let (parts, polymorphisms) = (plan.parts(&table.name), self.polymorphisms(table));
            let is_reference = |name: &String| {
                parts.iter().flat_map(PartPlan::references).any(|it| it.reference().columns.contains(name))
            };
            for (place, column) in table.columns.iter().enumerate() {
                if !has_column(plan, table, place)
                    || is_reference(&column.name)
                    || polymorphisms.iter().any(|it| it.discriminator == place)
                {
                    continue;
                }
                let is_unique = table.unique_keys.iter().any(|key| key.columns == [place]);
                shared.extend(shared_label(column).map(|label| (table, column, label, is_unique)));
                if parts[0].label().is_some()
                    && is_discriminator(table, column)
                    && let Some(types) = types(&self.session.common_values(table, column).await?)
                {
                    draft
                        .explain(table, "label_from", format!("It seems to say what a row is: {types}."))
                        .label_from = Some(column.name.clone());
                }
            }
        }
        for &(table, column, label, is_unique) in &shared {
            let is_alone = shared.iter().filter(|it| it.2 == label).count() == 1;
            let is_taken = |label: &str| {
                plan.given_labels().any(|it| it.0 == format!("{}{label}", draft.mapping.label_prefix))
            };
            if is_unique && is_alone {
                continue;
            }
            // Many applications store an empty text for "unknown", and all such rows would meet in one node.
            let may_be_empty = column.is_string() || matches!(column.value_type, ValueType::Caseless { .. });
            let value = ValueMapping {
                column: column.name.clone(),
                label: Some(if is_taken(label) { format!("{label}Value") } else { label.to_owned() }),
                relationship_type: Some(format!(
                    "HAS_{}",
                    column.name.to_shouty_snake_case().trim_end_matches("_ID")
                )),
                when: if may_be_empty {
                    Some(format!("{} <> ''", self.session.identifier(&column.name).await?))
                } else {
                    None
                },
            };
            draft.offers.push(Offer { table: table.name.clone(), value });
        }
        Ok(())
    }
}

fn shared_label(column: &Column) -> Option<&'static str> {
    let is_plain = matches!(
        column.value_type,
        ValueType::Text | ValueType::Padded | ValueType::Caseless { .. } | ValueType::Integer
    );
    let name = format!("_{}", column.name.to_snake_case());
    let fits = |words: &&str| name.ends_with(&format!("_{words}"));
    let is_plain = is_plain && !column.is_json && column.enum_labels.is_none() && !has_words(&name, "is");
    SHARED.iter().find(|(_, endings)| is_plain && endings.iter().any(fits)).map(|(label, _)| *label)
}

fn is_discriminator(table: &Table, column: &Column) -> bool {
    let name = column.name.to_snake_case();
    let is_own = |word: &str| singular(&table.name.name).ends_with(word);
    (column.is_string() || column.enum_labels.as_ref().is_some_and(|it| !it.is_array))
        && (DISCRIMINATORS.contains(&name.as_str()) || name.strip_suffix("_type").is_some_and(is_own))
}

/// The values in a list, if they are a few words that rows have in common.
fn types(values: &[CommonValue]) -> Option<String> {
    let is_word = |text: &str| {
        text.starts_with(char::is_alphabetic)
            && (2..=40).contains(&text.len())
            && text.chars().all(|it| it.is_alphanumeric() || "_:".contains(it))
    };
    let values = Vec::from_iter(values.iter().filter(|it| !it.text.is_empty()));
    let are_types = (2..=MOST_TYPES).contains(&values.len())
        && values.iter().all(|it| is_word(&it.text))
        && values.iter().any(|it| it.rows > 1);
    are_types.then(|| Vec::from_iter(values.iter().map(|it| it.text.as_str())).join(", "))
}

//! From one type to another. Cypher's own conversions cut where SQL's round, and give NULL where SQL's fail.

use super::Writer;
use super::code::Code;
use super::number::rounded;
use crate::sql::form::{Digits, Type};
use crate::sql::refusal::{Position, Result};

const TOO_LONG: &str = "a number has more digits than a float can give as text";
const WHOLE: &str = r"\s*[+-]?\d+\s*";
const DECIMAL: &str = r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*";
const MOMENT: &str = r"(\d{4}-\d\d?-\d\d?|\d{8})([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?";

/// A graph has the decimal that a `real` prints as. Veltkamp's splitting rounds that to the 24 bits that it has.
const WIDENED: &str = "$0 * 536870913.0 - ($0 * 536870913.0 - $0)";
const SIX_DIGITS: &str = "CASE $0 WHEN 0 THEN 0.0 ELSE [#unit IN [10 ^ (floor(log10(abs($0))) - 5)] | \
    CASE WHEN #unit > 1 THEN round($0 / #unit, 0, 'HALF_EVEN') * #unit \
    WHEN #unit <= 1 THEN round($0, toInteger(round(-log10(#unit))), 'HALF_EVEN') END][0] END";

impl Writer<'_> {
    pub(super) fn cast(&mut self, value: &Code, from: &Type, to: &Type) -> Result<Code> {
        let mut fill = |template: &str| self.fill(template, std::slice::from_ref(value));
        Ok(match (from, to) {
            (_, Type::Padded(_)) if from.is_text() => fill("rtrim($0, ' ')"),
            (Type::Unknown | Type::Uuid | Type::Enum(_), _) => value.clone(),
            _ if from.is_text() && to.is_text() => value.clone(),
            _ if from.is_text() => self.parsed(value, to)?,
            (Type::Numeric(Digits::Exactly(0)), _) if to.is_text() => {
                let template =
                    "CASE WHEN abs($0) > 9e15 AND $0 IS :: FLOAT THEN $1 ELSE toString(toInteger($0)) END";
                self.fill(template, &[value.clone(), Code::failure(TOO_LONG)])
            }
            (Type::Numeric(Digits::Exactly(scale)), _) if to.is_text() => {
                let (unit, zeros) = (10_i64.pow(*scale), "0".repeat(*scale as usize));
                let template = format!(
                    "[#n IN [toInteger(round(abs($0) * {unit}))] | CASE WHEN #n > 1e15 THEN $1 ELSE CASE WHEN $0 < 0 THEN '-' ELSE '' END + \
                     toString(#n / {unit}) + '.' + right('{zeros}' + toString(#n % {unit}), {scale}) END][0]"
                );
                self.fill(&template, &[value.clone(), Code::failure(TOO_LONG)])
            }
            (Type::Timestamp, _) if to.is_text() => fill("replace(toString($0), 'T', ' ')"),
            _ if to.is_text() => fill("toString($0)"),
            (Type::Boolean, _) => fill("toInteger($0)"),
            (_, Type::Boolean) => fill("$0 <> 0"),
            (_, Type::Date) => fill("date($0)"),
            (_, Type::Time) => fill("localtime($0)"),
            (_, Type::Timestamp) => self.strict("localdatetime({date: $0})", std::slice::from_ref(value)),
            (Type::Real, Type::Double) => fill(WIDENED),
            (Type::Real, Type::Numeric(_)) => fill(SIX_DIGITS),
            (Type::Double, Type::Real) => value.clone(),
            (_, Type::Real | Type::Double) => fill("toFloat($0)"),
            _ if to.is_whole() => match from.digits().and_then(Digits::scale) {
                Some(0) => fill("toInteger($0)"),
                _ => Code::function(
                    "toInteger",
                    &[rounded(value, 0, if from.is_float() { "HALF_EVEN" } else { "HALF_UP" })],
                ),
            },
            (_, Type::Numeric(digits)) => {
                digits.scale().map_or(value.clone(), |it| rounded(value, it.into(), "HALF_UP"))
            }
            _ => return Err(Position::default().refuse(format!("a cast from {from} to {to}"))),
        })
    }

    fn parsed(&mut self, text: &Code, to: &Type) -> Result<Code> {
        let (form, read, expected) = match to {
            Type::Date => (MOMENT, "date(split(replace($0, 'T', ' '), ' ')[0])", "a date as in ISO 8601"),
            Type::Timestamp => (MOMENT, "localdatetime(replace($0, ' ', 'T'))", "a timestamp as in ISO 8601"),
            _ if to.is_whole() => (WHOLE, "toInteger(trim($0))", "an integer"),
            _ => (DECIMAL, "toFloat(trim($0))", "a number"),
        };
        let arguments =
            [text.clone(), Code::string(form), Code::failure(format!("a text is not {expected}"))];
        let value =
            self.fill(&format!("CASE WHEN $0 =~ $1 THEN {read} WHEN $0 IS NOT NULL THEN $2 END"), &arguments);
        if matches!(to, Type::Numeric(_)) {
            self.cast(&value, &Type::Numeric(Digits::Stored), to)
        } else {
            Ok(value)
        }
    }
}

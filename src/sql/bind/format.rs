//! `to_char`, spelled in simpler functions.

use super::Scope;
use crate::sql::form::{Arithmetic, Comparison, Digits, Field, Function, Operation, Scalar, Type};
use crate::sql::refusal::{Position, Result};
use crate::value::Value;

const MONTHS: &str = "January February March April May June July August September October November December";
const DAYS: &str = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday";
/// What PostgreSQL pads a name to.
const LONGEST_NAME: usize = 9;

#[derive(Clone, Copy)]
enum Code {
    /// With this many digits.
    Number(Field, i64),
    HourOfTwelve,
    DayFromSunday,
    Name(Field, &'static str),
    ShortName(Field, &'static str),
    Meridiem,
}

/// A longer one comes before those that it starts with.
const CODES: &[(&str, Code)] = &[
    ("YYYY", Code::Number(Field::Year, 4)),
    ("YY", Code::Number(Field::Year, 2)),
    ("IYYY", Code::Number(Field::IsoYear, 4)),
    ("IW", Code::Number(Field::Week, 2)),
    ("ID", Code::Number(Field::IsoDayOfWeek, 1)),
    ("Q", Code::Number(Field::Quarter, 1)),
    ("MONTH", Code::Name(Field::Month, MONTHS)),
    ("MON", Code::ShortName(Field::Month, MONTHS)),
    ("MM", Code::Number(Field::Month, 2)),
    ("MI", Code::Number(Field::Minute, 2)),
    ("DAY", Code::Name(Field::IsoDayOfWeek, DAYS)),
    ("DY", Code::ShortName(Field::IsoDayOfWeek, DAYS)),
    ("DDD", Code::Number(Field::DayOfYear, 3)),
    ("DD", Code::Number(Field::Day, 2)),
    ("D", Code::DayFromSunday),
    ("HH24", Code::Number(Field::Hour, 2)),
    ("HH12", Code::HourOfTwelve),
    ("HH", Code::HourOfTwelve),
    ("SS", Code::Number(Field::Second, 2)),
    ("AM", Code::Meridiem),
    ("PM", Code::Meridiem),
];
/// Codes that start like one of those, and are none of them.
const OTHER_CODES: &[&str] = &["SSSS", "IDDD", "YYY"];

impl Scope<'_> {
    pub fn format(&self, value: Scalar, pattern: &str, at: Position) -> Result<Scalar> {
        let refusal = at.refuse(format!("to_char of {} as '{pattern}'", value.kind));
        let text = match value.kind {
            Type::Date => self.format_time(&self.convert(value, &Type::Timestamp)?, pattern)?,
            Type::Timestamp | Type::TimestampTz | Type::Time => {
                self.format_time(&self.on_the_clock(value)?, pattern)?
            }
            Type::Integer | Type::BigInt | Type::Numeric(_) => self.format_number(value, pattern)?,
            _ => None,
        };
        text.ok_or(refusal)
    }

    fn format_time(&self, value: &Scalar, pattern: &str) -> Result<Option<Scalar>> {
        let (mut parts, mut rest) = (Vec::new(), pattern);
        while let Some(first) = rest.chars().next() {
            let plain = match rest.strip_prefix('"') {
                Some(quoted) => quoted.split_once('"').filter(|it| !it.0.contains('\\')),
                None => (!first.is_alphanumeric() && first != '\\').then(|| rest.split_at(first.len_utf8())),
            };
            let (part, after) = match plain {
                Some((text, after)) => (Scalar::text(text), after),
                None => {
                    let unfilled = rest.strip_prefix("FM").or(rest.strip_prefix("fm"));
                    let start = unfilled.unwrap_or(rest);
                    let starts =
                        |code: &str| start.get(..code.len()).is_some_and(|it| it.eq_ignore_ascii_case(code));
                    let is_other =
                        |name: &str| OTHER_CODES.iter().any(|it| it.len() > name.len() && starts(it));
                    let Some(&(name, code)) = CODES.iter().find(|it| starts(it.0) && !is_other(it.0)) else {
                        return Ok(None);
                    };
                    let (written, after) = start.split_at(name.len());
                    let Some(part) = self.coded(value, code, written, unfilled.is_none())? else {
                        return Ok(None);
                    };
                    (part, after)
                }
            };
            parts.push(part);
            rest = after;
        }
        // A pattern without a field would not give NULL for NULL.
        Ok(parts
            .iter()
            .any(|it| it.as_constant().is_none())
            .then(|| Scalar::call(Operation::Concatenate, parts, Type::Text)))
    }

    fn coded(&self, value: &Scalar, code: Code, written: &str, fills: bool) -> Result<Option<Scalar>> {
        let field = |field| Scalar::call(Operation::Extract(field), [value.clone()], Type::Integer);
        let with = |left, operator, right| {
            Scalar::call(Operation::Arithmetic(operator), [left, Scalar::integer(right)], Type::Integer)
        };
        let digits = |number: Scalar, count: i64| {
            let text = number.cast(Type::Text);
            let zeros = Scalar::call(
                Operation::Concatenate,
                [Scalar::text("0".repeat(count as usize - 1)), text.clone()],
                Type::Text,
            );
            if fills && count > 1 {
                Scalar::function(Function::Right, [zeros, Scalar::integer(count)], Type::Text)
            } else {
                text
            }
        };
        let (is_upper, is_lower) = (written == written.to_uppercase(), written == written.to_lowercase());
        let is_title = written[1..] == written[1..].to_lowercase();
        let chosen = |names: Vec<String>, number| {
            let cased = |it: String| {
                Value::String(if is_upper {
                    it.to_uppercase()
                } else if is_lower {
                    it.to_lowercase()
                } else {
                    it
                })
            };
            let names = Scalar::constant(
                Value::List(names.into_iter().map(cased).collect()),
                Type::Array(Type::Text.into()),
            );
            Scalar::function(Function::Element, [names, number], Type::Text)
        };
        let is_of_clock = matches!(
            code,
            Code::HourOfTwelve
                | Code::Meridiem
                | Code::Number(Field::Hour | Field::Minute | Field::Second, _)
        );
        Ok(Some(match code {
            _ if value.kind == Type::Time && !is_of_clock => return Ok(None),
            Code::Name(number, names) if is_upper || is_title => {
                let width = if fills { LONGEST_NAME } else { 0 };
                chosen(names.split(' ').map(|it| format!("{it:width$}")).collect(), field(number))
            }
            Code::ShortName(number, names) if is_upper || is_title => {
                chosen(names.split(' ').map(|it| it[..3].to_owned()).collect(), field(number))
            }
            _ if !is_upper && !is_lower => return Ok(None),
            Code::Number(Field::Year, 2) => digits(with(field(Field::Year), Arithmetic::Remainder, 100), 2),
            Code::Number(number, count) => digits(field(number), count),
            Code::HourOfTwelve => digits(
                with(
                    with(with(field(Field::Hour), Arithmetic::Add, 11), Arithmetic::Remainder, 12),
                    Arithmetic::Add,
                    1,
                ),
                2,
            ),
            Code::DayFromSunday => digits(with(field(Field::DayOfWeek), Arithmetic::Add, 1), 1),
            Code::Meridiem => chosen(
                vec!["AM".into(), "PM".into()],
                with(with(field(Field::Hour), Arithmetic::Divide, 12), Arithmetic::Add, 1),
            ),
            Code::Name(..) | Code::ShortName(..) => return Ok(None),
        }))
    }

    /// Nines before the point, the last of which may be a zero, and nines or zeros after it.
    fn format_number(&self, value: Scalar, pattern: &str) -> Result<Option<Scalar>> {
        let (whole, fraction) = pattern.split_once(['.', 'D']).unwrap_or((pattern, ""));
        let nines = whole.strip_suffix('0').unwrap_or(whole);
        let is_known = (1..=18).contains(&whole.len())
            && nines.chars().all(|it| it == '9')
            && fraction.chars().all(|it| "09".contains(it));
        let (digits @ Digits::Exactly(_), true) =
            (Digits::exactly(fraction.len() as u32), is_known && !pattern.ends_with(['.', 'D']))
        else {
            return Ok(None);
        };
        if pattern.contains('D')
            && !self
                .catalog
                .servers
                .evaluate("to_char(0.5, '0D0')", value.at)?
                .is_some_and(|it| it.contains('.'))
        {
            return Ok(None);
        }
        let number = self.convert(value, &Type::Numeric(digits))?;
        let size = Scalar::function(Function::Abs, [number.clone()], number.kind.clone());
        let below = |limit| size.clone().compared(Comparison::Less, Scalar::integer(limit));
        let text = |function, arguments: Vec<Scalar>| Scalar::function(function, arguments, Type::Text);
        let plain = number.clone().cast(Type::Text);
        let mut cases = Vec::new();
        if nines == whole {
            cases.extend([
                below(1),
                text(Function::Replace, vec![plain.clone(), Scalar::text("0."), Scalar::text(".")]),
            ]);
        }
        let hashes = Scalar::text(pattern.replace(['0', '9'], "#").replace('D', "."));
        let negative = Scalar::call(Operation::Concatenate, [Scalar::text("-"), hashes.clone()], Type::Text);
        let sign = |comparison| number.clone().compared(comparison, Scalar::integer(0));
        cases.extend([
            below(10_i64.pow(whole.len() as u32)),
            plain,
            sign(Comparison::Less),
            negative,
            sign(Comparison::Greater),
            hashes,
            Scalar::null(Type::Text),
        ]);
        let width = Scalar::integer(pattern.len() as i64 + 1);
        Ok(Some(text(
            Function::Lpad,
            vec![Scalar::call(Operation::Case, cases, Type::Text), width, Scalar::text(" ")],
        )))
    }
}

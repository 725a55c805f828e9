//! Which cells are numbers.

use crate::value::{Value, exact_number};

const GROUPING: [char; 7] = [',', '.', ' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// What is known of a file's decimal mark.
#[derive(Clone, Copy, PartialEq)]
pub enum Marks {
    /// By the script. Only then may thousands be set apart.
    Given(char),
    Point,
    Comma,
    Unknown,
}

/// None if it is a number whose value depends on what the marks mean.
pub fn read(cell: String, marks: Marks) -> Option<Value> {
    let number = |plain: &str| exact_number(plain).unwrap_or_else(|| Value::String(plain.to_owned()));
    // Typeset numbers have a minus sign of their own, and spaces that do not break.
    if cell.contains(['−', '\u{a0}', '\u{202f}']) {
        let typed = cell.replace('−', "-");
        let is_grouped = typed.contains(['\u{a0}', '\u{202f}']);
        return match plain(&typed, '.').or_else(|| plain(&typed, ',')) {
            Some(plain) if is_grouped => Some(number(&plain)),
            Some(_) => read(typed, marks),
            None => Some(Value::String(cell)),
        };
    }
    if !cell.starts_with(|it: char| it.is_ascii_digit() || it == '-') {
        return Some(Value::String(cell));
    }
    let (by_point, by_comma) = (plain(&cell, '.'), plain(&cell, ','));
    let found = match marks {
        _ if by_point.is_none() && by_comma.is_none() => return Some(Value::String(cell)),
        Marks::Given('.') => by_point,
        Marks::Given(_) => by_comma,
        // Such as a phone number or an IP address.
        _ if !cell.contains(',') && by_point.as_ref().is_none_or(|it| *it != cell && !it.contains('.')) => {
            return Some(Value::String(cell));
        }
        Marks::Point => by_point.filter(|it| *it == cell),
        Marks::Comma => by_comma.filter(|it| it.len() == cell.len() || cell.contains(',')),
        Marks::Unknown => by_point.filter(|it| *it == cell && by_comma.is_none_or(|it| it == cell)),
    };
    found.map(|plain| number(&plain))
}

pub fn is_plain(cell: &str) -> bool {
    plain(cell, '.').is_some_and(|it| it == cell)
}

/// The only one under which the cell is a number with a fraction.
pub fn decimal_mark(cell: &str) -> Option<char> {
    match (plain(cell, '.'), plain(cell, ',')) {
        (Some(number), None) if number.contains('.') => Some('.'),
        (None, Some(number)) if number.contains('.') => Some(','),
        _ => None,
    }
}

/// The cell with a decimal point and no other marks, if it is a number under this decimal mark.
fn plain(cell: &str, decimal: char) -> Option<String> {
    let are_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    let (mantissa, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once(decimal).map_or((mantissa, None), |it| (it.0, Some(it.1)));
    // Codes such as 12E3 are no numbers.
    let is_exponent = exponent.get(1..).is_none_or(|power| match power.strip_prefix(['+', '-']) {
        Some(digits) => whole.len() == 1 && are_digits(digits),
        None => whole.len() == 1 && are_digits(power) && fraction.is_some(),
    });
    let mark = whole.chars().find(|it| GROUPING.contains(it));
    let mut groups = whole.split(|it| Some(it) == mark);
    let first = groups.next()?;
    let is_whole = are_digits(first)
        && (whole == "0" || !first.starts_with('0'))
        && (mark.is_none() || first.len() <= 3)
        && groups.all(|group| group.len() == 3 && are_digits(group));
    (is_whole && is_exponent && fraction.is_none_or(are_digits))
        .then(|| cell.replace(|it| Some(it) == mark, "").replace(decimal, "."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_number_would_change_stays_text() {
        for cell in [
            "007",
            "00.5",
            "+49",
            "12E3",
            "9223372036854775808",
            "1.2.3",
            "192.168.100.200",
            "555 123",
            "-",
            "1.",
        ] {
            assert_eq!(read(cell.into(), Marks::Point), Some(Value::String(cell.into())));
        }
    }

    #[test]
    fn marks_are_read_only_where_their_meaning_is_known() {
        let float = |number| Some(Value::Float(number));
        for (cell, marks, expected) in [
            ("-1.50", Marks::Point, float(-1.5)),
            ("−1.5", Marks::Point, float(-1.5)),
            ("1\u{a0}234,5", Marks::Unknown, float(1234.5)),
            ("1.5E-7", Marks::Point, float(1.5e-7)),
            ("1.234", Marks::Point, float(1.234)),
            ("1,234", Marks::Point, None),
            ("1,5", Marks::Point, None),
            ("1.234", Marks::Unknown, None),
            ("1.5", Marks::Unknown, float(1.5)),
            ("12", Marks::Unknown, Some(Value::Integer(12))),
            ("1.234,5", Marks::Comma, float(1234.5)),
            ("1.234", Marks::Comma, None),
            ("1.234", Marks::Given(','), Some(Value::Integer(1234))),
            ("1,234.5", Marks::Given('.'), float(1234.5)),
            ("1.5", Marks::Given(','), None),
        ] {
            assert_eq!(read(cell.into(), marks), expected, "{cell}");
        }
    }
}

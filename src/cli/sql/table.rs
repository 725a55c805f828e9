//! Rows as an aligned table, for a terminal.

use unicode_width::UnicodeWidthStr;

use crate::sql::{Output, Row};

pub fn count(rows: usize) -> String {
    format!("{rows} {}", if rows == 1 { "row" } else { "rows" })
}

pub fn draw<'a>(columns: &[Output], rows: impl Iterator<Item = &'a Row>) -> String {
    let cells = |row: &Row| {
        Vec::from_iter(
            columns.iter().zip(row).map(|(column, value)| visible(&column.text(value).unwrap_or_default())),
        )
    };
    let mut lines = vec![Vec::from_iter(columns.iter().map(|it| visible(&it.name)))];
    lines.extend(rows.map(cells));
    let width = |index: usize| lines.iter().map(|line| line[index].width()).max().unwrap_or_default();
    let widths = Vec::from_iter((0..columns.len()).map(width));
    let aligned = |line: &Vec<String>| {
        let cells = line.iter().zip(columns).zip(&widths).map(|((text, column), width)| {
            let padding = " ".repeat(width - text.width());
            if column.is_number() { format!(" {padding}{text} ") } else { format!(" {text}{padding} ") }
        });
        format!("{}\n", Vec::from_iter(cells).join("|").trim_end_matches(' '))
    };
    let rule = Vec::from_iter(widths.iter().map(|width| "-".repeat(width + 2))).join("+");
    format!("{}{rule}\n{}", aligned(&lines[0]), String::from_iter(lines[1..].iter().map(aligned)))
}

/// A value must not move the cursor, nor turn the rest of its line around.
fn visible(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            true => shown.extend(letter.escape_default()),
            false => shown.push(letter),
        }
    }
    shown
}

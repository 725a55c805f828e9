//! Cells that a spreadsheet shows as they are.

/// Puts a `'` in front of text that a spreadsheet would take for a formula, and says whether it did.
pub fn guard(text: &mut String) -> bool {
    let is_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula {
        text.insert(0, '\'');
    }
    is_formula
}

/// In some locales a spreadsheet splits at semicolons, and a formula could follow one.
pub fn needs_quotes(text: &str) -> bool {
    text.is_empty() || text.contains([',', '"', '\n', '\r', ';', '\t'])
}

pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

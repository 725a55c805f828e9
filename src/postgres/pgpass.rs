//! libpq's password file.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// The password of the first line that matches host, port, database and user.
pub fn find(file: &Path, wanted: [&str; 4]) -> Option<String> {
    if std::fs::metadata(file).ok()?.permissions().mode() & 0o077 != 0 {
        tracing::warn!("{} is ignored, as others may read it (chmod 600 it)", file.display());
        return None;
    }
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().filter(|line| !line.starts_with('#')).map(fields).find_map(|fields| {
        let matches = fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted);
        fields.get(4).filter(|_| matches).cloned()
    })
}

fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field) = (Vec::new(), String::new());
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => field.extend(characters.next()),
            ':' => fields.push(std::mem::take(&mut field)),
            other => field.push(other),
        }
    }
    fields.push(field);
    fields
}

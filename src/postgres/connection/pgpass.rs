//! libpq's password file.

use std::fs::Metadata;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// The password of the first line that matches host, port, database and user.
pub fn find(file: &Path, wanted: [&str; 4]) -> Option<String> {
    if std::fs::metadata(file).ok().filter(Metadata::is_file)?.permissions().mode() & 0o077 != 0 {
        tracing::warn!("{} is ignored, as others may read it (chmod 600 it)", file.display());
        return None;
    }
    // A comment in another encoding must not hide the other lines.
    let bytes = std::fs::read(file).ok()?;
    let text = String::from_utf8_lossy(&bytes);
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

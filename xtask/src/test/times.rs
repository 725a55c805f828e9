//! How long each test took, from the lines that the test binaries print.

use std::fs;
use std::path::Path;

use anyhow::Result;

/// Seconds and name.
#[derive(Default)]
pub struct Times(Vec<(f64, String)>);

impl Times {
    /// Takes a line such as `test rows::a_name ... ok <1.234s>`, and passes over any other.
    pub fn note(&mut self, line: &str) {
        let time = || {
            let (name, outcome) = line.strip_prefix("test ")?.split_once(" ... ")?;
            Some((outcome.split_once('<')?.1.strip_suffix("s>")?.parse().ok()?, name.to_owned()))
        };
        self.0.extend(time());
    }

    /// Writes all to `path`, and prints the slowest.
    pub fn report(mut self, path: &Path) -> Result<()> {
        self.0.sort_by(|a, b| b.0.total_cmp(&a.0));
        let lines = Vec::from_iter(self.0.iter().map(|(seconds, name)| format!("{seconds:7.1} s  {name}\n")));
        fs::write(path, lines.concat())?;
        eprint!(
            "The slowest tests, of those in {}:\n{}",
            path.display(),
            lines[..lines.len().min(5)].concat()
        );
        Ok(())
    }
}

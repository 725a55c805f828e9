//! What failed tests printed, kept for the end of the run. A long log is often read by its last lines alone.

#[derive(Default)]
pub struct Failures {
    report: String,
    is_in_report: bool,
}

impl Failures {
    /// Keeps the lines from a test binary's `failures:` up to its `test result:`.
    pub fn note(&mut self, line: &str) {
        self.is_in_report = line == "failures:" || self.is_in_report && !line.starts_with("test result:");
        if self.is_in_report {
            self.report.extend([line, "\n"]);
        }
    }

    pub fn repeat(&self) {
        eprint!("{}", self.report);
    }
}

mod authority;
mod browser;
mod graph;
#[cfg(feature = "kafka")]
mod kafka;
pub mod oracle;
pub mod pool;
mod process;
mod prometheus;
pub mod samples;
mod world;

pub use authority::Authority;
pub use browser::Browser;
pub use graph::Graph;
#[cfg(feature = "kafka")]
pub use kafka::{Brokers, Sent};
pub use process::{Daemon, Output, run, walgraph};
pub use prometheus::{Prometheus, promtool};
pub use world::World;
pub use xtask::Proxy;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Only ever reached by a test that fails.
pub const PATIENCE: Duration = Duration::from_secs(300);

/// For what no server announces.
#[track_caller]
pub fn until(what: &str, mut happened: impl FnMut() -> bool) {
    let began = Instant::now();
    while !happened() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// Status and body.
pub fn http_get(url: &str) -> Result<(u16, String), ureq::Error> {
    let mut response = ureq::get(url).config().proxy(None).http_status_as_error(false).build().call()?;
    Ok((response.status().as_u16(), response.body_mut().read_to_string()?))
}

/// It lasts as long as the handle.
pub fn file_with(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

/// One of the project's own.
pub fn read_file(path: &str) -> String {
    std::fs::read_to_string(xtask::repository().join(path)).unwrap()
}

/// All files in a folder and its subfolders.
pub fn files_under(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

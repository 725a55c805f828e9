//! A server's folder.

use std::path::Path;

use anyhow::Result;
use tempfile::TempDir;

/// It goes when it is dropped. So a server declares its process before it, which then ends first.
pub fn home_for(server: &str) -> Result<TempDir> {
    home_in(&std::env::temp_dir(), server)
}

/// The same in a file system without a disk, where there is a roomy one. It spares the waits for `fsync`.
pub fn home_in_memory(server: &str) -> Result<TempDir> {
    const ROOM: u64 = 4 << 30;
    let memory = Path::new("/dev/shm");
    match rustix::fs::statvfs(memory) {
        Ok(it) if it.f_bavail * it.f_frsize > ROOM => home_in(memory, server),
        _ => home_for(server),
    }
}

fn home_in(parent: &Path, server: &str) -> Result<TempDir> {
    Ok(tempfile::Builder::new().prefix(&format!("walgraph-{server}-")).tempdir_in(parent)?)
}

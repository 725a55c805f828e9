//! A server's folder and its ports.

use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result};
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

/// From below the range that the kernel hands out, or another socket could get it before its server is up.
pub fn free_port() -> Result<u16> {
    const PORTS: Range<u32> = 10_000..32_000;
    static GIVEN: AtomicU32 = AtomicU32::new(0);
    // Processes that run side by side start far apart.
    let (first, count) = (std::process::id() % 22 * 1000, PORTS.end - PORTS.start);
    let mut ports =
        PORTS.map(|_| (PORTS.start + (first + GIVEN.fetch_add(1, Ordering::Relaxed)) % count) as u16);
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).context("no port is free")
}

pub fn is_open(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

//! Loopback ports for servers. They are reserved, because a server may open its port many seconds after the port was chosen.

use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};

/// These lie below the kernel's ephemeral ports, which a client's socket could get before the server is up.
const RANGE: Range<u16> = 10_000..32_000;
const BLOCK: u16 = 100;

/// Gives ports that no other `Ports` gives, in this process or another.
pub struct Ports {
    /// A block of ports belongs to whoever listens on its first one. The kernel frees that however the process ends.
    reservations: Vec<TcpListener>,
    unused: Range<u16>,
}

impl Ports {
    pub const fn none() -> Self {
        Self { reservations: Vec::new(), unused: 0..0 }
    }

    pub fn take(&mut self) -> Result<u16> {
        loop {
            match self.unused.find(|&port| listen(port).is_some()) {
                Some(port) => return Ok(port),
                None => self.reserve_block()?,
            }
        }
    }

    fn reserve_block(&mut self) -> Result<()> {
        let free = RANGE.step_by(BLOCK.into()).find_map(|first| Some((first, listen(first)?)));
        let (first, reservation) = free.with_context(|| format!("no port of {RANGE:?} is free"))?;
        self.reservations.push(reservation);
        self.unused = first + 1..first + BLOCK;
        Ok(())
    }
}

/// A port that stays reserved until this process ends.
pub fn free_port() -> Result<u16> {
    static PORTS: Mutex<Ports> = Mutex::new(Ports::none());
    PORTS.lock().unwrap_or_else(PoisonError::into_inner).take()
}

pub fn is_open(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

fn listen(port: u16) -> Option<TcpListener> {
    TcpListener::bind(("127.0.0.1", port)).ok()
}

//! Connections to PostgreSQL: their addresses, TLS, login, time limits and errors.

pub mod address;
pub mod backend;
mod conninfo;
mod driver;
pub mod errors;
mod pgpass;
pub mod session;
pub mod socket;
mod tls;
pub mod wire;

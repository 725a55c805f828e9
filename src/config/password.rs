//! A server's password. One in a file is read for each connection, so that it can be rotated with no restart.

use std::path::{Path, PathBuf};

use super::read_text;
use crate::error::{Error, Kind, Result};
use crate::value::HashKey;

/// Not `Debug`.
#[derive(Clone)]
pub enum Password {
    Fixed(String),
    InFile(PathBuf),
}

impl Password {
    /// Fails at once if the file cannot be read.
    pub fn in_file(path: &Path) -> Result<Self> {
        read_password(path).map(|_| Self::InFile(path.to_owned()))
    }

    pub fn get(&self) -> Result<String> {
        match self {
            Self::Fixed(password) => Ok(password.clone()),
            // The file was there at the start, so it is most likely being replaced.
            Self::InFile(path) => {
                read_password(path).map_err(|error| Error { kind: Kind::Unauthorized, ..error })
            }
        }
    }

    /// Makes the refusal of a fixed password final: only a restart can bring another.
    pub fn judge(&self, error: Error) -> Error {
        match (self, error.kind) {
            (Self::Fixed(_), Kind::Unauthorized) => Error { kind: Kind::Refused, ..error },
            _ => error,
        }
    }
}

/// A password on the first line of a file, as secrets are usually mounted.
pub fn read_password(path: &Path) -> Result<String> {
    Ok(read_text(path)?.lines().next().unwrap_or_default().to_owned())
}

/// The key for the mapping's `hash`, on the first line of a file.
pub fn read_hash_key(path: &Path) -> Result<HashKey> {
    match read_password(path)? {
        secret if secret.is_empty() => Err(Kind::Usage
            .because(format!("the first line of the hash_key_file {} is empty", path.display()))
            .remedy("put a long random text there, such as that of `openssl rand -hex 32`")),
        // A space that nobody sees would change every hash.
        secret if secret.trim() != secret => Err(Kind::Usage
            .because(format!(
                "the first line of the hash_key_file {} begins or ends with a space",
                path.display()
            ))
            .remedy("remove that space")),
        secret => Ok(HashKey::new(secret.as_bytes())),
    }
}

//! The keyed hash that stands in for a value which must not leave the source.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::{ValueType, array, unpadded};

/// Not `Debug`, and never stored.
#[derive(Clone)]
pub struct HashKey(Hmac<Sha256>);

impl HashKey {
    pub fn new(secret: &[u8]) -> Self {
        Self(Hmac::new_from_slice(secret).expect("HMAC takes a key of any length"))
    }

    /// A text that tells this key from others. It is stored with the plan, so that a new key has the rows read again.
    pub fn id(&self) -> String {
        self.hex(b"\0walgraph key id")[..16].to_owned()
    }

    /// Hashes a value in PostgreSQL's text form. The result is of the type [`ValueType::hashed`].
    pub fn hash(&self, value_type: &ValueType, text: &[u8]) -> String {
        match value_type {
            ValueType::Array { element, delimiter } => {
                let items = array::items(text, *delimiter);
                format!("{{{}}}", Vec::from_iter(items.iter().map(|item| self.hash(element, item))).join(","))
            }
            ValueType::Padded => self.hex(unpadded(text)),
            _ => self.hex(text),
        }
    }

    fn hex(&self, text: &[u8]) -> String {
        hex::encode(self.0.clone().chain_update(text).finalize().into_bytes())
    }
}

impl ValueType {
    /// The type of a hashed column. An array is hashed element by element, so that its elements can still be matched.
    pub fn hashed(&self) -> Self {
        match self {
            Self::Array { .. } => Self::Array { element: Box::new(Self::Text), delimiter: ',' },
            _ => Self::Text,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second test case of RFC 4231.
    const HMAC: &str = "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";

    #[test]
    fn a_value_is_hashed_alike_alone_with_padding_and_in_an_array() {
        let (key, text) = (HashKey::new(b"Jefe"), "what do ya want for nothing?");
        assert_eq!(key.hash(&ValueType::Text, text.as_bytes()), HMAC);
        assert_eq!(key.hash(&ValueType::Padded, format!("{text}  ").as_bytes()), HMAC);
        let array = ValueType::Array { element: Box::new(ValueType::Text), delimiter: ',' };
        assert_eq!(key.hash(&array, format!("{{NULL,\"{text}\"}}").as_bytes()), format!("{{{HMAC}}}"));
        assert_ne!(key.id(), HashKey::new(b"jefe").id());
    }
}

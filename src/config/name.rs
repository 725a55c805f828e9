use std::fmt;

/// Names an instance's slot, publication and checkpoint. It is safe unquoted in a replication command.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct InstanceName(String);

impl InstanceName {
    pub const RULE: &str =
        "1 to 63 lower-case letters, digits and underscores, as PostgreSQL demands of a slot";

    pub fn new(name: String) -> Option<Self> {
        let allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
        ((1..=63).contains(&name.len()) && name.bytes().all(allowed)).then_some(Self(name))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for InstanceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

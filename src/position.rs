//! Places in the log, and which transactions a snapshot holds.

use std::cell::Cell;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Lsn(pub u64);

impl fmt::Display for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:X}/{:X}", self.0 >> 32, self.0 as u32)
    }
}

impl FromStr for Lsn {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let half = |digits| u32::from_str_radix(digits, 16).ok().map(u64::from);
        let lsn = text.split_once('/').and_then(|(high, low)| Some(half(high)? << 32 | half(low)?));
        lsn.map(Self).ok_or_else(|| format!("{text:?} is not a WAL position"))
    }
}

impl From<Lsn> for String {
    fn from(lsn: Lsn) -> Self {
        lsn.to_string()
    }
}

impl TryFrom<String> for Lsn {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// The furthest point in the source's log that anything written by this instance came from. It can be past the
/// checkpoint, because of half a window, a snapshot, or a row that was looked up.
#[derive(Default)]
pub struct HighWaterLsn(Cell<Lsn>);

impl HighWaterLsn {
    pub fn get(&self) -> Lsn {
        self.0.get()
    }

    /// Raises the high-water LSN. This must come before anything from that far in the log is written.
    pub fn extend(&self, lsn: Lsn) {
        self.0.update(|reach| reach.max(lsn));
    }

    /// Resets the high-water LSN when every table is to be read again, since the log may now end earlier.
    pub fn forget(&self) {
        self.0.take();
    }
}

/// A transaction id as the log has it: 32 bits that wrap around.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Xid(pub u32);

impl Xid {
    pub fn precedes(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() < 0
    }
}

/// A committed transaction of the source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transaction {
    /// Where its commit record starts.
    pub commit: Lsn,
    pub xid: Xid,
    /// The commit time by the source's clock, in microseconds since 1970.
    pub committed_at: i64,
}

/// How far the graph has got.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Every transaction that committed before this is in the graph.
    pub lsn: Lsn,
    /// The last of those transactions. A source that was restored to an earlier point does not have it.
    pub last: Option<Transaction>,
    pub partial: Option<Partial>,
    /// The graph has all that was committed up to this time, by the source's clock.
    pub current_at: i64,
}

/// A transaction too large for one window, whose first changes are in the graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Partial {
    pub commit: Lsn,
    pub changes: u64,
}

/// The transactions that a snapshot sees.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Visibility {
    /// The snapshot's `xmax`: this transaction and all later ones had not finished.
    pub next: Xid,
    pub running: Vec<Xid>,
}

impl Visibility {
    pub fn sees(&self, xid: Xid) -> bool {
        xid.precedes(self.next) && !self.running.contains(&xid)
    }
}

/// The transactions of the log that a snapshot holds.
///
/// Commits do not become visible in the order of the log, so no single position divides what an ordinary
/// snapshot holds from what it lacks. A new slot's snapshot would, but it waits for every open writer in the
/// cluster and needs a free slot each time.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Baseline {
    pub visibility: Visibility,
    /// Nothing that commits from here on is in the snapshot.
    pub until: Lsn,
}

impl Baseline {
    pub fn holds(&self, transaction: &Transaction) -> bool {
        transaction.commit < self.until && self.visibility.sees(transaction.xid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_reads_back_from_its_text() {
        assert_eq!("1A/B374D848".parse(), Ok(Lsn(0x1A_B374_D848)));
        assert_eq!(Lsn(0x1A_0000_0010).to_string(), "1A/10");
    }

    #[test]
    fn visibility_holds_across_the_wraparound() {
        let visibility = Visibility { next: Xid(10), running: vec![Xid(u32::MAX - 1)] };
        let seen = [u32::MAX - 2, u32::MAX - 1, 9, 10, 11].map(|xid| visibility.sees(Xid(xid)));
        assert_eq!(seen, [true, false, true, false, false]);
    }
}

//! Zone serials. They have no `Ord`, so that only RFC 1982 comparisons compile.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The serial of an SOA record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Serial(pub u32);

impl Serial {
    /// RFC 1982 §3.2. Of two serials exactly 2³¹ apart, neither is newer.
    pub fn is_newer_than(self, other: Self) -> bool {
        (1..1 << 31).contains(&self.0.wrapping_sub(other.0))
    }

    /// The newer of the two, or `self` when neither is.
    pub fn or_newer(self, other: Self) -> Self {
        if other.is_newer_than(self) {
            other
        } else {
            self
        }
    }

    /// The following serial. Zero is skipped, as RFC 1982 §7 advises.
    pub fn next(self) -> Self {
        Self(self.0.wrapping_add(1).max(1))
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Serial {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smaller_number_can_be_newer() {
        assert!(Serial(1_158_658_354).is_newer_than(Serial(4_000_000_000)));
        assert!(!Serial(4_000_000_000).is_newer_than(Serial(1_158_658_354)));
        assert!(Serial(u32::MAX).next().is_newer_than(Serial(u32::MAX)));
    }

    #[test]
    fn equal_and_opposite_serials_are_not_newer() {
        assert!(!Serial(7).is_newer_than(Serial(7)));
        assert!(!Serial(1 << 31).is_newer_than(Serial(0)));
        assert!(!Serial(0).is_newer_than(Serial(1 << 31)));
    }
}

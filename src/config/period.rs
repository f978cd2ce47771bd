//! Lengths of time as people write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::de::{Deserialize, Deserializer, Error, Visitor};

const MAX_SECONDS: u32 = (1 << 31) - 1;
const UNITS: [(char, u32); 5] = [
    ('w', 604_800),
    ('d', 86_400),
    ('h', 3600),
    ('m', 60),
    ('s', 1),
];

/// Whole seconds, at most 2³¹ − 1 like a TTL (RFC 2181 §8): `3600`, `"1h"` or `"1d12h"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub u32);

impl Period {
    pub const fn hours(hours: u32) -> Self {
        Self(hours * 3600)
    }

    pub const fn days(days: u32) -> Self {
        Self::hours(days * 24)
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        if text.is_empty() {
            return None;
        }
        let mut seconds: u32 = 0;
        // Each part ends with its unit. The last may have none, and is then in seconds.
        for part in text.split_inclusive(|c: char| c.is_ascii_alphabetic()) {
            let (number, size) = match UNITS.iter().find(|(unit, _)| part.ends_with(*unit)) {
                Some(&(unit, size)) => (part.strip_suffix(unit)?, size),
                None => (part, 1),
            };
            let number: u32 = number.trim().parse().ok()?;
            seconds = seconds.checked_add(number.checked_mul(size)?)?;
        }
        if seconds > MAX_SECONDS {
            return None;
        }
        Some(Self(seconds))
    }
}

impl From<Period> for Duration {
    fn from(period: Period) -> Self {
        Self::from_secs(period.0.into())
    }
}

impl FromStr for Period {
    type Err = PeriodError;

    fn from_str(text: &str) -> Result<Self, PeriodError> {
        Self::parse(text).ok_or_else(|| PeriodError(text.to_owned()))
    }
}

/// In the largest unit up to days that divides it.
impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (unit, size) in UNITS {
            if unit != 'w' && self.0.is_multiple_of(size) {
                return write!(f, "{}{unit}", self.0 / size);
            }
        }
        write!(f, "{}s", self.0)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct PeriodVisitor;
        impl Visitor<'_> for PeriodVisitor {
            type Value = Period;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number of seconds, or a text like \"90m\", \"4h\" or \"14d\"")
            }

            fn visit_i64<E: Error>(self, seconds: i64) -> Result<Period, E> {
                self.visit_str(&seconds.to_string())
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Period, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_any(PeriodVisitor)
    }
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0:?} is not a length of time; write seconds from 0 to 2147483647, or a value like 90m, 4h \
     or 14d"
)]
pub struct PeriodError(String);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_add_up_and_nonsense_is_refused() {
        let seconds = |text: &str| text.parse::<Period>().ok().map(|period| period.0);
        assert_eq!(seconds("1d12H"), Some(129_600));
        assert_eq!(seconds("300"), Some(300));
        for text in ["", "h", "-1", "1y", "2147483648", "1ä"] {
            assert_eq!(seconds(text), None, "{text}");
        }
    }
}

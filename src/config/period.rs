//! Lengths of time as people write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::de::{Deserialize, Deserializer, Error, Visitor};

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

    fn checked(seconds: impl TryInto<i32>) -> Option<Self> {
        u32::try_from(seconds.try_into().ok()?).ok().map(Self)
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
        let part = |part: &str| {
            let unit = UNITS.iter().find(|(unit, _)| part.ends_with(*unit));
            let number = &part[..part.len() - usize::from(unit.is_some())];
            let number: u32 = number.trim().parse().ok()?;
            Some(u128::from(number) * u128::from(unit.map_or(1, |unit| unit.1)))
        };
        let lower = text.trim().to_ascii_lowercase();
        let parts = lower.split_inclusive(|c: char| c.is_ascii_alphabetic());
        let seconds: Option<u128> = parts.map(part).sum();
        let period = seconds
            .filter(|_| !lower.is_empty())
            .and_then(Self::checked);
        period.ok_or_else(|| PeriodError(text.to_owned()))
    }
}

/// In the largest unit up to days that divides it.
impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fitting = UNITS[1..]
            .iter()
            .find(|(_, size)| self.0.is_multiple_of(*size));
        let (unit, size) = fitting.unwrap_or(&UNITS[4]);
        write!(f, "{}{unit}", self.0 / size)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Reader;
        impl Visitor<'_> for Reader {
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
        deserializer.deserialize_any(Reader)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is no length of time; write seconds from 0 to 2147483647, or like 90m, 4h or 14d")]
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

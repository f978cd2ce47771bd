//! Days, years and months, all in UTC. A sum that overflows gives the first or last time.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Span, SpanRelativeTo, Timestamp};
use serde::Deserialize;

/// A length of time in a policy, in whole seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct PolicyDuration(u32);

impl PolicyDuration {
    pub const fn days(days: u32) -> Self {
        Self(days * 86_400)
    }

    pub fn seconds(self) -> u32 {
        self.0
    }

    pub fn after(self, start: Timestamp) -> Timestamp {
        add_seconds(start, self.0.into())
    }
}

impl TryFrom<String> for PolicyDuration {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let malformed =
            || format!("{text:?} is not a length of time; write it like \"5d\", \"36h\" or \"0s\"");
        let span: Span = text.parse().map_err(|_| malformed())?;
        let length = span
            .to_duration(SpanRelativeTo::days_are_24_hours())
            .map_err(|_| malformed())?;
        let seconds = u32::try_from(length.as_secs()).map_err(|_| malformed())?;
        Ok(Self(seconds))
    }
}

pub fn add_seconds(time: Timestamp, seconds: i64) -> Timestamp {
    let sum = time.checked_add(SignedDuration::from_secs(seconds));
    sum.unwrap_or_else(|_| end_of_time(seconds))
}

/// The same day and time in another year; 29 February becomes the 28th.
pub fn add_years(time: Timestamp, years: impl Into<i64>) -> Timestamp {
    let years = years.into();
    let sum = || {
        let span = Span::new().try_years(years)?;
        Offset::UTC.to_timestamp(Offset::UTC.to_datetime(time).checked_add(span)?)
    };
    sum().unwrap_or_else(|_| end_of_time(years))
}

/// The fewest whole years that lead from `start` past `end`.
pub fn years_to_pass(start: Timestamp, end: Timestamp) -> u32 {
    let year = |time| i32::from(Offset::UTC.to_datetime(time).year());
    let years = u32::try_from(year(end) - year(start)).unwrap_or(0);
    if add_years(start, years) <= end {
        years + 1
    } else {
        years
    }
}

fn end_of_time(direction: i64) -> Timestamp {
    if direction < 0 {
        return Timestamp::MIN;
    }
    // In whole seconds, as the store keeps times.
    Timestamp::from_second(Timestamp::MAX.as_second()).unwrap_or(Timestamp::MAX)
}

/// A calendar month, held as its first day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Month(Date);

impl Month {
    pub fn of(time: Timestamp) -> Self {
        Self(Offset::UTC.to_datetime(time).date().first_of_month())
    }

    pub fn times(self) -> std::ops::Range<Timestamp> {
        let start = Offset::UTC.to_timestamp(self.0.at(0, 0, 0, 0));
        let start = start.unwrap_or(Timestamp::MIN);
        start..add_seconds(start, i64::from(self.0.days_in_month()) * 86_400)
    }
}

impl FromStr for Month {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let first = format!("{text}-01").parse();
        first.map(Self).map_err(|_| "write a month like 2027-01")
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}-{:02}", self.0.year(), self.0.month())
    }
}

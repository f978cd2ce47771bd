//! Dates as registries and spreadsheets write them. Without an offset, a time is in UTC.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime;
use jiff::tz::Offset;

use super::cell::{ValueError, is_space};

/// The start of the year 9999, in Unix time.
const YEAR_9999: i64 = 253_370_764_800;

/// Reads a time, in whole seconds.
pub fn parse(text: &str) -> Result<Timestamp, ValueError> {
    let time = match text.parse::<Timestamp>() {
        Ok(time) => time,
        Err(_) => parse_loosely(text)?,
    };
    // A year before 1970 or after 9998 comes of a slip, like 0027 or 20027.
    let seconds = time.as_second();
    if !(0..YEAR_9999).contains(&seconds) {
        return Err(ValueError::Date);
    }
    Timestamp::from_second(seconds).map_err(|_| ValueError::Date)
}

/// Like [`parse`], but gives `None` for what databases write for a domain that never expires.
pub fn parse_expiry(text: &str) -> Result<Option<Timestamp>, ValueError> {
    let error = match parse(text) {
        Ok(time) => return Ok(Some(time)),
        Err(error) => error,
    };
    // The last day of 9999 is beyond what a `Timestamp` holds, so an earlier year stands in.
    let stand_in = parse(&text.replacen("9999", "9996", 1));
    let is_in_9999 = stand_in.is_ok_and(|time| Offset::UTC.to_datetime(time).year() >= 9995);
    if is_in_9999 || text.eq_ignore_ascii_case("infinity") || text.eq_ignore_ascii_case("never") {
        return Ok(None);
    }
    Err(error)
}

/// Reads what is no plain ISO 8601 time with an offset.
fn parse_loosely(text: &str) -> Result<Timestamp, ValueError> {
    let words = text.split(|c| is_space(c) || c == ',');
    let mut words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    words.pop_if(|word| matches!(*word, "UTC" | "GMT" | "Z" | "Uhr"));
    let text = words.join(" ");
    if let Ok(civil) = text.parse::<DateTime>() {
        // That also succeeds for a time with an offset, and drops the offset.
        if let Ok(with_offset) = text.parse::<Timestamp>() {
            return Ok(with_offset);
        }
        return Offset::UTC
            .to_timestamp(civil)
            .map_err(|_| ValueError::Date);
    }
    // The time of day begins with the first word that has a colon.
    let clock_start = words.iter().position(|word| word.contains(':'));
    let (day, clock) = words.split_at(clock_start.unwrap_or(words.len()));
    let (time, offset) = time_of_day(&clock.join(" ")).ok_or(ValueError::Date)?;
    let civil = date(&day.join(" "))?.to_datetime(time);
    offset.to_timestamp(civil).map_err(|_| ValueError::Date)
}

/// Every format that fits must give the same day.
fn date(text: &str) -> Result<Date, ValueError> {
    #[rustfmt::skip]
    const FORMATS: [&str; 14] = [
        "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%d. %m. %Y", "%d-%b-%Y",
        "%d %b %Y", "%d %B %Y", "%B %d %Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y",
    ];
    let readings = FORMATS.iter().filter_map(|f| Date::strptime(f, text).ok());
    let mut readings = readings.filter(|date| date.year() >= 1970);
    let first = readings.next().ok_or(ValueError::Date)?;
    if readings.any(|other| other != first) {
        return Err(ValueError::AmbiguousDate);
    }
    Ok(first)
}

fn time_of_day(text: &str) -> Option<(Time, Offset)> {
    #[rustfmt::skip]
    const FORMATS: [&str; 6] = [
        "%H:%M", "%H:%M:%S%.f", "%I:%M %p", "%I:%M:%S %p", "%H:%M:%S%.f %z", "%H:%M:%S%.f %:z",
    ];
    if text.is_empty() {
        return Some((Time::midnight(), Offset::UTC));
    }
    let parsed = FORMATS.iter().find_map(|f| strtime::parse(f, text).ok())?;
    let time = parsed.to_time().ok()?;
    Some((time, parsed.offset().unwrap_or(Offset::UTC)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn iso_german_and_whois_dates_name_the_same_moment() {
        let noon = [
            "2027-02-01T12:00:00Z",
            "2027-02-01T12:00:00.0Z",
            "2027-02-01T13:00:00+01:00",
            "2027-02-01 13:00:00+01",
            "2027-02-01 13:00:00 +0100",
            "2027-02-01 13:00:00+01:00 UTC",
            "2027-02-01 12:00",
            "01.02.2027 12:00",
            "1.2.2027, 12:00:00 Uhr",
            "01.02.27\u{a0}12:00",
            "01-Feb-2027 12:00:00 UTC",
        ];
        for text in noon {
            assert_eq!(
                parse(text).unwrap().to_string(),
                "2027-02-01T12:00:00Z",
                "{text}"
            );
        }
        for text in [
            "2027-01-31",
            "31.1.2027",
            "1/31/2027",
            "31/01/2027",
            "2027/01/31",
        ] {
            assert_eq!(
                parse(text).unwrap().to_string(),
                "2027-01-31T00:00:00Z",
                "{text}"
            );
        }
    }

    #[test]
    fn the_year_9999_means_no_expiry() {
        for text in [
            "9999-12-31",
            "9999-01-01",
            "9999-12-31T23:59:59.9999Z",
            "9999-12-31 23:59:59-08",
            "31.12.9999",
            "12/31/9999",
            "infinity",
        ] {
            assert_eq!(parse_expiry(text).unwrap(), None, "{text}");
        }
        assert!(parse_expiry("2027-01-31T12:00:00.9999Z").unwrap().is_some());
        assert!(parse_expiry("9999-13-31").is_err() && parse_expiry("9999").is_err());
    }

    #[test]
    fn a_date_with_two_readings_or_none_is_refused() {
        assert!(matches!(
            parse("01/02/2027"),
            Err(ValueError::AmbiguousDate)
        ));
        for text in [
            "30.02.2027",
            "46418",
            "0027-01-31",
            "1/2/27",
            "1.2.2027 12:00 CET",
        ] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}

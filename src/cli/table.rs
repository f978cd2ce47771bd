//! Text for people: tables, counts, times and changes.

use jiff::Timestamp;

use crate::dns::Name;
use crate::registry::Reasons;
use crate::zone::{ChangeKind, Effect};

/// Lays rows out in columns under a header.
pub fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = [header.map(str::to_owned)]
        .into_iter()
        .chain(rows)
        .collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths);
        let cells: Vec<_> = cells
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        cells.join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// `1 domain`, `2 domains`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(0) {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// The rough distance of `time` from `now`: `3 h ago`, `in 12 days`.
pub fn relative(time: Timestamp, now: Timestamp) -> String {
    let seconds = time.as_second() - now.as_second();
    let distance = match seconds.unsigned_abs() {
        s @ ..120 => format!("{s} s"),
        s @ ..7200 => format!("{} min", s / 60),
        s @ ..172_800 => format!("{} h", s / 3600),
        s => format!("{} days", s / 86_400),
    };
    match seconds {
        1.. => format!("in {distance}"),
        _ => format!("{distance} ago"),
    }
}

/// What happens to a domain, and why: `- müller.koeln  serverHold  (xn--mller-kva.koeln)`.
pub fn change_line(name: &Name, effect: Effect, reasons: Reasons) -> String {
    let why = change_reason(effect, reasons);
    let mut columns = match name.unicode() {
        Some(unicode) => vec![unicode, why, format!("({name})")],
        None => vec![name.to_string(), why],
    };
    columns.retain(|text| !text.is_empty());
    format!("{} {}", change_sign(effect.kind), columns.join("  "))
}

pub fn change_sign(kind: ChangeKind) -> char {
    match kind {
        ChangeKind::Added => '+',
        ChangeKind::Removed => '-',
        ChangeKind::Modified => '~',
    }
}

/// Empty if the reason is not known.
pub fn change_reason(effect: Effect, reasons: Reasons) -> String {
    match effect.kind {
        ChangeKind::Removed => reasons.to_string(),
        ChangeKind::Added if reasons.is_empty() => String::new(),
        ChangeKind::Added if reasons == Reasons::NOT_REGISTERED => "new".to_owned(),
        ChangeKind::Added => format!("no longer {reasons}"),
        ChangeKind::Modified => modification_text(effect),
    }
}

fn modification_text(effect: Effect) -> String {
    let mut parts = Vec::new();
    for (applies, text) in [
        (effect.moved, "nameservers"),
        (effect.gained_ds, "DS added"),
        (effect.lost_ds, "DS removed"),
        (effect.rekeyed, "DS changed"),
        (effect.glue, "glue"),
    ] {
        if applies {
            parts.push(text);
        }
    }
    if parts.is_empty() {
        return "TTL".to_owned();
    }
    parts.join(", ")
}

pub fn change_json(name: &Name, effect: Effect, reasons: Reasons) -> serde_json::Value {
    serde_json::json!({
        "name": name,
        "unicode": name.unicode(),
        "change": effect.kind,
        "reasons": reasons,
    })
}

//! CSV files of domains or of hosts.

mod header;
mod rows;

use super::cell::{self, ValueError, is_separator, trim, words};
use super::date;
use super::entry::Entry;
use super::stage::{Kind, Stage};
use crate::dns::Name;
use crate::input::{InputError, Lines, Place, Source};
use crate::registry::Statuses;
use crate::store::load::Table;
use header::{Column, Layout, is_header};
use rows::Rows;

/// What databases and people write for "nothing".
const NOTHING: [&str; 6] = ["-", "–", "NULL", "\\N", "n/a", "none"];

/// Where the header of a file is. Titles and a `sep=` line may stand before it.
pub struct Start {
    line: u64,
    delimiter: u8,
    /// Whether every column is known.
    pub is_certain: bool,
}

impl Start {
    /// Tries `text` as the header, with the delimiter that makes the most sense of it.
    pub fn find(text: &str, line: u64) -> Option<Self> {
        let split = |delimiter: u8| {
            let mut reader = rows::builder(delimiter).from_reader(text.as_bytes());
            let titles = reader.records().next()?.ok()?;
            let columns: Vec<_> = titles.iter().map(Column::of).collect();
            let known = columns.iter().filter(|&&c| c != Column::Unknown).count();
            let is_certain = known == columns.len();
            is_header(&columns).then_some((
                known,
                Self {
                    line,
                    delimiter,
                    is_certain,
                },
            ))
        };
        let delimiters = b"|\t;,".iter().filter(|&d| text.as_bytes().contains(d));
        let best = delimiters.filter_map(|&d| split(d)).max_by_key(|s| s.0);
        best.map(|(_, start)| start)
    }
}

pub fn read(source: Source, start: Start, stage: &mut Stage<'_>) -> Result<(), InputError> {
    stage.begin(&source.path, Kind::Csv);
    let mut lines = Lines::new(source);
    for _ in 1..start.line {
        lines.advance()?;
        // A row above the header would otherwise be dropped as a title.
        let mut cells = lines.text().split(char::from(start.delimiter));
        let first = cells.next().and_then(|text| cell::name(trim(text)).ok());
        if first.is_some_and(|name| stage.settings.zone_of(name.view()).is_some()) {
            let cause = format!("this row stands above the header in line {}", start.line);
            stage
                .faults
                .push(lines.place().bad_value(lines.text(), cause));
        }
    }
    let mut rows = Rows::new(lines, start.delimiter);
    rows.advance()?;
    let titles: Vec<_> = rows.cells.iter().map(trim).collect();
    let mut layout = layout(&titles, rows.place(), stage)?;
    let (mut first_domain, mut full_rows, mut short_rows) = (None, 0, 0);
    while !stage.faults.is_hopeless() && rows.advance()? {
        let unfinished = !rows.lines().has_line_end();
        let cells: Vec<_> = rows.cells.iter().map(trim).collect();
        let place = rows.place();
        if cells.iter().all(|cell| cell.is_empty()) {
            continue;
        }
        // Files that were joined have a header each.
        if !cells.iter().any(|cell| cell.contains('.'))
            && is_header(&cells.iter().map(|c| Column::of(c)).collect::<Vec<_>>())
        {
            layout = self::layout(&cells, place, stage)?;
            continue;
        }
        let (found, width) = (cells.len(), layout.columns.len());
        let cut_off = found < width && unfinished && full_rows > 0 && short_rows == 0;
        let advice = if cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            Some("put quotes around a cell that holds the delimiter")
        } else {
            (found < layout.needed || cut_off).then_some("add the others; is the file cut off?")
        };
        *(if found < width {
            &mut short_rows
        } else {
            &mut full_rows
        }) += 1;
        if let Some(advice) = advice {
            let cause = format!("the header has {width} cells and this row {found}; {advice}");
            let text = cells.join(&char::from(start.delimiter).to_string());
            stage.faults.push(place.bad_value(&text, cause));
            continue;
        }
        if layout.table == Table::Domain && first_domain.is_none() {
            first_domain = Some((cells[layout.name].to_owned(), place.clone()));
        }
        Row {
            layout: &layout,
            place,
            stage,
        }
        .read(&cells);
    }
    if let Some(warning) = rows.lines().take_warning() {
        stage.warnings.push(warning);
    }
    let input = stage.input();
    if layout.has(Column::Glue) {
        input.host_zones.extend(input.domain_zones.iter().cloned());
    }
    let useless = input.domain_zones.is_empty() && input.host_zones.is_empty();
    if first_domain.is_some() {
        // A nameserver in another zone does not make this file that zone's list of hosts.
        input
            .host_zones
            .retain(|zone| input.domain_zones.contains(zone));
    }
    match first_domain {
        Some((name, place)) if useless && stage.faults.count() == 0 => {
            let zones = stage.zone_list();
            let cause = format!("no domain of this file lies in a configured zone ({zones})");
            stage.faults.push(place.bad_value(&name, cause));
        }
        _ if stage.replace && full_rows + short_rows == 0 => {
            let cause = "the file has no rows, so it names no zone to replace";
            stage.warnings.push(rows.place().fault(cause));
        }
        _ => {}
    }
    Ok(())
}

fn layout(titles: &[&str], place: &Place, stage: &mut Stage<'_>) -> Result<Layout, InputError> {
    let layout = Layout::new(titles, place)?;
    for (title, &column) in titles.iter().zip(&layout.columns) {
        if column == Column::Unknown && !title.is_empty() {
            let warning = || place.bad_value(title, "unknown column, which is left out");
            stage.warnings.push_kind("unknown columns", warning);
        }
    }
    Ok(layout)
}

struct Row<'r, 's> {
    layout: &'r Layout,
    place: &'r Place,
    stage: &'r mut Stage<'s>,
}

impl Row<'_, '_> {
    fn read(mut self, cells: &[&str]) {
        let (mut entry, mut ds_fields) = (Entry::default(), [""; 4]);
        for (&column, &text) in self.layout.columns.iter().zip(cells) {
            match column {
                _ if text.is_empty() || NOTHING.iter().any(|n| n.eq_ignore_ascii_case(text)) => {}
                Column::DsField(index) => ds_fields[index] = text,
                _ => self.cell(column, text, &mut entry),
            }
        }
        if ds_fields != [""; 4] {
            self.cell(Column::Ds, &ds_fields.join(" "), &mut entry);
        }
        let text = cells[self.layout.name].trim_matches('"');
        // `export` gives hosts without a domain a row of their own.
        if text.is_empty() && self.layout.has(Column::Glue) && entry == Entry::default() {
            return;
        }
        if self.layout.table == Table::Domain && !entry.addresses.is_empty() {
            let addresses = std::mem::take(&mut entry.addresses);
            match &entry.nameservers[..] {
                [host] => self.add_host(
                    host,
                    Entry {
                        addresses,
                        ..Entry::default()
                    },
                ),
                _ => self.stage.faults.push(self.place.bad_value(
                    &addresses[0].to_string(),
                    "an address needs a row with one nameserver, or a file with host,addresses",
                )),
            }
        }
        if let Some(name) = self.value(text, cell::name) {
            self.stage
                .add(self.layout.table, name.view(), self.place, entry);
        }
    }

    fn cell(&mut self, column: Column, text: &str, entry: &mut Entry) {
        let parts = || text.split(is_separator).map(trim).filter(|p| !p.is_empty());
        match column {
            Column::Status | Column::Grace => {
                if let Err((value, cause)) = cell::statuses(text, column == Column::Grace, entry) {
                    self.stage.faults.push(self.place.bad_value(value, cause));
                }
            }
            Column::Nameservers => {
                let names = words(text).filter_map(|word| self.value(word, cell::nameserver));
                entry.nameservers.extend(names);
            }
            Column::Addresses => {
                let addresses = words(text).filter_map(|word| self.value(word, cell::address));
                entry.addresses.extend(addresses);
            }
            Column::Ds => {
                let records = parts().filter_map(|part| self.value(part, |p| Ok(p.parse()?)));
                entry.ds.extend(records);
            }
            Column::Glue => parts().for_each(|part| {
                let (name, addresses) = part.split_once(cell::is_space).unwrap_or((part, ""));
                let mut host = Entry::default();
                self.cell(Column::Addresses, addresses, &mut host);
                if let Some(name) = self.value(name, cell::name) {
                    self.add_host(&name, host);
                }
            }),
            Column::Registrar => entry.registrar = self.value(&unguarded(text), cell::registrar),
            Column::Created => entry.created = self.value(text, date::parse),
            Column::Expires => entry.expires = self.value(text, date::parse),
            Column::Unknown if self.layout.table == Table::Domain => self.check_unknown(text),
            _ => {}
        }
    }

    /// A hold or a DS must not get lost under a title that is not understood.
    fn check_unknown(&mut self, text: &str) {
        let mut found = Entry::default();
        let is_status = cell::statuses(text, false, &mut found).is_ok()
            && found.statuses != Statuses::default();
        let title = if is_status && (found.statuses.withholds() || !self.layout.has(Column::Status))
        {
            "status"
        } else if text.len() > 40 && text.parse::<crate::dns::Ds>().is_ok() {
            "ds"
        } else {
            return;
        };
        let cause = format!("this stands in an unknown column; call that column {title}");
        self.stage.faults.push(self.place.bad_value(text, cause));
    }

    fn add_host(&mut self, name: &Name, host: Entry) {
        self.stage.add(Table::Host, name.view(), self.place, host);
    }

    fn value<T>(&mut self, text: &str, parse: impl Fn(&str) -> Result<T, ValueError>) -> Option<T> {
        let report = |cause| self.stage.faults.push(self.place.bad_value(text, cause));
        parse(text).map_err(report).ok()
    }
}

/// Takes off the apostrophes with which `export` keeps text from acting as a formula.
fn unguarded(text: &str) -> String {
    let parts = text.split(';').map(|part| match part.strip_prefix('\'') {
        Some(rest) if cell::looks_like_formula(rest) => rest,
        _ => part,
    });
    parts.collect::<Vec<_>>().join(";")
}

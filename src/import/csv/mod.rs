//! CSV files of domains or of hosts.

mod header;
mod row;
mod split;
mod stray_ds;

use std::ops::ControlFlow;

use super::cell::{self, trim};
use super::staging::{InputKind, Staging};
use crate::input::{InputError, Lines, Place, Source};
use crate::store::load::ObjectKind;
pub use header::HeaderLine;
use header::{CsvColumn, CsvLayout, HostListRisk, MAX_COLUMNS, is_header};
use row::{CsvRow, RowShape};
use split::{RowSplitter, SplitRow};

pub fn read(
    source: Source,
    header: HeaderLine,
    staging: &mut Staging<'_>,
) -> Result<(), InputError> {
    staging.begin_input(&source.path, InputKind::Csv);
    let mut lines = Lines::new(source);
    skip_titles(&mut lines, &header, staging)?;
    let mut rows = RowSplitter::new(lines, header.delimiter);
    rows.advance()?;
    let layout = read_header(&rows.cells(), rows.place(), staging)?;
    let mut importer = CsvImporter {
        delimiter: header.delimiter,
        doubt: HostListDoubt::new(&layout, rows.place()),
        layout,
        widths: RowWidths::default(),
        first_domain: None,
    };
    if !staging.faults.is_hopeless() {
        rows.for_each(|row| {
            importer.take(&row, staging)?;
            if staging.faults.is_hopeless() {
                return Ok(ControlFlow::Break(()));
            }
            Ok(ControlFlow::Continue(()))
        })?;
    }
    let CsvImporter {
        layout,
        doubt,
        widths,
        first_domain,
        ..
    } = importer;
    doubt.report(staging);
    if let Some(doubt) = rows.missing_final_newline() {
        staging.warnings.alert(doubt);
    }
    if let Some(warning) = rows.take_encoding_warning() {
        staging.warnings.push(warning);
    }

    let input = staging.current_input();
    // With this column the file lists all hosts of its zones, even if there are none.
    if layout.has(CsvColumn::Glue) {
        input.host_zones.extend(input.domain_zones.iter().cloned());
    }
    let names_no_zone = input.domain_zones.is_empty() && input.host_zones.is_empty();
    if let Some((name, place)) = first_domain {
        // A nameserver in another zone does not make this file that zone's list of hosts.
        input
            .host_zones
            .retain(|zone| input.domain_zones.contains(zone));
        if names_no_zone && staging.faults.count() == 0 {
            let zones = staging.zone_list();
            let cause = format!("no domain of this file lies in a configured zone ({zones})");
            staging.faults.push(place.bad_value(&name, cause));
        }
    } else if staging.replace && !widths.has_rows() {
        let cause = "the file has no rows, so it names no zone to replace";
        staging.warnings.alert(rows.place().fault(cause));
    }
    Ok(())
}

/// Turns the rows of one file into entries.
struct CsvImporter {
    delimiter: u8,
    /// That of the last header.
    layout: CsvLayout,
    doubt: HostListDoubt,
    widths: RowWidths,
    /// The name and the place of the first domain, as an example for a message.
    first_domain: Option<(String, Place)>,
}

impl CsvImporter {
    fn take(&mut self, row: &SplitRow<'_>, staging: &mut Staging<'_>) -> Result<(), InputError> {
        let SplitRow { cells, place, .. } = *row;
        if cells.iter().all(|cell| cell.is_empty()) {
            return Ok(());
        }
        // Files that were joined have a header each.
        if is_further_header(cells) {
            self.layout = read_header(cells, place, staging)?;
            let doubt = HostListDoubt::new(&self.layout, place);
            std::mem::replace(&mut self.doubt, doubt).report(staging);
            return Ok(());
        }
        let layout = &self.layout;
        if let Err(cause) = self.widths.check(cells, layout, row.has_line_end) {
            let text = cells.join(&char::from(self.delimiter).to_string());
            staging.faults.push(place.bad_value(&text, cause));
            return Ok(());
        }
        let name = cells[layout.name_index];
        if layout.kind == ObjectKind::Domain && self.first_domain.is_none() && !name.is_empty() {
            self.first_domain = Some((name.to_owned(), place.clone()));
        }
        let row = CsvRow {
            layout,
            place,
            staging,
        };
        self.doubt.add(row.read(cells));
        Ok(())
    }
}

/// Skips the lines above the header. A row among them is a fault, since it would be lost.
fn skip_titles(
    lines: &mut Lines,
    header: &HeaderLine,
    staging: &mut Staging<'_>,
) -> Result<(), InputError> {
    for _ in 1..header.number {
        lines.advance()?;
        let mut cells = lines.text().split(char::from(header.delimiter));
        let first_cell = trim(cells.next().unwrap_or_default());
        if let Ok(name) = cell::name(first_cell)
            && staging.settings.zone_of(name.view()).is_some()
        {
            let cause = format!(
                "this row is above the header in line {}; move the row below the header",
                header.number
            );
            let fault = lines.place().bad_value(lines.text(), cause);
            staging.faults.push(fault);
        }
    }
    Ok(())
}

fn read_header(
    titles: &[&str],
    place: &Place,
    staging: &mut Staging<'_>,
) -> Result<CsvLayout, InputError> {
    let layout = CsvLayout::new(titles, place)?;
    let has_ds = layout.has(CsvColumn::Ds) || layout.has(CsvColumn::DsField(0));
    if layout.kind == ObjectKind::Domain && !has_ds {
        staging.current_input().lacks_ds_column = true;
    }
    for (title, &column) in titles.iter().zip(&layout.columns) {
        if column == CsvColumn::Unknown && !title.is_empty() {
            let warning = || place.bad_value(title, "unknown column, which is left out");
            staging.warnings.push_limited("unknown columns", warning);
        }
    }
    Ok(layout)
}

fn is_further_header(cells: &[&str]) -> bool {
    // Nearly every row has a name with a dot, and is spared the slow look-up of titles.
    if cells.iter().any(|cell| cell.contains('.')) {
        return false;
    }
    let titles = cells.iter().take(MAX_COLUMNS);
    is_header(&titles.map(|cell| CsvColumn::of(cell)).collect::<Vec<_>>())
}

/// Whether a header could have this cell.
pub fn is_title(text: &str) -> bool {
    CsvColumn::of(text) != CsvColumn::Unknown
}

/// Watches for a list of hosts that is being read as domains. That would leave each domain with
/// only those hosts as its nameservers, and without its DS.
struct HostListDoubt {
    risk: HostListRisk,
    header: Place,
    has_host_rows: bool,
}

impl HostListDoubt {
    fn new(layout: &CsvLayout, header: &Place) -> Self {
        Self {
            risk: layout.host_list_risk,
            header: header.clone(),
            has_host_rows: false,
        }
    }

    fn add(&mut self, shape: RowShape) {
        match shape {
            RowShape::HostOfDomain => self.has_host_rows = true,
            RowShape::Domain => self.risk = HostListRisk::None,
            RowShape::Other => {}
        }
    }

    fn report(self, staging: &mut Staging<'_>) {
        if !self.has_host_rows {
            return;
        }
        let doubt = "every host lies under the domain of its row, so this may be a list of hosts";
        let remedy = "for hosts, keep only the columns host and addresses; for domains, add the \
                      column ds, even if it is empty";
        match self.risk {
            HostListRisk::None => {}
            HostListRisk::Possible => {
                let cause = format!("{doubt}; the file was read as domains; {remedy}");
                staging.warnings.alert(self.header.fault(cause));
            }
            HostListRisk::Likely => {
                staging
                    .faults
                    .push(self.header.fault(format!("{doubt}; {remedy}")));
            }
        }
    }
}

/// Judges the number of cells in each row of a file.
#[derive(Default)]
struct RowWidths {
    /// Whether a row so far had a cell for every column.
    has_full_row: bool,
    /// Whether one had fewer, as some programs leave out empty cells at the end.
    has_short_row: bool,
}

impl RowWidths {
    /// The error says what is wrong with the row.
    fn check(
        &mut self,
        cells: &[&str],
        layout: &CsvLayout,
        has_line_end: bool,
    ) -> Result<(), String> {
        let found = cells.len();
        let width = layout.columns.len();
        let is_short = found < width;
        // The file's only short row, and the file ends within it.
        let is_cut_off = is_short && !has_line_end && self.has_full_row && !self.has_short_row;
        if is_short {
            self.has_short_row = true;
        } else {
            self.has_full_row = true;
        }
        let advice = if cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            "put quotes around a cell that holds the delimiter"
        } else if found < layout.min_cells || is_cut_off {
            "add the missing cells; is the file cut off?"
        } else {
            return Ok(());
        };
        Err(format!(
            "the header has {width} cells and this row has {found}; {advice}"
        ))
    }

    fn has_rows(&self) -> bool {
        self.has_full_row || self.has_short_row
    }
}

//! CSV files of domains or of hosts.

mod batch;
mod header;
mod row;
mod split;
mod stray_ds;

use std::cell::Cell;
use std::sync::Arc;

use super::cell::{self, trim};
use super::staging::{InputKind, Staging};
use crate::input::{InputError, Lines, Place, Source};
use crate::parallel::map_in_order;
use crate::store::load::ObjectKind;
use batch::{BatchReader, CsvHeader, RowBatch, StagedRows};
pub use header::HeaderLine;
use header::{CsvColumn, CsvLayout, HostListRisk};
use row::RowShape;
use split::RowSplitter;

pub fn read(
    source: Source,
    header: HeaderLine,
    staging: &mut Staging<'_>,
) -> Result<(), InputError> {
    staging.begin_input(&source.path, InputKind::Csv);
    let mut lines = Lines::new(source);
    skip_titles(&mut lines, &header, staging)?;
    let mut reader = BatchReader::new(RowSplitter::new(lines, header.delimiter))?;
    let CsvImporter {
        header,
        doubt,
        first_domain,
    } = CsvImporter::read_rows(&mut reader, staging)?;
    doubt.report(staging);
    let rows = &mut reader.rows;
    if let Some(doubt) = rows.missing_final_newline() {
        staging.warnings.alert(doubt);
    }
    if let Some(warning) = rows.take_encoding_warning() {
        staging.warnings.push(warning);
    }

    let input = staging.current_input();
    // With this column the file lists all hosts of its zones, even if there are none.
    if header.layout.has(CsvColumn::Glue) {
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
    } else if staging.replace && !reader.has_met_rows() {
        let cause = "the file has no rows, so it names no zone to replace";
        staging.warnings.alert(reader.rows.place().fault(cause));
    }
    Ok(())
}

/// Gathers what the rows of one file say, in their order.
struct CsvImporter {
    /// The last one so far.
    header: Arc<CsvHeader>,
    doubt: HostListDoubt,
    /// The name and the place of the first domain, as an example for a message.
    first_domain: Option<(String, Place)>,
}

impl CsvImporter {
    /// Reads to the end, or until there are too many faults.
    fn read_rows(reader: &mut BatchReader, staging: &mut Staging<'_>) -> Result<Self, InputError> {
        note_header(&reader.header, staging);
        let mut importer = Self {
            header: Arc::clone(&reader.header),
            doubt: HostListDoubt::new(&reader.header.layout, &reader.header.place),
            first_domain: None,
        };
        let empty_part = staging.empty_part();
        let is_hopeless = Cell::new(staging.faults.is_hopeless());
        let result = map_in_order(
            |send| {
                while !is_hopeless.get() {
                    let mut batch = reader.empty_batch();
                    let has_more = reader.fill(&mut batch);
                    send(batch);
                    if !has_more? {
                        break;
                    }
                }
                Ok(())
            },
            |batch: RowBatch| batch.stage(empty_part.clone()),
            |rows| {
                if !is_hopeless.get() {
                    importer.take(rows, staging);
                    is_hopeless.set(staging.faults.is_hopeless());
                }
                Ok(())
            },
        );
        match result {
            // How far the splitting was ahead must not show in the result.
            Err(error) if !is_hopeless.get() => Err(error),
            _ => Ok(importer),
        }
    }

    fn take(&mut self, rows: StagedRows<'_>, staging: &mut Staging<'_>) {
        if !Arc::ptr_eq(&self.header, &rows.header) {
            self.header = rows.header;
            note_header(&self.header, staging);
            let doubt = HostListDoubt::new(&self.header.layout, &self.header.place);
            std::mem::replace(&mut self.doubt, doubt).report(staging);
        }
        staging.append(rows.part);
        for shape in rows.shapes {
            self.doubt.add(shape);
        }
        for warning in rows.unknown_statuses {
            let kind = "unknown statuses of hosts";
            staging.warnings.push_limited(kind, || warning);
        }
        if self.first_domain.is_none() {
            self.first_domain = rows.first_domain;
        }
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

fn note_header(header: &CsvHeader, staging: &mut Staging<'_>) {
    let CsvHeader {
        titles,
        layout,
        place,
    } = header;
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

//! Rows in batches. One thread splits the file, and all cores read the cells.

use std::ops::Range;
use std::sync::Arc;

use super::header::{CsvColumn, CsvLayout, MAX_COLUMNS, is_header};
use super::row::{CsvRow, RowShape};
use super::split::RowSplitter;
use crate::import::staging::StagingPart;
use crate::input::{Fault, InputError, Place};
use crate::store::load::ObjectKind;

/// About how many bytes of rows a batch has. Unit tests use tiny ones to meet the seams.
const BATCH: usize = if cfg!(test) { 200 } else { 1 << 18 };

/// The header of the rows that follow. Files that were joined have one each.
pub struct CsvHeader {
    pub titles: Vec<String>,
    pub layout: CsvLayout,
    pub place: Place,
}

impl CsvHeader {
    fn of_current_row(rows: &RowSplitter) -> Result<Arc<Self>, Fault> {
        let titles = Vec::from_iter(rows.cells());
        Ok(Arc::new(Self {
            layout: CsvLayout::new(&titles, rows.place())?,
            titles: titles.into_iter().map(str::to_owned).collect(),
            place: rows.place().clone(),
        }))
    }
}

/// The splitting thread's side.
pub struct BatchReader {
    pub rows: RowSplitter,
    /// The last one so far.
    pub header: Arc<CsvHeader>,
    widths: RowWidths,
}

impl BatchReader {
    /// The first row is the header.
    pub fn new(mut rows: RowSplitter) -> Result<Self, InputError> {
        rows.advance()?;
        Ok(Self {
            header: CsvHeader::of_current_row(&rows)?,
            rows,
            widths: RowWidths::default(),
        })
    }

    pub fn empty_batch(&self) -> RowBatch {
        RowBatch {
            header: Arc::clone(&self.header),
            text: String::new(),
            cells: Vec::new(),
            rows: Vec::new(),
        }
    }

    /// Adds rows until the batch is full or another header comes; false at the end of the file.
    /// After an error, the batch has the rows before it.
    pub fn fill(&mut self, batch: &mut RowBatch) -> Result<bool, InputError> {
        while batch.text.len() + size_of_val(&batch.cells[..]) < BATCH {
            if !self.rows.advance()? {
                return Ok(false);
            }
            if self.rows.cells().all(str::is_empty) {
                continue;
            }
            if is_further_header(&self.rows) {
                self.header = CsvHeader::of_current_row(&self.rows)?;
                break;
            }
            let fault = self.widths.check(&self.rows, &self.header.layout).err();
            batch.push(&self.rows, fault);
        }
        Ok(true)
    }

    pub fn has_met_rows(&self) -> bool {
        self.widths.has_full_row || self.widths.has_short_row
    }
}

fn is_further_header(row: &RowSplitter) -> bool {
    // Nearly every row has a name with a dot, and is spared the slow look-up of titles.
    if row.text().contains('.') {
        return false;
    }
    let titles = row.cells().take(MAX_COLUMNS);
    is_header(&Vec::from_iter(titles.map(CsvColumn::of)))
}

/// Consecutive rows under one header.
pub struct RowBatch {
    header: Arc<CsvHeader>,
    text: String,
    /// Their places in `text`.
    cells: Vec<Range<usize>>,
    rows: Vec<BatchedRow>,
}

struct BatchedRow {
    /// Indexes into [`RowBatch::cells`].
    cells: Range<usize>,
    line: u64,
    /// Why its cells cannot be matched with the header's.
    width_fault: Option<Box<Fault>>,
}

/// What the rows of a batch say.
pub struct StagedRows<'s> {
    pub header: Arc<CsvHeader>,
    pub part: StagingPart<'s>,
    /// Each once.
    pub shapes: Vec<RowShape>,
    /// Statuses of hosts that are left out.
    pub unknown_statuses: Vec<Fault>,
    /// The name and the place of the first domain, as an example for a message.
    pub first_domain: Option<(String, Place)>,
}

impl RowBatch {
    fn push(&mut self, row: &RowSplitter, width_fault: Option<Fault>) {
        let first_cell = self.cells.len();
        let offset = self.text.len();
        self.text.push_str(row.text());
        for cell in row.cell_ranges() {
            self.cells.push(offset + cell.start..offset + cell.end);
        }
        self.rows.push(BatchedRow {
            cells: first_cell..self.cells.len(),
            line: row.place().line,
            width_fault: width_fault.map(Box::new),
        });
    }

    /// `part` is empty.
    pub fn stage(self, part: StagingPart<'_>) -> StagedRows<'_> {
        let mut staged = StagedRows {
            header: Arc::clone(&self.header),
            part,
            shapes: Vec::new(),
            unknown_statuses: Vec::new(),
            first_domain: None,
        };
        let layout = &self.header.layout;
        let mut place = self.header.place.clone();
        let all_cells = Vec::from_iter(self.cells.into_iter().map(|range| &self.text[range]));
        for row in self.rows {
            if let Some(fault) = row.width_fault {
                staged.part.faults.push(*fault);
                continue;
            }
            place.line = row.line;
            let cells = &all_cells[row.cells];
            let name = cells[layout.name_index];
            if layout.kind == ObjectKind::Domain
                && staged.first_domain.is_none()
                && !name.is_empty()
            {
                staged.first_domain = Some((name.to_owned(), place.clone()));
            }
            let row = CsvRow {
                layout,
                place: &place,
                staging: &mut staged.part,
                unknown_statuses: &mut staged.unknown_statuses,
            };
            let shape = row.read(cells);
            if !staged.shapes.contains(&shape) {
                staged.shapes.push(shape);
            }
        }
        staged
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
    fn check(&mut self, row: &RowSplitter, layout: &CsvLayout) -> Result<(), Fault> {
        let found = row.cell_ranges().len();
        let width = layout.columns.len();
        let is_short = found < width;
        // The file's only short row, and the file ends within it.
        let is_cut_off =
            is_short && !row.has_line_end() && self.has_full_row && !self.has_short_row;
        if is_short {
            self.has_short_row = true;
        } else {
            self.has_full_row = true;
        }
        let advice = if found > width && row.cells().skip(width).any(|cell| !cell.is_empty()) {
            "put quotes around a cell that holds the delimiter"
        } else if found < layout.min_cells || is_cut_off {
            "add the missing cells; is the file cut off?"
        } else {
            return Ok(());
        };
        let cause = format!("the header has {width} cells and this row has {found}; {advice}");
        Err(row.place().bad_value(&row.joined(), cause))
    }
}

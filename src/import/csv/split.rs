//! Lines to rows of cells, with the line on which each row begins.

use std::io::{self, Read};
use std::ops::{ControlFlow, Range};

use csv::{ReaderBuilder, StringRecord};

use crate::import::cell::trim;
use crate::input::{Fault, InputError, Lines, Place};
use crate::parallel::read_ahead;

/// The longest row, however many lines its quoted cells span.
const MAX_ROW: usize = 1 << 20;

/// About how many bytes of rows are handed from thread to thread at a time.
const BATCH: usize = 1 << 17;

pub fn builder(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true);
    builder
}

pub struct RowSplitter {
    reader: csv::Reader<LineFeeder>,
    record: StringRecord,
}

/// A row, as [`RowSplitter::for_each`] hands it over.
pub struct SplitRow<'a> {
    /// Without the spaces around them.
    pub cells: &'a [&'a str],
    pub place: &'a Place,
    /// False if the file ends within the row.
    pub has_line_end: bool,
}

#[derive(Default)]
struct RowBatch {
    text: String,
    /// Their places in `text`.
    cells: Vec<Range<usize>>,
    rows: Vec<BatchedRow>,
    /// What ended the reading after these rows.
    error: Option<InputError>,
}

struct BatchedRow {
    /// Indexes into [`RowBatch::cells`].
    cells: Range<usize>,
    line: u64,
    has_line_end: bool,
}

/// Hands the parser one line at a time, so that the lines of each row are known.
struct LineFeeder {
    lines: Lines,
    /// What remains of the current line.
    pending: io::Cursor<Vec<u8>>,
    /// Where the current row begins.
    place: Place,
    /// The bytes of the current row so far; 0 between rows.
    row_length: usize,
    at_end: bool,
    /// Kept here, since `Read` can pass on only an `io::Error`.
    error: Option<InputError>,
}

impl RowSplitter {
    pub fn new(lines: Lines, delimiter: u8) -> Self {
        let feeder = LineFeeder {
            place: lines.place().clone(),
            lines,
            pending: io::Cursor::default(),
            row_length: 0,
            at_end: false,
            error: None,
        };
        Self {
            reader: builder(delimiter).from_reader(feeder),
            record: StringRecord::new(),
        }
    }

    /// Moves to the next row; false at the end.
    pub fn advance(&mut self) -> Result<bool, InputError> {
        self.reader.get_mut().row_length = 0;
        let read = self.reader.read_record(&mut self.record);
        let feeder = self.reader.get_mut();
        if let Some(error) = feeder.error.take() {
            return Err(error);
        }
        match read {
            // The feeder ends every line with a newline, which ends the row. So the parser reaches
            // the end of the file within a row only if a quote is open.
            Ok(true) if feeder.at_end => {
                let cause = "a quote in this row is never closed; the file may be cut off";
                Err(feeder.place.fault(cause).into())
            }
            Ok(more) => Ok(more),
            Err(cause) => Err(feeder.place.fault(cause).into()),
        }
    }

    pub fn place(&self) -> &Place {
        &self.reader.get_ref().place
    }

    /// The cells of the current row, without the spaces around them.
    pub fn cells(&self) -> Vec<&str> {
        self.record.iter().map(trim).collect()
    }

    /// Hands the remaining rows to `visit` until it breaks, while another thread splits the next.
    pub fn for_each(
        &mut self,
        mut visit: impl FnMut(SplitRow<'_>) -> Result<ControlFlow<()>, InputError>,
    ) -> Result<(), InputError> {
        let mut place = self.place().clone();
        let mut has_failed = false;
        let next_batch = || {
            if has_failed {
                return None;
            }
            let batch = self.next_batch()?;
            has_failed = batch.error.is_some();
            Some(batch)
        };
        read_ahead(next_batch, |batches| {
            for batch in batches {
                let cells = batch.cells.into_iter().map(|range| &batch.text[range]);
                let cells: Vec<_> = cells.collect();
                for row in batch.rows {
                    place.line = row.line;
                    let row = SplitRow {
                        cells: &cells[row.cells],
                        place: &place,
                        has_line_end: row.has_line_end,
                    };
                    if visit(row)?.is_break() {
                        return Ok(());
                    }
                }
                if let Some(error) = batch.error {
                    return Err(error);
                }
            }
            Ok(())
        })
    }

    /// `None` at the end.
    fn next_batch(&mut self) -> Option<RowBatch> {
        let mut batch = RowBatch::default();
        while batch.text.len() + size_of_val(&batch.cells[..]) < BATCH {
            match self.advance() {
                Ok(true) => self.add_row_to(&mut batch),
                Ok(false) if batch.rows.is_empty() => return None,
                Ok(false) => break,
                Err(error) => {
                    batch.error = Some(error);
                    break;
                }
            }
        }
        Some(batch)
    }

    fn add_row_to(&self, batch: &mut RowBatch) {
        let first_cell = batch.cells.len();
        for cell in &self.record {
            let start = batch.text.len();
            batch.text.push_str(trim(cell));
            batch.cells.push(start..batch.text.len());
        }
        batch.rows.push(BatchedRow {
            cells: first_cell..batch.cells.len(),
            line: self.place().line,
            has_line_end: self.reader.get_ref().lines.has_line_end(),
        });
    }

    pub fn missing_final_newline(&self) -> Option<Fault> {
        self.reader.get_ref().lines.missing_final_newline()
    }

    pub fn take_encoding_warning(&mut self) -> Option<String> {
        self.reader.get_mut().lines.take_warning()
    }
}

impl LineFeeder {
    fn next_line(&mut self) -> Result<(), InputError> {
        loop {
            if !self.lines.advance()? {
                self.at_end = true;
                return Ok(());
            }
            let text = self.lines.text();
            if self.row_length == 0 {
                // Empty lines and comments count only within quotes.
                if text.is_empty() || text.starts_with("# ") {
                    continue;
                }
                self.place.line = self.lines.place().line;
            }
            self.row_length += text.len() + 1;
            if self.row_length > MAX_ROW {
                let cause = "the row is longer than 1 MiB; look for a quote that is not closed";
                return Err(self.place.fault(cause).into());
            }
            self.pending.set_position(0);
            text.as_bytes().clone_into(self.pending.get_mut());
            self.pending.get_mut().push(b'\n');
            return Ok(());
        }
    }
}

impl Read for LineFeeder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.position() == self.pending.get_ref().len() as u64 {
            self.error = self.next_line().err();
        }
        self.pending.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};

    use super::*;
    use crate::input::Source;

    #[derive(Debug, PartialEq)]
    struct OwnedRow {
        cells: Vec<String>,
        line: u64,
        has_line_end: bool,
    }

    /// Rows for several batches, with the text that spells them.
    fn sample(line_end: &str) -> (Vec<OwnedRow>, String) {
        let mut random = fastrand::Rng::with_seed(1);
        let mut rows = Vec::new();
        let mut text = String::new();
        let mut line = 1;
        while text.len() < 2 * BATCH {
            let name = format!("bäcker-{line}.koeln");
            let (cell, spelling, lines) = match random.u8(..4) {
                0 => ("a,\n\n# b", "\"a,\n\n# b\"\n", 3),
                1 => ("say \"a\"", "\"say \"\"a\"\"\"\n", 1),
                2 => ("a b", " a b \n\n# a comment\n", 3),
                _ => ("", "\n", 1),
            };
            text += &format!("{name},{spelling}").replace('\n', line_end);
            rows.push(OwnedRow {
                cells: vec![name, cell.to_owned()],
                line,
                has_line_end: true,
            });
            line += lines;
        }
        text += "last,row";
        rows.push(OwnedRow {
            cells: vec!["last".to_owned(), "row".to_owned()],
            line,
            has_line_end: false,
        });
        (rows, text)
    }

    fn split(bytes: Vec<u8>) -> (Vec<OwnedRow>, Result<(), InputError>) {
        let source = Source::from_stream("input", Cursor::new(bytes)).unwrap();
        let mut rows = Vec::new();
        let result = RowSplitter::new(Lines::new(source), b',').for_each(|row| {
            rows.push(OwnedRow {
                cells: row.cells.iter().map(|&cell| cell.to_owned()).collect(),
                line: row.place.line,
                has_line_end: row.has_line_end,
            });
            Ok(ControlFlow::Continue(()))
        });
        (rows, result)
    }

    #[test]
    fn rows_and_their_lines_survive_batches_in_any_encoding() {
        for line_end in ["\n", "\r\n", "\r"] {
            let (expected, text) = sample(line_end);
            let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            gzip.write_all(text.as_bytes()).unwrap();
            let marked = format!("\u{feff}{text}");
            for bytes in [
                gzip.finish().unwrap(),
                encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
                marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                marked.into_bytes(),
            ] {
                let (rows, result) = split(bytes);
                result.unwrap();
                assert!(rows == expected, "{line_end:?}");
            }
        }
    }

    #[test]
    fn an_error_comes_after_all_rows_before_it() {
        let (mut expected, text) = sample("\n");
        let last = expected.pop().unwrap();
        let (rows, result) = split((text + ",\"open\nmore\n").into_bytes());
        assert!(rows == expected);
        let start = format!("input:{}: a quote in this row is never closed", last.line);
        assert!(result.unwrap_err().to_string().starts_with(&start));
    }
}

//! Lines to rows of cells, with the line on which each row begins.

use std::io::{self, Read};
use std::ops::Range;

use csv::{ReaderBuilder, StringRecord};

use crate::import::cell::is_space;
use crate::input::{Fault, InputError, Lines, Place};

/// The longest row, however many lines its quoted cells span.
const MAX_ROW: usize = 1 << 20;

pub fn builder(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true);
    builder
}

pub struct RowSplitter {
    delimiter: u8,
    /// Only rows with a quote pass through it. The others need no more than a search for the
    /// delimiter, which takes a fraction of the time.
    reader: csv::Reader<LineFeeder>,
    record: StringRecord,
    /// Whether the current row is in `record`, and not simply the current line.
    is_quoted: bool,
    /// Their places in [`Self::text`].
    cells: Vec<Range<usize>>,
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
            delimiter,
            reader: builder(delimiter).from_reader(feeder),
            record: StringRecord::new(),
            is_quoted: false,
            cells: Vec::new(),
        }
    }

    /// Moves to the next row; false at the end.
    pub fn advance(&mut self) -> Result<bool, InputError> {
        self.cells.clear();
        let feeder = self.reader.get_mut();
        feeder.row_length = 0;
        if !feeder.next_line()? {
            return Ok(false);
        }
        let line = feeder.lines.text();
        self.is_quoted = memchr::memchr(b'"', line.as_bytes()).is_some();
        if self.is_quoted {
            feeder.offer_line();
            return self.read_quoted_row();
        }
        let mut start = 0;
        for end in memchr::memchr_iter(self.delimiter, line.as_bytes()).chain([line.len()]) {
            self.cells.push(trimmed(line, start..end));
            start = end + 1;
        }
        Ok(true)
    }

    fn read_quoted_row(&mut self) -> Result<bool, InputError> {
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
            Ok(more) => {
                let cells = (0..self.record.len()).filter_map(|index| self.record.range(index));
                let text = self.record.as_slice();
                self.cells.extend(cells.map(|cell| trimmed(text, cell)));
                Ok(more)
            }
            Err(cause) => Err(feeder.place.fault(cause).into()),
        }
    }

    /// Where the current row begins.
    pub fn place(&self) -> &Place {
        &self.reader.get_ref().place
    }

    /// The text that holds the cells of the current row.
    pub fn text(&self) -> &str {
        if self.is_quoted {
            self.record.as_slice()
        } else {
            self.reader.get_ref().lines.text()
        }
    }

    /// Where the cells stand in [`Self::text`], without the spaces around them.
    pub fn cell_ranges(&self) -> &[Range<usize>] {
        &self.cells
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| &self.text()[cell.clone()])
    }

    /// The cells with the delimiter between them, for a message.
    pub fn joined(&self) -> String {
        Vec::from_iter(self.cells()).join(&char::from(self.delimiter).to_string())
    }

    /// False if the file ends within the current row.
    pub fn has_line_end(&self) -> bool {
        self.reader.get_ref().lines.has_line_end()
    }

    pub fn missing_final_newline(&self) -> Option<Fault> {
        self.reader.get_ref().lines.missing_final_newline()
    }

    pub fn take_encoding_warning(&mut self) -> Option<String> {
        self.reader.get_mut().lines.take_warning()
    }
}

fn trimmed(text: &str, cell: Range<usize>) -> Range<usize> {
    let from_start = text[cell.clone()].trim_start_matches(is_space);
    let start = cell.end - from_start.len();
    start..start + from_start.trim_end_matches(is_space).len()
}

impl LineFeeder {
    /// Moves to the row's next line; false at the end of the file.
    fn next_line(&mut self) -> Result<bool, InputError> {
        while self.lines.advance()? {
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
            return Ok(true);
        }
        Ok(false)
    }

    /// Has the parser read the current line next.
    fn offer_line(&mut self) {
        self.pending.set_position(0);
        self.lines
            .text()
            .as_bytes()
            .clone_into(self.pending.get_mut());
        self.pending.get_mut().push(b'\n');
    }
}

impl Read for LineFeeder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.position() == self.pending.get_ref().len() as u64 {
            match self.next_line() {
                Ok(true) => self.offer_line(),
                Ok(false) => self.at_end = true,
                Err(error) => self.error = Some(error),
            }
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

    /// Rows with and without quotes for several buffers, with the text that spells them.
    fn sample(line_end: &str) -> (Vec<OwnedRow>, String) {
        let mut random = fastrand::Rng::with_seed(1);
        let mut rows = Vec::new();
        let mut text = String::new();
        let mut line = 1;
        while text.len() < 1 << 18 {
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
        let mut splitter = RowSplitter::new(Lines::new(source), b',');
        loop {
            match splitter.advance() {
                Ok(true) => rows.push(OwnedRow {
                    cells: splitter.cells().map(str::to_owned).collect(),
                    line: splitter.place().line,
                    has_line_end: splitter.has_line_end(),
                }),
                end => return (rows, end.map(drop)),
            }
        }
    }

    #[test]
    fn rows_and_their_lines_survive_any_encoding() {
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

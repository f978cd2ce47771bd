//! Lines to rows of cells, with the line on which each row begins.

use std::io::{self, Read};

use csv::{ReaderBuilder, StringRecord};

use crate::input::{InputError, Lines, Place};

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

pub struct Rows {
    reader: csv::Reader<Feed>,
    pub cells: StringRecord,
}

/// Hands the parser one line at a time, so that the lines of each row are known.
struct Feed {
    lines: Lines,
    /// What remains of the present line.
    pending: io::Cursor<Vec<u8>>,
    /// Where the present row begins, and how many bytes it has so far.
    place: Place,
    length: usize,
    ended: bool,
    error: Option<InputError>,
}

impl Rows {
    pub fn new(lines: Lines, delimiter: u8) -> Self {
        let feed = Feed {
            place: lines.place().clone(),
            lines,
            pending: io::Cursor::default(),
            length: 0,
            ended: false,
            error: None,
        };
        Self {
            reader: builder(delimiter).from_reader(feed),
            cells: StringRecord::new(),
        }
    }

    /// Moves to the next row; false at the end.
    pub fn advance(&mut self) -> Result<bool, InputError> {
        self.reader.get_mut().length = 0;
        let read = self.reader.read_record(&mut self.cells);
        let feed = self.reader.get_mut();
        if let Some(error) = feed.error.take() {
            return Err(error);
        }
        match read {
            // Every line comes with its end, so only an open quote reads on to that of the file.
            Ok(true) if feed.ended => {
                let cause = "a quote in this row is never closed; the file may be cut off";
                Err(feed.place.fault(cause).into())
            }
            Ok(more) => Ok(more),
            Err(cause) => Err(feed.place.fault(cause).into()),
        }
    }

    pub fn place(&self) -> &Place {
        &self.reader.get_ref().place
    }

    pub fn lines(&mut self) -> &mut Lines {
        &mut self.reader.get_mut().lines
    }
}

impl Feed {
    fn next_line(&mut self) -> Result<(), InputError> {
        loop {
            if !self.lines.advance()? {
                self.ended = true;
                return Ok(());
            }
            let text = self.lines.text();
            if self.length == 0 {
                if text.is_empty() || text.starts_with("# ") {
                    continue;
                }
                self.place.line = self.lines.place().line;
            }
            self.length += text.len() + 1;
            if self.length > MAX_ROW {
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

impl Read for Feed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.position() == self.pending.get_ref().len() as u64 {
            self.error = self.next_line().err();
        }
        self.pending.read(buffer)
    }
}

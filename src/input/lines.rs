//! Bytes to lines of text: any line end, and UTF-8 or else Windows-1252.

use std::io::{BufRead, BufReader, ErrorKind};

use encoding_rs::WINDOWS_1252;

use super::{Fault, InputError, Place, Source};

const MAX_LINE: usize = 1 << 20;

/// Bytes that Windows-1252 leaves unused, or that are the umlauts of the old Mac encoding.
const DOUBTFUL: [u8; 8] = [0x81, 0x8d, 0x8f, 0x90, 0x9d, 0x8a, 0x9a, 0x9f];

pub struct Lines {
    source: BufReader<Source>,
    bytes: Vec<u8>,
    text: String,
    place: Place,
    /// The byte that ended the last line; `None` if the file ended there.
    line_end: Option<u8>,
    /// Whether the file ends within a line that has text.
    ends_within_line: bool,
    encoding_warning: Option<String>,
}

impl Lines {
    pub fn new(source: Source) -> Self {
        Self {
            place: Place {
                path: source.path.clone(),
                line: 0,
            },
            source: BufReader::with_capacity(1 << 16, source),
            bytes: Vec::new(),
            text: String::new(),
            line_end: None,
            ends_within_line: false,
            encoding_warning: None,
        }
    }

    /// Moves to the next line; false at the end.
    pub fn advance(&mut self) -> Result<bool, InputError> {
        self.bytes.clear();
        // If the last line ended with CR, an LF that follows belongs to that line end.
        let mut after_cr = self.line_end.take() == Some(b'\r');
        while self.line_end.is_none() && self.bytes.len() <= MAX_LINE {
            let buffer = match self.source.fill_buf() {
                Ok([]) if self.bytes.is_empty() => return Ok(false),
                Ok([]) => break,
                Ok(buffer) => buffer,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => continue,
                Err(cause) => return Err(InputError::io(&self.place.path, cause)),
            };
            let completes_crlf = after_cr && buffer[0] == b'\n';
            after_cr = false;
            if completes_crlf {
                self.source.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer).unwrap_or(buffer.len());
            self.bytes.extend_from_slice(&buffer[..end]);
            self.line_end = buffer.get(end).copied();
            let taken = end + usize::from(self.line_end.is_some());
            self.source.consume(taken);
        }
        self.place.line += 1;
        self.decode()?;
        self.ends_within_line = self.line_end.is_none() && !self.text.is_empty();
        Ok(true)
    }

    fn decode(&mut self) -> Result<(), InputError> {
        if self.bytes.len() > MAX_LINE {
            return Err(self.place.fault("the line is longer than 1 MiB").into());
        }
        self.text.clear();
        if let Ok(text) = str::from_utf8(&self.bytes) {
            // Joined files have byte-order marks within, and DOS ends a file with Ctrl-Z.
            self.text
                .push_str(text.trim_start_matches('\u{feff}').trim_end_matches('\x1a'));
            return Ok(());
        }
        let (text, _) = WINDOWS_1252.decode_without_bom_handling(&self.bytes);
        if self.bytes.iter().any(|byte| DOUBTFUL.contains(byte)) {
            let cause =
                "this line is not UTF-8, and its encoding is unclear; save the file as UTF-8";
            return Err(self.place.bad_value(&text, cause).into());
        }
        if self.encoding_warning.is_none() {
            let cause = "read as Windows-1252; if the letters are wrong, save the file as UTF-8";
            self.encoding_warning = Some(self.place.bad_value(&text, cause).to_string());
        }
        self.text.push_str(&text);
        Ok(())
    }

    /// The current line, without its end.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// False for a last line without a line end.
    pub fn has_line_end(&self) -> bool {
        self.line_end.is_some()
    }

    /// Once the file is read: the doubt that a last line without a line end raises.
    pub fn missing_final_newline(&self) -> Option<Fault> {
        if !self.ends_within_line {
            return None;
        }
        let cause = "the last line has no newline, so the file may be cut off; \
                     if the file is complete, end it with a newline";
        Some(self.place.bad_value(&self.text, cause))
    }

    pub fn place(&self) -> &Place {
        &self.place
    }

    /// Says where an encoding had to be assumed.
    pub fn take_warning(&mut self) -> Option<String> {
        self.encoding_warning.take()
    }
}

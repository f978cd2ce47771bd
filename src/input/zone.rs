//! A master file and those that it includes, as a stream of records.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Fault, Faults, InputError, Lines, MAX_RECORDS_PER_NAME, Place, Source};
use crate::dns::text::{ParsedLine, Parser, SyntaxError, TextError};
use crate::dns::{Name, RecordRef, Rtype};
use crate::files::folder_of;

const MAX_INCLUDE_DEPTH: usize = 8;
const MAX_INCLUDES: usize = 256;

pub struct ZoneReader {
    parser: Parser,
    /// The file being read is last.
    open: Vec<Lines>,
    /// Where included files must lie; `None` for a stream.
    folder: Option<PathBuf>,
    /// Where the current entry begins.
    place: Place,
    /// In wire form.
    last_owner: Vec<u8>,
    /// How many records in a row `last_owner` has had.
    records_in_a_row: usize,
    expected_end: ExpectedEnd,
    soa_count: u8,
    /// Every file that was opened.
    pub files: Vec<PathBuf>,
    pub warnings: Vec<String>,
    /// Known once the last record has been read.
    pub end: ZoneFileEnd,
    /// Whether [`SyntaxError::Class`] is the only kind of fault so far.
    pub only_class_faults: bool,
}

/// What the end of a master file shows about whether it is whole.
#[derive(Clone, Debug, Default)]
pub struct ZoneFileEnd {
    /// Signs of a cut that a whole file may have too.
    pub doubts: Vec<Fault>,
    /// Whether it is in ICANN's format, and has its closing SOA.
    pub is_closed_czds: bool,
}

/// What one more line has brought.
pub(super) enum ReadLine {
    Record,
    Other,
    /// There was none.
    End,
}

/// What the start of a file promises about its end.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ExpectedEnd {
    /// Nothing, or the promised end has come.
    Any,
    /// `dig` or `kdig` printed a transfer, which ends with a second SOA.
    Transfer,
    /// ICANN's format should end with a second SOA too, but not every registry keeps to that.
    Czds,
    /// Knot ends its files with a count.
    Knot,
}

impl ZoneReader {
    pub fn new(source: Source, parser: Parser) -> Self {
        let folder = if source.is_stream {
            None
        } else {
            Some(folder_of(&source.path).to_owned())
        };
        Self {
            parser,
            folder,
            place: Place {
                path: source.path.clone(),
                line: 1,
            },
            last_owner: Vec::new(),
            records_in_a_row: 0,
            expected_end: ExpectedEnd::Any,
            soa_count: 0,
            files: vec![source.path.to_path_buf()],
            warnings: Vec::new(),
            end: ZoneFileEnd::default(),
            only_class_faults: true,
            open: vec![Lines::new(source)],
        }
    }

    /// The next good record. Bad ones go to `faults`; an error is one that ends the reading.
    pub fn next(
        &mut self,
        faults: &mut Faults,
    ) -> Result<Option<(RecordRef<'_>, &Place)>, InputError> {
        while !faults.is_hopeless() {
            match self.read_line(faults)? {
                ReadLine::Record => return Ok(self.current()),
                ReadLine::Other => {}
                ReadLine::End => break,
            }
        }
        Ok(None)
    }

    pub(super) fn read_line(&mut self, faults: &mut Faults) -> Result<ReadLine, InputError> {
        let Some(lines) = self.open.last_mut() else {
            return Ok(ReadLine::End);
        };
        if !lines.advance()? {
            self.end_file(faults);
            return Ok(ReadLine::Other);
        }
        if !self.parser.is_within_entry() {
            self.place.line = lines.place().line;
            // The path is copied only on entering or leaving an included file.
            if !Arc::ptr_eq(&self.place.path, &lines.place().path) {
                self.place = lines.place().clone();
            }
        }
        if lines.text().starts_with(';') {
            self.expected_end
                .read_comment(lines.text(), lines.place(), faults);
        }
        match self.parser.line(lines.text()) {
            Ok(ParsedLine::Nothing) => {}
            Ok(ParsedLine::Include(file)) => self.include(&file)?,
            Ok(ParsedLine::Record) => {
                self.count_record()?;
                return Ok(ReadLine::Record);
            }
            // Every later name would have the same fault.
            Err(error) if error.problem == SyntaxError::NoOrigin => {
                return Err(self.place.bad_value(&error.value, error.problem).into());
            }
            Err(error) => self.report(error, faults),
        }
        Ok(ReadLine::Other)
    }

    /// The record that the last line completed.
    pub(super) fn current(&self) -> Option<(RecordRef<'_>, &Place)> {
        Some((self.parser.record()?, &self.place))
    }

    /// The origin that came from outside the file, if a name needed it.
    pub fn used_guess(&self) -> Option<&Name> {
        self.parser.used_guess()
    }

    /// Where the last entry stands.
    pub fn place(&self) -> &Place {
        &self.place
    }

    fn report(&mut self, error: TextError, faults: &mut Faults) {
        self.only_class_faults &= error.problem == SyntaxError::Class;
        faults.push(self.place.bad_value(&error.value, error.problem));
    }

    fn count_record(&mut self) -> Result<(), InputError> {
        let Some(record) = self.parser.record() else {
            return Ok(());
        };
        if record.rtype == Rtype::SOA {
            self.soa_count = self.soa_count.saturating_add(1);
            // ICANN's format begins with the SOA, in lower case and with tabs.
            let is_czds = |lines: &Lines| lines.text().contains("\tin\tsoa\t");
            if self.place.line == 1 && self.open.last().is_some_and(is_czds) {
                self.expected_end = ExpectedEnd::Czds;
            }
        }
        if self.last_owner != record.owner.wire() {
            record.owner.wire().clone_into(&mut self.last_owner);
            self.records_in_a_row = 0;
        }
        self.records_in_a_row += 1;
        if self.records_in_a_row > MAX_RECORDS_PER_NAME {
            return Err(self.place.too_many_records(record.owner).into());
        }
        Ok(())
    }

    fn end_file(&mut self, faults: &mut Faults) {
        if let Err(error) = self.parser.end_file() {
            self.report(error, faults);
        }
        let Some(mut lines) = self.open.pop() else {
            return;
        };
        self.warnings.extend(lines.take_warning());
        self.end.doubts.extend(lines.missing_final_newline());
        // Only the end of the first file is the end of the zone.
        if !self.open.is_empty() {
            return;
        }
        let missing = match self.expected_end {
            ExpectedEnd::Any => return,
            ExpectedEnd::Transfer if self.soa_count > 1 => return,
            ExpectedEnd::Czds if self.soa_count > 1 => {
                self.end.is_closed_czds = true;
                return;
            }
            ExpectedEnd::Czds => {
                let doubt = "ICANN's format ends with a second SOA, so the file may be cut off";
                let doubt = lines.place().fault(doubt);
                self.warnings.push(doubt.to_string());
                self.end.doubts.push(doubt);
                return;
            }
            ExpectedEnd::Transfer => "the transfer has no closing SOA",
            ExpectedEnd::Knot => "Knot's closing line `;; Written … records` is missing",
        };
        self.only_class_faults = false;
        let cause = format!(
            "{missing}, so the file is cut off; fetch it again, or if you edited it, remove its opening comment"
        );
        faults.push(lines.place().fault(cause));
    }

    fn include(&mut self, file: &str) -> Result<(), InputError> {
        let refuse = |cause: &str| InputError::from(self.place.bad_value(file, cause));
        let Some(folder) = &self.folder else {
            return Err(refuse(
                "$INCLUDE needs a folder, so it does not work on standard input; give the file's \
                 path instead",
            ));
        };
        if self.open.len() > MAX_INCLUDE_DEPTH || self.files.len() > MAX_INCLUDES {
            return Err(refuse(&format!(
                "$INCLUDE may nest {MAX_INCLUDE_DEPTH} deep and be used {MAX_INCLUDES} times; \
                 does a file include itself?"
            )));
        }
        let beside = self.place.path.with_file_name("").join(file);
        // BIND looks in its working folder, which is usually that of the first file.
        let path = if beside.exists() {
            beside
        } else {
            folder.join(file)
        };
        // A missing file and one outside the folder get the same message, so that it tells nothing
        // about files elsewhere.
        if !is_file_within(&path, folder) {
            return Err(refuse(&format!(
                "$INCLUDE finds no such file in the folder {}, and does not look outside it; copy \
                 the file there",
                folder.display()
            )));
        }
        self.open.push(Lines::new(Source::open(&path)?));
        self.files.push(path);
        Ok(())
    }
}

/// Links are resolved first.
fn is_file_within(path: &Path, folder: &Path) -> bool {
    match (path.canonicalize(), folder.canonicalize()) {
        (Ok(path), Ok(folder)) => path.starts_with(folder) && path.is_file(),
        _ => false,
    }
}

impl ExpectedEnd {
    /// The tools that write such files announce themselves in comments.
    fn read_comment(&mut self, comment: &str, place: &Place, faults: &mut Faults) {
        let text = comment.trim_start_matches([';', ' ']);
        let begins = |starts: &[&str]| starts.iter().any(|start| text.starts_with(start));
        let is_axfr = || {
            text.split(' ')
                .any(|word| word.eq_ignore_ascii_case("axfr"))
        };
        if begins(&["<<>> DiG ", "AXFR for "]) && is_axfr() {
            *self = Self::Transfer;
        } else if begins(&["Zone dump (Knot DNS"]) {
            *self = Self::Knot;
        } else if *self == Self::Knot && begins(&["Written "]) {
            *self = Self::Any;
        } else if text == "Transfer failed." {
            *self = Self::Any;
            let cause = "the server refused the transfer or broke it off; \
                         check that the server allows this address and key";
            faults.push(place.bad_value(comment, cause));
        }
    }
}

/// The zone that a name like `koeln.zone`, `db.koeln` or `koeln.txt.gz` suggests.
pub fn origin_from_file_name(path: &Path) -> Option<Name> {
    const ENDINGS: [&str; 7] = ["gz", "signed", "zone", "txt", "db", "axfr", "hosts"];
    // These are pipes, whose names tell nothing.
    if path == "/dev/stdin" || path.starts_with("/dev/fd") || path.starts_with("/proc") {
        return None;
    }
    let name = path.file_name()?.to_str()?.to_lowercase();
    let mut stem = name.as_str();
    while let Some((start, ending)) = stem.rsplit_once('.')
        && ENDINGS.contains(&ending)
    {
        stem = start;
    }
    match stem.strip_prefix("db.").unwrap_or(stem) {
        "root" => Some(Name::root()),
        stem => stem.parse().ok(),
    }
}

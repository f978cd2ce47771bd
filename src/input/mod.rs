//! Reading files as people save them. Every file that zonegen reads comes through here.

mod fault;
mod lines;
mod names;
mod rrsets;
mod source;
mod version;
mod whole;
mod zone;
mod zone_batch;

use std::path::{Path, PathBuf};

pub use fault::{Fault, Faults, Place};
pub use lines::Lines;
pub use names::{ListedName, read_name_list};
pub use source::Source;
pub use version::{read_own_version, read_version};
pub use whole::{ZoneFile, read_apex, read_zone, read_zone_from};
pub use zone::{ZoneFileEnd, ZoneReader, origin_from_file_name};

/// The most records that one name may have, and so the most values of a domain or host.
pub const MAX_RECORDS_PER_NAME: usize = 1000;

/// The largest file that [`read_text`] takes.
const MAX_TEXT: usize = 16 << 20;

/// A whole small text file, such as the settings, decoded and with plain spaces and newlines.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    let mut lines = Lines::new(Source::open(path)?);
    let mut text = String::new();
    while lines.advance()? {
        text += &with_plain_spaces(lines.text());
        text.push('\n');
        if text.len() > MAX_TEXT {
            let cause = "the file is larger than 16 MiB; is it the right one?";
            return Err(lines.place().fault(cause).into());
        }
    }
    Ok(text)
}

/// Text copied from a web page has no-break spaces. Only between the first and the last quote of a
/// line can they be meant, so the others become plain spaces.
fn with_plain_spaces(line: &str) -> String {
    const QUOTES: [char; 2] = ['"', '\''];
    let plain = |part: &str| part.replace('\u{a0}', " ");
    match (line.find(QUOTES), line.rfind(QUOTES)) {
        (Some(first), Some(last)) => {
            plain(&line[..first]) + &line[first..last] + &plain(&line[last..])
        }
        _ => plain(line),
    }
}

#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error("cannot read {}: {cause}", path.display())]
    Io {
        path: PathBuf,
        cause: std::io::Error,
    },
    #[error(transparent)]
    Faults(#[from] Faults),
}

impl InputError {
    pub fn io(path: &Path, cause: std::io::Error) -> Self {
        let path = path.to_owned();
        Self::Io { path, cause }
    }
}

impl From<Fault> for InputError {
    fn from(fault: Fault) -> Self {
        let mut faults = Faults::default();
        faults.push(fault);
        Self::Faults(faults)
    }
}

//! A file or standard input as a stream of bytes: unpacked, and in an encoding that extends ASCII.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::InputError;

/// How much of a file is looked at to tell what it holds.
const HEAD: u64 = 1 << 16;

/// Gzip data may grow only so many times. Real files stay under 100.
const MAX_GROWTH: u64 = 250;

/// Up to this unpacked size, any growth is allowed.
const FREE_GROWTH: u64 = 16 << 20;

pub struct Source {
    pub path: Arc<Path>,
    /// Whether there is no folder in which to look for included files.
    pub is_stream: bool,
    bytes: ReadAhead,
}

/// The first bytes, which were read ahead, and the rest.
type ReadAhead = io::Chain<Cursor<Vec<u8>>, Box<dyn Read + Send>>;

impl Source {
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let bytes = File::open(path).and_then(decode);
        Ok(Self {
            path: path.into(),
            is_stream: false,
            bytes: bytes.map_err(|cause| InputError::io(path, cause))?,
        })
    }

    /// Like [`Source::open`], but `-` is standard input.
    pub fn open_argument(path: &Path) -> Result<Self, InputError> {
        if path == "-" {
            Self::from_stream("standard input", io::stdin())
        } else {
            Self::open(path)
        }
    }

    pub fn from_stream(name: &str, bytes: impl Read + Send + 'static) -> Result<Self, InputError> {
        let path = Path::new(name);
        Ok(Self {
            path: path.into(),
            is_stream: true,
            bytes: decode(bytes).map_err(|cause| InputError::io(path, cause))?,
        })
    }

    /// The start of the content, without a byte-order mark.
    pub fn head(&self) -> &[u8] {
        let head = head_of(&self.bytes);
        head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head)
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer)
    }
}

fn read_ahead(mut bytes: impl Read + Send + 'static) -> io::Result<ReadAhead> {
    let mut head = Vec::new();
    bytes.by_ref().take(HEAD).read_to_end(&mut head)?;
    Ok(Cursor::new(head).chain(Box::new(bytes)))
}

fn head_of(stream: &ReadAhead) -> &[u8] {
    let (head, _rest) = stream.get_ref();
    head.get_ref()
}

/// Unpacks gzip, turns UTF-16 into UTF-8, and refuses what is still no text.
fn decode(bytes: impl Read + Send + 'static) -> io::Result<ReadAhead> {
    let mut stream = read_ahead(bytes)?;
    if head_of(&stream).starts_with(&[0x1f, 0x8b]) {
        stream = read_ahead(GzipReader {
            decoder: MultiGzDecoder::new(stream.take(u64::MAX)),
            unpacked: 0,
        })?;
    }
    // By its byte-order mark, or by the zero bytes of its first two letters.
    let utf16 = match head_of(&stream) {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    if utf16.is_some() {
        let mut builder = DecodeReaderBytesBuilder::new();
        stream = read_ahead(builder.encoding(utf16).build(stream))?;
    }
    match binary_remedy(head_of(&stream)) {
        Some(remedy) => Err(io::Error::other(remedy)),
        None => Ok(stream),
    }
}

/// What to do about a file that begins like this; `None` if it looks like text.
fn binary_remedy(head: &[u8]) -> Option<&'static str> {
    Some(match head {
        // Zip, which includes .xlsx and .ods, and the older .xls.
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "the file is a spreadsheet or a zip archive; save it as CSV, or unpack it"
        }
        // bzip2, xz and Zstandard.
        [b'B', b'Z', b'h', _, b'1', ..] | [0xfd, b'7', b'z', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            "the file is compressed, but not with gzip; unpack it first"
        }
        [0, 0, 0, 2, 0, 0, 0, ..] => {
            "the file is in BIND's raw format; convert it with named-compilezone -f raw -F text"
        }
        _ if head.contains(&0) => "the file has NUL bytes, so it is not text in UTF-8 or UTF-16",
        _ => return None,
    })
}

/// Unpacks gzip, and stops at data that is made to fill memory or time.
struct GzipReader {
    /// The `Take` never limits. It is there to count the packed bytes, down from `u64::MAX`.
    decoder: MultiGzDecoder<io::Take<ReadAhead>>,
    unpacked: u64,
}

impl Read for GzipReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).map_err(|cause| {
            io::Error::other(format!(
                "the gzip data is damaged or cut off ({cause}); fetch the file again"
            ))
        })?;
        self.unpacked += count as u64;
        let packed = u64::MAX - self.decoder.get_ref().limit();
        if self.unpacked > FREE_GROWTH.max(packed.saturating_mul(MAX_GROWTH)) {
            return Err(io::Error::other(format!(
                "the gzip data grows more than {MAX_GROWTH} times; if you trust the file, unpack \
                 it first"
            )));
        }
        Ok(count)
    }
}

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

/// Beyond its first bytes, gzip data may grow only so many times. Real files stay under 100.
const MAX_GROWTH: u64 = 250;
const FREE_GROWTH: u64 = 16 << 20;

pub struct Source {
    pub path: Arc<Path>,
    /// Whether there is no folder in which to look for included files.
    pub is_stream: bool,
    bytes: Stream,
}

/// The first bytes, which were read ahead, and the rest.
type Stream = io::Chain<Cursor<Vec<u8>>, Box<dyn Read + Send>>;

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
        match path == "-" {
            true => Self::from_stream("standard input", io::stdin()),
            false => Self::open(path),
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

fn read_ahead(mut bytes: impl Read + Send + 'static) -> io::Result<Stream> {
    let mut head = Vec::new();
    bytes.by_ref().take(HEAD).read_to_end(&mut head)?;
    Ok(Cursor::new(head).chain(Box::new(bytes)))
}

fn head_of(stream: &Stream) -> &[u8] {
    stream.get_ref().0.get_ref()
}

fn decode(bytes: impl Read + Send + 'static) -> io::Result<Stream> {
    let mut stream = read_ahead(bytes)?;
    if head_of(&stream).starts_with(&[0x1f, 0x8b]) {
        stream = read_ahead(Gunzip {
            decoder: MultiGzDecoder::new(stream.take(u64::MAX)),
            unpacked: 0,
        })?;
    }
    let wide = match head_of(&stream) {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    if wide.is_some() {
        let mut builder = DecodeReaderBytesBuilder::new();
        stream = read_ahead(builder.encoding(wide).build(stream))?;
    }
    match binary_kind(head_of(&stream)) {
        Some(remedy) => Err(io::Error::other(remedy)),
        None => Ok(stream),
    }
}

fn binary_kind(head: &[u8]) -> Option<&'static str> {
    Some(match head {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "it is a spreadsheet or a zip archive; save it as CSV, or unpack it"
        }
        [b'B', b'Z', b'h', _, b'1', ..] | [0xfd, b'7', b'z', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            "it is compressed, and not with gzip; unpack it first"
        }
        [0, 0, 0, 2, 0, 0, 0, ..] => {
            "it is in BIND's raw format; convert it with named-compilezone -f raw -F text"
        }
        _ if head.contains(&0) => "it holds NUL bytes, so it is no text in UTF-8 or UTF-16",
        _ => return None,
    })
}

/// Unpacks gzip, and stops at data that is made to fill memory or time.
struct Gunzip {
    /// `Take` counts the packed bytes.
    decoder: MultiGzDecoder<io::Take<Stream>>,
    unpacked: u64,
}

impl Read for Gunzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).map_err(|cause| {
            io::Error::other(format!(
                "its gzip data is damaged or cut off ({cause}); fetch it again"
            ))
        })?;
        self.unpacked += count as u64;
        let packed = u64::MAX - self.decoder.get_ref().limit();
        if self.unpacked > FREE_GROWTH.max(packed.saturating_mul(MAX_GROWTH)) {
            return Err(io::Error::other(format!(
                "its gzip data grows more than {MAX_GROWTH} times; if you trust it, unpack it first"
            )));
        }
        Ok(count)
    }
}

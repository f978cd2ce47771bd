//! XML as a stream of small trees, one for each object. Entities are never expanded or fetched.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use crate::input::{InputError, Place, Source};

/// The most bytes of one domain, host or other object, and of the text between two.
const MAX_OBJECT: usize = 1 << 20;
const MAX_DEPTH: usize = 32;

/// The attributes that deposits use.
const ATTRIBUTES: [&str; 8] = [
    "type",
    "id",
    "prevId",
    "resend",
    "s",
    "uri",
    "rcdn",
    "registrarId",
];

pub struct XmlElement {
    /// Without `urn:ietf:params:xml:ns:` and the version, like `rdeDomain`. Empty if it is not one
    /// of the IETF's.
    pub namespace: String,
    pub name: String,
    pub line: u64,
    attributes: Vec<(&'static str, String)>,
    text: String,
    pub children: Vec<XmlElement>,
}

impl XmlElement {
    pub fn is(&self, namespace: &str, name: &str) -> bool {
        self.namespace == namespace && self.name == name
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        let (_, value) = self.attributes.iter().find(|(key, _)| *key == name)?;
        Some(value.trim())
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// The children with this name in any of the IETF's namespaces.
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a XmlElement> {
        self.children
            .iter()
            .filter(move |child| child.name == name && !child.namespace.is_empty())
    }

    /// The text of the first such child; empty if there is none.
    pub fn text_of<'a>(&'a self, name: &'a str) -> &'a str {
        self.all(name).next().map_or("", Self::text)
    }
}

pub struct XmlReader {
    reader: NsReader<MeteredReader>,
    buffer: Vec<u8>,
    path: Arc<Path>,
    /// How many elements are open.
    depth: usize,
}

impl XmlReader {
    pub fn new(source: Source) -> Self {
        let path = source.path.clone();
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(declared_encoding(source.head()))
            .strip_bom(true);
        let mut reader = NsReader::from_reader(MeteredReader {
            bytes: BufReader::with_capacity(1 << 16, Box::new(decoder.build(source))),
            line: 1,
            object_bytes: 0,
        });
        reader.config_mut().expand_empty_elements = true;
        Self {
            reader,
            buffer: Vec::new(),
            path,
            depth: 0,
        }
    }

    pub fn place(&self, line: u64) -> Place {
        Place {
            path: self.path.clone(),
            line,
        }
    }

    pub fn here(&self) -> Place {
        self.place(self.reader.get_ref().line)
    }

    /// Enters the next child of the open element; `None` once that has ended.
    pub fn enter(&mut self) -> Result<Option<XmlElement>, InputError> {
        self.reader.get_mut().object_bytes = 0;
        self.next_child(&mut String::new())
    }

    /// Reads the rest of the element just entered.
    pub fn fill(&mut self, element: &mut XmlElement) -> Result<(), InputError> {
        while let Some(mut child) = self.next_child(&mut element.text)? {
            self.fill(&mut child)?;
            element.children.push(child);
        }
        Ok(())
    }

    /// Reads up to the start of a child or the end of the open element, and adds the text on the
    /// way to `text`.
    fn next_child(&mut self, text: &mut String) -> Result<Option<XmlElement>, InputError> {
        loop {
            self.buffer.clear();
            let line = self.reader.get_ref().line;
            let cause = match self.reader.read_resolved_event_into(&mut self.buffer) {
                Ok((_, Event::Start(_))) if self.depth == MAX_DEPTH => {
                    format!("elements nest more than {MAX_DEPTH} deep")
                }
                Ok((namespace, Event::Start(start))) => match element(namespace, &start, line) {
                    Ok(element) => {
                        self.depth += 1;
                        return Ok(Some(element));
                    }
                    Err(cause) => cause,
                },
                Ok((_, Event::End(_))) => {
                    self.depth -= 1;
                    return Ok(None);
                }
                Ok((_, Event::Eof)) if self.depth == 0 => return Ok(None),
                Ok((_, Event::Eof)) => "the XML ends too early, so the file is cut off".to_owned(),
                Ok((_, Event::DocType(_))) => {
                    "a deposit must not have a DOCTYPE, and entities are not read; remove the \
                     DOCTYPE"
                        .to_owned()
                }
                Ok((_, event)) => match append_text(&event, text) {
                    Ok(()) => continue,
                    Err(cause) => cause,
                },
                Err(quick_xml::Error::Io(cause)) => cause.to_string(),
                Err(cause) => format!("malformed XML: {}", brief(cause)),
            };
            return Err(self.here().fault(cause).into());
        }
    }
}

/// The parser's messages quote the file, at any length and with any characters.
fn brief(cause: impl ToString) -> String {
    let text = cause.to_string();
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}

/// See [`XmlElement::namespace`].
pub fn short_namespace(uri: &str) -> &str {
    let urn = uri.strip_prefix("urn:ietf:params:xml:ns:");
    match urn.unwrap_or_default().rsplit_once('-') {
        Some((name, _version)) => name,
        None => "",
    }
}

/// An element without its content. The error says what is wrong with its tag.
fn element(
    namespace: ResolveResult<'_>,
    start: &BytesStart<'_>,
    line: u64,
) -> Result<XmlElement, String> {
    let namespace = match namespace {
        ResolveResult::Bound(namespace) => short_namespace(namespace.0),
        ResolveResult::Unbound => "",
        ResolveResult::Unknown(prefix) => {
            return Err(format!("the prefix {:?} is not declared", brief(prefix)));
        }
    };
    let mut attributes = Vec::new();
    // Only the attributes that are kept are checked for repeats, below.
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute.map_err(|cause| format!("malformed XML: {}", brief(cause)))?;
        if let Some(&name) = ATTRIBUTES.iter().find(|&&name| name == attribute.key.0) {
            if attributes.iter().any(|(known, _)| *known == name) {
                return Err(format!("malformed XML: the attribute {name} appears twice"));
            }
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            attributes.push((name, value.map_err(brief)?.into_owned()));
        }
    }
    Ok(XmlElement {
        namespace: namespace.to_owned(),
        name: start.local_name().into_inner().to_owned(),
        line,
        attributes,
        text: String::new(),
        children: Vec::new(),
    })
}

fn append_text(event: &Event<'_>, text: &mut String) -> Result<(), String> {
    match event {
        Event::Text(part) => text.push_str(part),
        Event::CData(part) => text.push_str(part),
        Event::GeneralRef(entity) => {
            let unknown = || "unknown entity; write the character itself".to_owned();
            match entity.resolve_char_ref().map_err(|_| unknown())? {
                Some(character) => text.push(character),
                // One of the five that XML itself defines, like `&amp;`.
                None => text.push_str(resolve_xml_entity(entity).ok_or_else(unknown)?),
            }
        }
        _ => {}
    }
    Ok(())
}

/// An encoding other than Unicode that the first line names. UTF-16 is decoded already.
fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let mut reader = quick_xml::Reader::from_reader(head);
    let Ok(Event::Decl(declaration)) = reader.read_event() else {
        return None;
    };
    let encoding = Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())?;
    // The output encoding of UTF-16 is UTF-8 too.
    if encoding.output_encoding() == encoding_rs::UTF_8 {
        return None;
    }
    Some(encoding)
}

/// Counts lines, and ends the reading once an object exceeds [`MAX_OBJECT`].
struct MeteredReader {
    bytes: BufReader<Box<dyn Read>>,
    line: u64,
    /// What was read since [`XmlReader::enter`].
    object_bytes: usize,
}

impl Read for MeteredReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for MeteredReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.object_bytes > MAX_OBJECT {
            return Err(io::Error::other("an object or a text is longer than 1 MiB"));
        }
        self.bytes.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        let taken = &self.bytes.buffer()[..count];
        self.line += memchr::memchr_iter(b'\n', taken).count() as u64;
        self.object_bytes += count;
        self.bytes.consume(count);
    }
}

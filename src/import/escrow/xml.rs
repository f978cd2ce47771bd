//! XML as a stream of small trees. Entities are never expanded or fetched.

use std::io::{self, BufRead, BufReader, Read};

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
const ATTRIBUTES: [&str; 6] = ["type", "id", "prevId", "s", "uri", "rcdn"];

pub struct Element {
    /// The namespace without `urn:ietf:params:xml:ns:` and its version, like `rdeDomain`.
    pub space: String,
    pub name: String,
    pub line: u64,
    attributes: Vec<(&'static str, String)>,
    text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn is(&self, space: &str, name: &str) -> bool {
        self.space == space && self.name == name
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|attribute| attribute.0 == name);
        found.map(|attribute| attribute.1.trim())
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        let ours = |child: &&Element| !child.space.is_empty();
        self.children
            .iter()
            .filter(ours)
            .filter(move |child| child.name == name)
    }

    /// The text of the first such child; empty if there is none.
    pub fn text_of<'a>(&'a self, name: &'a str) -> &'a str {
        self.all(name).next().map_or("", Self::text)
    }
}

pub struct Xml {
    reader: NsReader<Metered>,
    buffer: Vec<u8>,
    start: Place,
    depth: usize,
}

impl Xml {
    pub fn new(source: Source) -> Self {
        let start = Place {
            path: source.path.clone(),
            line: 1,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(declared_encoding(source.head()))
            .strip_bom(true);
        let mut reader = NsReader::from_reader(Metered {
            bytes: BufReader::with_capacity(1 << 16, Box::new(decoder.build(source))),
            line: 1,
            taken: 0,
        });
        reader.config_mut().expand_empty_elements = true;
        Self {
            reader,
            buffer: Vec::new(),
            start,
            depth: 0,
        }
    }

    pub fn place(&self, line: u64) -> Place {
        Place {
            line,
            ..self.start.clone()
        }
    }

    pub fn here(&self) -> Place {
        self.place(self.reader.get_ref().line)
    }

    /// Enters the next child of the open element; `None` once that has ended.
    pub fn enter(&mut self) -> Result<Option<Element>, InputError> {
        self.reader.get_mut().taken = 0;
        self.next_child(&mut String::new())
    }

    /// Reads the rest of the element just entered.
    pub fn fill(&mut self, element: &mut Element) -> Result<(), InputError> {
        while let Some(mut child) = self.next_child(&mut element.text)? {
            self.fill(&mut child)?;
            element.children.push(child);
        }
        Ok(())
    }

    fn next_child(&mut self, text: &mut String) -> Result<Option<Element>, InputError> {
        loop {
            self.buffer.clear();
            let line = self.reader.get_ref().line;
            let cause = match self.reader.read_resolved_event_into(&mut self.buffer) {
                Ok((_, Event::Start(_))) if self.depth == MAX_DEPTH => {
                    format!("elements nest more than {MAX_DEPTH} deep")
                }
                Ok((space, Event::Start(start))) => match element(space, &start, line) {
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
                    "a deposit has no DOCTYPE, and entities are not read; remove it".to_owned()
                }
                Ok((_, event)) => match append_text(&event, text) {
                    Some(()) => continue,
                    None => "unknown entity; write the character itself".to_owned(),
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

fn element(space: ResolveResult<'_>, start: &BytesStart<'_>, line: u64) -> Result<Element, String> {
    let space = match space {
        ResolveResult::Bound(space) => space.0.strip_prefix("urn:ietf:params:xml:ns:"),
        ResolveResult::Unbound => None,
        ResolveResult::Unknown(prefix) => {
            return Err(format!("the prefix {:?} is not declared", brief(prefix)));
        }
    };
    let space = space.and_then(|space| space.rsplit_once('-'));
    let mut attributes = Vec::new();
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute.map_err(|cause| format!("malformed XML: {}", brief(cause)))?;
        if let Some(&name) = ATTRIBUTES.iter().find(|&&name| name == attribute.key.0) {
            if attributes.iter().any(|(known, _)| *known == name) {
                return Err(format!("malformed XML: the attribute {name} stands twice"));
            }
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            attributes.push((name, value.map_err(brief)?.into_owned()));
        }
    }
    Ok(Element {
        space: space.map_or("", |(name, _)| name).to_owned(),
        name: start.local_name().into_inner().to_owned(),
        line,
        attributes,
        text: String::new(),
        children: Vec::new(),
    })
}

fn append_text(event: &Event<'_>, text: &mut String) -> Option<()> {
    match event {
        Event::Text(part) => text.push_str(part),
        Event::CData(part) => text.push_str(part),
        Event::GeneralRef(entity) => match entity.resolve_char_ref().ok()? {
            Some(c) => text.push(c),
            None => text.push_str(resolve_xml_entity(entity)?),
        },
        _ => {}
    }
    Some(())
}

/// An encoding other than Unicode that the first line names. UTF-16 is decoded already.
fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let mut reader = quick_xml::Reader::from_reader(head);
    let Ok(Event::Decl(declaration)) = reader.read_event() else {
        return None;
    };
    let encoding = Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())?;
    Some(encoding).filter(|encoding| encoding.output_encoding() != encoding_rs::UTF_8)
}

/// Counts lines, and keeps the parser from gathering without end.
struct Metered {
    bytes: BufReader<Box<dyn Read>>,
    line: u64,
    taken: usize,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Metered {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self.taken > MAX_OBJECT {
            true => Err(io::Error::other("an object or a text is longer than 1 MiB")),
            false => self.bytes.fill_buf(),
        }
    }

    fn consume(&mut self, count: usize) {
        let taken = &self.bytes.buffer()[..count];
        self.line += memchr::memchr_iter(b'\n', taken).count() as u64;
        self.taken += count;
        self.bytes.consume(count);
    }
}

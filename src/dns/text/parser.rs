//! Lines to records: directives, and what a record takes over from those before it.

use super::fields::FieldReader;
use super::lexer::{EntryLexer, EntryTokens};
use super::scalar::{self, NameOrigin};
use super::{SyntaxError, TextError, rdata};
use crate::dns::{Name, NameRef, RecordRef, Rtype, Soa};

const TSIG: Rtype = Rtype(250);
const CLASS_IN: u16 = 1;
/// RFC 2181 §8.
const MAX_TTL: u32 = i32::MAX as u32;
const EXPECTED_TTL: &str = "a TTL like 3600 or 1h, up to 2147483647";

/// Reads a master file a line at a time. After an error it carries on with the next entry.
#[derive(Default)]
pub struct Parser {
    entry: EntryLexer,
    state: ParserState,
}

#[derive(Default)]
struct ParserState {
    origin: NameOrigin,
    /// From `$TTL` (RFC 2308 §4).
    default_ttl: Option<u32>,
    last_ttl: Option<u32>,
    /// Lower-case wire form; empty before the first owner and after a bad one.
    owner: Vec<u8>,
    /// Whether lines without an owner belong to one that was already reported as bad.
    bad_owner: bool,
    /// The record just read.
    current: Option<RecordHead>,
    rdata: Vec<u8>,
    /// One for each open `$INCLUDE`.
    outer: Vec<IncludingFile>,
}

/// What a record has before its rdata, besides the owner.
#[derive(Clone, Copy)]
struct RecordHead {
    rtype: Rtype,
    ttl: u32,
    /// How many tokens stand before the rdata.
    tokens: usize,
}

/// What to return to when an included file ends.
struct IncludingFile {
    origin: Option<Vec<u8>>,
    owner: Vec<u8>,
}

/// What stands between a record's owner and its rdata.
struct TypeAndTtl {
    rtype: Rtype,
    ttl: Option<u32>,
}

/// What a line brought.
#[derive(Debug, PartialEq, Eq)]
pub enum ParsedLine {
    Nothing,
    /// [`Parser::record`] has it.
    Record,
    /// The lines of this file come next, and then [`Parser::end_file`].
    Include(String),
}

impl Parser {
    pub fn with_origin(origin: &Name) -> Self {
        let mut parser = Self::default();
        parser.state.origin.wire = Some(origin.wire().to_vec());
        parser
    }

    /// The origin is that of `$ORIGIN`, else the SOA's owner, else `guess`.
    pub fn with_guess(guess: Option<Name>) -> Self {
        let mut parser = Self::default();
        parser.state.origin.guess = guess;
        parser
    }

    /// Lets the first records go without a TTL, for a reader that has no use for one.
    pub fn assume_ttl(&mut self) {
        self.state.last_ttl = Some(0);
    }

    /// The guessed origin, if a name needed it.
    pub fn used_guess(&self) -> Option<&Name> {
        let origin = &self.state.origin;
        if origin.guessed {
            origin.guess.as_ref()
        } else {
            None
        }
    }

    /// Whether the next line continues an entry.
    pub fn is_within_entry(&self) -> bool {
        self.entry.is_open()
    }

    /// Reads a line that comes without its line end.
    pub fn line(&mut self, line: &str) -> Result<ParsedLine, TextError> {
        // The records of an RRset differ only in their rdata, and their head is read only once.
        let repeated = self.state.current.take().and_then(|head| {
            let length = self.entry.same_head(line, head.tokens)?;
            Some((head, length))
        });
        match repeated {
            Some((_, length)) => self.entry.push_with_head(line, length)?,
            None => self.entry.push_line(line)?,
        }
        if self.entry.is_open() {
            return Ok(ParsedLine::Nothing);
        }
        if let Some((head, _)) = repeated {
            self.state
                .read_rdata(self.entry.tokens_after(head.tokens), head.rtype)?;
            self.state.current = Some(head);
            return Ok(ParsedLine::Record);
        }
        let tokens = self.entry.tokens();
        match tokens.peek() {
            None => Ok(ParsedLine::Nothing),
            Some(first) if first.starts_with('$') => self.state.directive(tokens),
            Some(_) => self.state.record(tokens, self.entry.indented),
        }
    }

    /// The record that the last line completed.
    pub fn record(&self) -> Option<RecordRef<'_>> {
        self.state.current.map(|head| RecordRef {
            owner: NameRef::from_checked(&self.state.owner),
            rtype: head.rtype,
            rdata: &self.state.rdata,
            ttl: head.ttl,
        })
    }

    /// Ends a file. An included one leaves origin and owner as they were (RFC 1035 §5.1).
    pub fn end_file(&mut self) -> Result<(), TextError> {
        self.state.current = None;
        if let Some(outer) = self.state.outer.pop() {
            self.state.origin.wire = outer.origin;
            self.state.owner = outer.owner;
        }
        if !self.entry.is_open() {
            return Ok(());
        }
        self.entry.close();
        Err(self.entry.tokens().whole(SyntaxError::OpenParenthesis))
    }
}

impl ParserState {
    fn directive(&mut self, mut tokens: EntryTokens<'_>) -> Result<ParsedLine, TextError> {
        let word = tokens.need("a directive")?;
        match word.to_ascii_uppercase().as_str() {
            "$TTL" => self.default_ttl = Some(tokens.read(EXPECTED_TTL, ttl)?),
            "$ORIGIN" => self.origin.wire = Some(self.new_origin(tokens.need("a name")?)?),
            "$INCLUDE" => return self.include(tokens),
            _ => return Err(SyntaxError::Directive.at(word)),
        }
        tokens.end()?;
        Ok(ParsedLine::Nothing)
    }

    /// Reads the rest of `$INCLUDE FILE [ORIGIN]`.
    fn include(&mut self, mut tokens: EntryTokens<'_>) -> Result<ParsedLine, TextError> {
        let file = tokens.need("a file's name")?;
        let inner_origin = match tokens.next() {
            Some(text) => Some(self.new_origin(text)?),
            None => self.origin.wire.clone(),
        };
        tokens.end()?;
        let mut path = Vec::new();
        scalar::unescape(file, &mut path).map_err(|problem| problem.at(file))?;
        self.outer.push(IncludingFile {
            origin: std::mem::replace(&mut self.origin.wire, inner_origin),
            owner: self.owner.clone(),
        });
        Ok(ParsedLine::Include(
            String::from_utf8_lossy(&path).into_owned(),
        ))
    }

    fn new_origin(&mut self, text: &str) -> Result<Vec<u8>, TextError> {
        // A first `$ORIGIN koeln` without its dot can only mean `koeln.`.
        if self.origin.wire.is_none() && text != "@" {
            self.origin.wire = Some(vec![0]);
        }
        let mut wire = Vec::new();
        let read = self.origin.name(text, &mut wire);
        read.map_err(|problem| problem.at(text))?;
        Ok(wire)
    }

    fn record(
        &mut self,
        mut tokens: EntryTokens<'_>,
        indented: bool,
    ) -> Result<ParsedLine, TextError> {
        if !indented {
            self.read_owner(tokens.need("a name")?)?;
        } else if self.bad_owner {
            return Ok(ParsedLine::Nothing);
        } else if self.owner.is_empty() {
            return Err(tokens.whole(SyntaxError::NoOwner));
        }
        let Some(TypeAndTtl { rtype, ttl }) = type_and_ttl(&mut tokens, indented)? else {
            return Ok(ParsedLine::Nothing);
        };
        if rtype == Rtype::SOA && self.origin.wire.is_none() {
            self.origin.wire = Some(self.owner.clone());
        }
        // It is noted at once, so that later records get it even if this one's rdata is bad.
        self.last_ttl = ttl.or(self.default_ttl).or(self.last_ttl);
        self.read_rdata(tokens.clone(), rtype)?;
        // Before RFC 2308, the SOA's minimum was the default.
        if self.last_ttl.is_none() && rtype == Rtype::SOA {
            self.last_ttl = Soa::parse(&self.rdata).map(|soa| soa.minimum.min(MAX_TTL));
        }
        let Some(ttl) = self.last_ttl else {
            return Err(tokens.whole(SyntaxError::NoTtl));
        };
        self.current = Some(RecordHead {
            rtype,
            ttl,
            tokens: tokens.taken(),
        });
        Ok(ParsedLine::Record)
    }

    fn read_rdata(&mut self, tokens: EntryTokens<'_>, rtype: Rtype) -> Result<(), TextError> {
        let reader = FieldReader {
            tokens,
            origin: &mut self.origin,
            out: &mut self.rdata,
        };
        rdata::read(reader, rtype)
    }

    fn read_owner(&mut self, text: &str) -> Result<(), TextError> {
        self.owner.clear();
        let read = self.origin.name(text, &mut self.owner);
        self.owner.make_ascii_lowercase();
        self.bad_owner = read.is_err();
        read.map_err(|problem| {
            self.owner.clear();
            problem.at(text)
        })
    }
}

/// Reads TTL and class, in any order or left out, and the type. `None` for a TSIG record, which
/// `dig` prints between the messages of a transfer.
fn type_and_ttl(
    tokens: &mut EntryTokens<'_>,
    indented: bool,
) -> Result<Option<TypeAndTtl>, TextError> {
    let mut stated_ttl = None;
    let mut class = None;
    let rtype = loop {
        let word = tokens.need("a record type")?;
        if stated_ttl.is_none() && word.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
            stated_ttl =
                Some(ttl(word).ok_or_else(|| SyntaxError::Expected(EXPECTED_TTL).at(word))?);
        } else if class.is_none()
            && let Some(number) = class_number(word)
        {
            class = Some((number, word));
        } else if let Some(rtype) = Rtype::from_text(word) {
            break rtype;
        } else if indented && stated_ttl.is_none() && class.is_none() {
            return Err(SyntaxError::IndentedOwner.at(word));
        } else {
            return Err(SyntaxError::UnknownType.at(word));
        }
    };
    if rtype == TSIG {
        return Ok(None);
    }
    // The reserved type 0, OPT, and the range of query and meta types.
    if matches!(rtype, Rtype(0 | 41 | 128..=255)) {
        return Err(tokens.whole(SyntaxError::MetaType(rtype)));
    }
    if let Some((number, word)) = class
        && number != CLASS_IN
    {
        return Err(SyntaxError::Class.at(word));
    }
    Ok(Some(TypeAndTtl {
        rtype,
        ttl: stated_ttl,
    }))
}

fn class_number(word: &str) -> Option<u16> {
    const CLASSES: [(&str, u16); 5] =
        [("IN", 1), ("CH", 3), ("HS", 4), ("NONE", 254), ("ANY", 255)];
    scalar::named(&CLASSES, word).or_else(|| scalar::numbered("CLASS", word))
}

fn ttl(text: &str) -> Option<u32> {
    scalar::period(text).filter(|&seconds| seconds <= MAX_TTL)
}

//! Lines to records: directives, and what a record takes over from those before it.

use super::lexer::{Entry, Tokens};
use super::rdata::Rdata;
use super::scalar::{self, Origin};
use super::{Problem, TextError};
use crate::dns::{Name, NameRef, RecordRef, Rtype, Soa};

const TSIG: Rtype = Rtype(250);
const TTL: &str = "a TTL like 3600 or 1h, up to 2147483647";

/// Reads a master file a line at a time. After an error it carries on with the next entry.
#[derive(Default)]
pub struct Parser {
    entry: Entry,
    state: State,
}

#[derive(Default)]
struct State {
    origin: Origin,
    /// From `$TTL` (RFC 2308 §4).
    default_ttl: Option<u32>,
    last_ttl: Option<u32>,
    /// Lower-case wire form; empty before the first owner and after a bad one.
    owner: Vec<u8>,
    /// Whether lines without an owner belong to one that was already reported as bad.
    bad_owner: bool,
    /// The type and TTL of the record just read.
    current: Option<(Rtype, u32)>,
    rdata: Vec<u8>,
    /// The origin and owner to return to after each open `$INCLUDE`.
    outer: Vec<(Option<Vec<u8>>, Vec<u8>)>,
}

/// What a line brought.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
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
        origin.guess.as_ref().filter(|_| origin.guessed)
    }

    /// Whether the next line continues an entry.
    pub fn is_within_entry(&self) -> bool {
        self.entry.is_open()
    }

    /// Reads a line that comes without its line end.
    pub fn line(&mut self, line: &str) -> Result<Step, TextError> {
        self.state.current = None;
        self.entry.push_line(line)?;
        let tokens = self.entry.tokens();
        match tokens.peek() {
            _ if self.entry.is_open() => Ok(Step::Nothing),
            None => Ok(Step::Nothing),
            Some(first) if first.starts_with('$') => self.state.directive(tokens),
            Some(_) => self.state.record(tokens, self.entry.indented),
        }
    }

    /// The record that the last line completed.
    pub fn record(&self) -> Option<RecordRef<'_>> {
        self.state.current.map(|(rtype, ttl)| RecordRef {
            owner: NameRef::from_checked(&self.state.owner),
            rtype,
            rdata: &self.state.rdata,
            ttl,
        })
    }

    /// Ends a file. An included one leaves origin and owner as they were (RFC 1035 §5.1).
    pub fn end_file(&mut self) -> Result<(), TextError> {
        self.state.current = None;
        if let Some(outer) = self.state.outer.pop() {
            (self.state.origin.wire, self.state.owner) = outer;
        }
        if !self.entry.is_open() {
            return Ok(());
        }
        self.entry.close();
        Err(self.entry.tokens().whole(Problem::OpenParenthesis))
    }
}

impl State {
    fn directive(&mut self, mut tokens: Tokens<'_>) -> Result<Step, TextError> {
        let word = tokens.need("a directive")?;
        match word.to_ascii_uppercase().as_str() {
            "$TTL" => self.default_ttl = Some(tokens.read(TTL, ttl)?),
            "$ORIGIN" => self.origin.wire = Some(self.new_origin(tokens.need("a name")?)?),
            "$INCLUDE" => {
                let file = tokens.need("a file's name")?;
                let origin = tokens.next().map(|text| self.new_origin(text));
                let origin = origin.transpose()?.or_else(|| self.origin.wire.clone());
                tokens.end()?;
                let mut path = Vec::new();
                scalar::unescape(file, &mut path).map_err(|problem| problem.at(file))?;
                let outer = std::mem::replace(&mut self.origin.wire, origin);
                self.outer.push((outer, self.owner.clone()));
                return Ok(Step::Include(String::from_utf8_lossy(&path).into_owned()));
            }
            _ => return Err(Problem::Directive.at(word)),
        }
        tokens.end().map(|()| Step::Nothing)
    }

    fn new_origin(&mut self, text: &str) -> Result<Vec<u8>, TextError> {
        // A first `$ORIGIN koeln` without its dot can only mean `koeln.`.
        if self.origin.wire.is_none() && text != "@" {
            self.origin.wire = Some(vec![0]);
        }
        let mut wire = Vec::new();
        let read = self.origin.name(text, &mut wire);
        read.map(|()| wire).map_err(|problem| problem.at(text))
    }

    fn record(&mut self, mut tokens: Tokens<'_>, indented: bool) -> Result<Step, TextError> {
        if !indented {
            self.read_owner(tokens.need("a name")?)?;
        } else if self.bad_owner {
            return Ok(Step::Nothing);
        } else if self.owner.is_empty() {
            return Err(tokens.whole(Problem::NoOwner));
        }
        let Some((rtype, stated_ttl)) = head(&mut tokens, indented)? else {
            return Ok(Step::Nothing);
        };
        if rtype == Rtype::SOA && self.origin.wire.is_none() {
            self.origin.wire = Some(self.owner.clone());
        }
        let known_ttl = stated_ttl.or(self.default_ttl).or(self.last_ttl);
        self.last_ttl = known_ttl;
        let rdata = Rdata {
            tokens: tokens.clone(),
            origin: &mut self.origin,
            out: &mut self.rdata,
        };
        rdata.read(rtype)?;
        // Before RFC 2308, the SOA's minimum was the default.
        let minimum = || Soa::parse(&self.rdata).filter(|_| rtype == Rtype::SOA);
        let ttl = known_ttl.or_else(|| minimum().map(|soa| soa.minimum.min(i32::MAX as u32)));
        self.last_ttl = ttl;
        self.current = Some((rtype, ttl.ok_or_else(|| tokens.whole(Problem::NoTtl))?));
        Ok(Step::Record)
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
fn head(
    tokens: &mut Tokens<'_>,
    indented: bool,
) -> Result<Option<(Rtype, Option<u32>)>, TextError> {
    let (mut stated_ttl, mut class) = (None, None);
    let rtype = loop {
        let word = tokens.need("a record type")?;
        if stated_ttl.is_none() && word.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
            stated_ttl = Some(ttl(word).ok_or_else(|| Problem::Expected(TTL).at(word))?);
        } else if let (None, Some(number)) = (class, class_number(word)) {
            class = Some((number, word));
        } else if let Some(rtype) = Rtype::from_text(word) {
            break rtype;
        } else if indented && (stated_ttl, class) == (None, None) {
            return Err(Problem::IndentedOwner.at(word));
        } else {
            return Err(Problem::UnknownType.at(word));
        }
    };
    match (rtype, class) {
        (TSIG, _) => Ok(None),
        (Rtype(0 | 41 | 128..=255), _) => Err(tokens.whole(Problem::MetaType(rtype))),
        (_, None | Some((1, _))) => Ok(Some((rtype, stated_ttl))),
        (_, Some((_, word))) => Err(Problem::Class.at(word)),
    }
}

fn class_number(word: &str) -> Option<u16> {
    const CLASSES: [(&str, u16); 5] =
        [("IN", 1), ("CH", 3), ("HS", 4), ("NONE", 254), ("ANY", 255)];
    let named = CLASSES.iter().find(|c| c.0.eq_ignore_ascii_case(word));
    let numbered = || scalar::numbered("CLASS", word);
    named.map(|class| class.1).or_else(numbered)
}

/// RFC 2181 §8.
fn ttl(text: &str) -> Option<u32> {
    scalar::period(text).filter(|&seconds| seconds <= i32::MAX as u32)
}

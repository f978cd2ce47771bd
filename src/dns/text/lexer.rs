//! Lines to tokens. An entry is one line, or several that parentheses join.

use std::borrow::Cow;
use std::ops::Range;

use super::{SyntaxError, TextError};

/// The longest entry. The largest record, with every byte escaped, takes a quarter of it.
const MAX_ENTRY: usize = 1 << 20;

/// Collects the tokens of one entry.
#[derive(Default)]
pub struct EntryLexer {
    /// Its lines, each up to the end of its last token.
    text: String,
    tokens: Vec<TokenSpan>,
    /// How many parentheses are open.
    depth: usize,
    has_parentheses: bool,
    /// Whether the first line begins with a space, so that it names no owner.
    pub indented: bool,
}

struct TokenSpan {
    /// Its place in the entry's text, with its escapes and without its quotes.
    range: Range<usize>,
    quoted: bool,
}

impl EntryLexer {
    /// Whether a parenthesis is open, so that the next line belongs to this entry.
    pub fn is_open(&self) -> bool {
        self.depth > 0
    }

    /// Gives up an open entry.
    pub fn close(&mut self) {
        self.depth = 0;
    }

    /// Begins a new entry with `line`, or continues an open one.
    pub fn push_line(&mut self, line: &str) -> Result<(), TextError> {
        if !self.is_open() {
            self.text.clear();
            self.tokens.clear();
            self.has_parentheses = false;
            self.indented = line.starts_with(char::is_whitespace);
        }
        self.push_rest(line, 0)
    }

    /// If the last entry has more than `count` tokens, and `line` begins with all its text before
    /// the next one: the length of that text, for [`Self::push_with_head`].
    pub fn same_head(&self, line: &str, count: usize) -> Option<usize> {
        let next = self.tokens.get(count)?;
        if next.quoted || self.has_parentheses {
            return None;
        }
        let head = &self.text[..next.range.start];
        line.starts_with(head).then_some(head.len())
    }

    /// Like [`Self::push_line`], but keeps the tokens within the first `head` bytes.
    pub fn push_with_head(&mut self, line: &str, head: usize) -> Result<(), TextError> {
        self.text.truncate(head);
        let kept = self
            .tokens
            .partition_point(|token| token.range.start < head);
        self.tokens.truncate(kept);
        self.push_rest(line, head)
    }

    fn push_rest(&mut self, line: &str, start: usize) -> Result<(), TextError> {
        let rest = &line[start..];
        let offset = self.text.len();
        let scanned = self.scan(rest, offset);
        let end = self.tokens.last().map_or(0, |token| token.range.end);
        self.text.push_str(&rest[..end.saturating_sub(offset)]);
        scanned.map_err(|problem| {
            self.close();
            problem.at(line.trim())
        })
    }

    /// Notes the tokens of a line that will stand at `offset` in the entry's text.
    fn scan(&mut self, line: &str, offset: usize) -> Result<(), SyntaxError> {
        let mut at = 0;
        while let Some(&first) = line.as_bytes().get(at) {
            match first {
                b' ' | b'\t' => at += 1,
                b';' => break,
                b'(' => {
                    self.depth += 1;
                    self.has_parentheses = true;
                    at += 1;
                }
                b')' => {
                    self.depth = self
                        .depth
                        .checked_sub(1)
                        .ok_or(SyntaxError::StrayParenthesis)?;
                    at += 1;
                }
                b'"' => {
                    let start = at + 1;
                    let length = find_unescaped(&line[start..], |c| c == '"');
                    let end = start + length.ok_or(SyntaxError::OpenQuote)?;
                    self.push_token(offset + start..offset + end, true)?;
                    at = end + 1;
                }
                _ => match word_end(line, at) {
                    // A rare kind of space.
                    end if end == at => at = line.ceil_char_boundary(at + 1),
                    end => {
                        self.push_token(offset + at..offset + end, false)?;
                        at = end;
                    }
                },
            }
        }
        Ok(())
    }

    fn push_token(&mut self, range: Range<usize>, quoted: bool) -> Result<(), SyntaxError> {
        if range.end > MAX_ENTRY {
            return Err(SyntaxError::LongEntry);
        }
        self.tokens.push(TokenSpan { range, quoted });
        Ok(())
    }

    pub fn tokens(&self) -> EntryTokens<'_> {
        self.tokens_after(0)
    }

    pub fn tokens_after(&self, count: usize) -> EntryTokens<'_> {
        EntryTokens {
            entry: self,
            index: count,
        }
    }
}

/// For each byte, whether it is a visible ASCII character that means nothing to the lexer.
const IS_PLAIN: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = b'!';
    while byte <= b'~' {
        table[byte as usize] = !matches!(byte, b'\\' | b';' | b'(' | b')' | b'"');
        byte += 1;
    }
    table
};

/// Where the token that begins at `start` without a quote ends.
fn word_end(line: &str, start: usize) -> usize {
    // Nearly every token is plain throughout, and bytes are quicker to pass than characters.
    let bytes = line.as_bytes();
    let mut end = start;
    while bytes
        .get(end)
        .is_some_and(|&byte| IS_PLAIN[usize::from(byte)])
    {
        end += 1;
    }
    if matches!(bytes.get(end), None | Some(b' ' | b'\t')) {
        return end;
    }
    let ends_word = |c: char| c.is_whitespace() || matches!(c, ';' | '(' | ')' | '"');
    find_unescaped(&line[end..], ends_word).map_or(line.len(), |length| end + length)
}

fn find_unescaped(text: &str, wanted: impl Fn(char) -> bool) -> Option<usize> {
    let mut chars = text.char_indices();
    while let Some((index, c)) = chars.next() {
        if c == '\\' {
            chars.next();
        } else if wanted(c) {
            return Some(index);
        }
    }
    None
}

/// The tokens of an entry that are still to be read.
#[derive(Clone)]
pub struct EntryTokens<'a> {
    entry: &'a EntryLexer,
    index: usize,
}

impl<'a> Iterator for EntryTokens<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let token = self.entry.tokens.get(self.index)?;
        self.index += 1;
        Some(&self.entry.text[token.range.clone()])
    }
}

impl<'a> EntryTokens<'a> {
    pub fn peek(&self) -> Option<&'a str> {
        self.clone().next()
    }

    /// How many have been read.
    pub fn taken(&self) -> usize {
        self.index
    }

    pub fn next_is_quoted(&self) -> bool {
        self.entry
            .tokens
            .get(self.index)
            .is_some_and(|token| token.quoted)
    }

    /// The next token, which must be there.
    pub fn need(&mut self, what: &'static str) -> Result<&'a str, TextError> {
        self.next()
            .ok_or_else(|| self.whole(SyntaxError::Missing(what)))
    }

    /// The next token as a value.
    pub fn read<T>(
        &mut self,
        what: &'static str,
        parse: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<T, TextError> {
        let token = self.need(what)?;
        parse(token).ok_or_else(|| SyntaxError::Expected(what).at(token))
    }

    /// All remaining tokens as one, as hex and base64 may be split anywhere.
    pub fn rest(&mut self) -> Cow<'a, str> {
        let mut joined = Cow::from(self.next().unwrap_or_default());
        for token in self {
            joined += token;
        }
        joined
    }

    /// Fails if a token is left.
    pub fn end(&mut self) -> Result<(), TextError> {
        match self.next() {
            Some(token) => Err(SyntaxError::Surplus.at(token)),
            None => Ok(()),
        }
    }

    /// A problem of the entry as a whole, quoting its first tokens.
    pub fn whole(&self, problem: SyntaxError) -> TextError {
        let start: Vec<_> = self.entry.tokens().take(12).collect();
        problem.at(&start.join(" "))
    }
}

//! Lines to tokens. An entry is one line, or several that parentheses join.

use std::ops::Range;

use super::{SyntaxError, TextError};

/// The longest entry. The largest record, with every byte escaped, takes a quarter of it.
const MAX_ENTRY: usize = 1 << 20;

/// Collects the tokens of one entry.
#[derive(Default)]
pub struct EntryLexer {
    /// The tokens' text, one after the other, with its escapes and without its quotes.
    text: String,
    tokens: Vec<TokenSpan>,
    /// How many parentheses are open.
    depth: usize,
    /// Whether the first line begins with a space, so that it names no owner.
    pub indented: bool,
}

struct TokenSpan {
    /// Its place in the entry's text.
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
            self.indented = line.starts_with(char::is_whitespace);
        }
        self.scan(line).map_err(|problem| {
            self.close();
            problem.at(line.trim())
        })
    }

    fn scan(&mut self, line: &str) -> Result<(), SyntaxError> {
        let mut rest = line.trim_start();
        while let Some(&first) = rest.as_bytes().first() {
            let taken = match first {
                b';' => break,
                b'(' => {
                    self.depth += 1;
                    1
                }
                b')' => {
                    self.depth = self
                        .depth
                        .checked_sub(1)
                        .ok_or(SyntaxError::StrayParenthesis)?;
                    1
                }
                b'"' => {
                    let end =
                        find_unescaped(&rest[1..], |c| c == '"').ok_or(SyntaxError::OpenQuote)?;
                    self.push_token(&rest[1..=end], true)?;
                    end + 2
                }
                _ => {
                    let ends = |c: char| c.is_whitespace() || matches!(c, ';' | '(' | ')' | '"');
                    let end = find_unescaped(rest, ends).unwrap_or(rest.len());
                    self.push_token(&rest[..end], false)?;
                    end
                }
            };
            rest = rest[taken..].trim_start();
        }
        Ok(())
    }

    fn push_token(&mut self, text: &str, quoted: bool) -> Result<(), SyntaxError> {
        let start = self.text.len();
        // Each token counts for one byte more, so that empty strings cannot pile up without end.
        if start + text.len() + self.tokens.len() > MAX_ENTRY {
            return Err(SyntaxError::LongEntry);
        }
        self.text.push_str(text);
        self.tokens.push(TokenSpan {
            range: start..self.text.len(),
            quoted,
        });
        Ok(())
    }

    pub fn tokens(&self) -> EntryTokens<'_> {
        EntryTokens {
            entry: self,
            index: 0,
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

/// `wanted` must be false for plain characters.
fn find_unescaped(text: &str, wanted: impl Fn(char) -> bool) -> Option<usize> {
    // Nearly every token is plain throughout, and bytes are quicker to pass than characters.
    let start = text.bytes().position(|byte| !IS_PLAIN[usize::from(byte)])?;
    let mut chars = text[start..].char_indices();
    while let Some((index, c)) = chars.next() {
        if c == '\\' {
            chars.next();
        } else if wanted(c) {
            return Some(start + index);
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
    pub fn rest(&mut self) -> &'a str {
        let EntryLexer { text, tokens, .. } = self.entry;
        let start = tokens
            .get(self.index)
            .map_or(text.len(), |token| token.range.start);
        self.index = tokens.len();
        &text[start..]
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

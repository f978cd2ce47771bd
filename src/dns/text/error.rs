//! What can be wrong with master-file text.

use crate::dns::{NameError, Rtype};

/// A problem, and the text that has it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{value:?}: {problem}")]
pub struct TextError {
    pub value: String,
    pub problem: SyntaxError,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SyntaxError {
    #[error("expected {0}")]
    Expected(&'static str),
    #[error("the line ends too early; {0} must follow")]
    Missing(&'static str),
    #[error("this text comes after the end of the entry; remove it, or begin a comment with `;`")]
    Surplus,
    #[error(transparent)]
    Name(#[from] NameError),
    #[error(
        "the name is relative, but the origin is unknown; add a first line like $ORIGIN koeln."
    )]
    NoOrigin,
    #[error(
        "the line begins with a space, but no earlier line gives an owner name; remove the space"
    )]
    NoOwner,
    #[error("this is UTF-8 that was decoded twice; export the file again as UTF-8")]
    DecodedTwice,
    #[error("the record has no TTL; add a first line like $TTL 3600")]
    NoTtl,
    #[error("only class IN is supported; remove the record")]
    Class,
    #[error("unknown record type; correct it, or write it as TYPEnnn \\# LENGTH HEX (RFC 3597)")]
    UnknownType,
    #[error("unknown record type; if this is the owner, remove the space before it")]
    IndentedOwner,
    #[error("type {0} belongs in messages, not in a zone; remove the record")]
    MetaType(Rtype),
    #[error("zonegen reads type {0} only in the form \\# LENGTH HEX (RFC 3597)")]
    GenericOnly(Rtype),
    #[error("these bytes are not valid data of type {0}")]
    Malformed(Rtype),
    #[error("the length is given as {stated}, but {found} bytes follow")]
    Length { stated: usize, found: usize },
    #[error("a backslash must be followed by one character, or by three digits from 000 to 255")]
    Escape,
    #[error("a string is longer than 255 bytes; split it into several quoted strings")]
    LongString,
    #[error("the record's data is longer than 65,535 bytes")]
    LongRdata,
    #[error("the record's text is longer than 1 MiB; look for a missing `)`")]
    LongEntry,
    #[error("the closing quote is missing")]
    OpenQuote,
    #[error("the closing `)` is missing; the file may be cut off")]
    OpenParenthesis,
    #[error("this `)` has no opening `(`; remove it")]
    StrayParenthesis,
    #[error("only $ORIGIN, $TTL and $INCLUDE are supported; expand others with named-compilezone")]
    Directive,
}

impl SyntaxError {
    pub(super) fn at(self, value: &str) -> TextError {
        TextError {
            value: value.to_owned(),
            problem: self,
        }
    }
}

//! TSIG keys as BIND's `tsig-keygen` writes them:
//! `key "xfr" { algorithm hmac-sha256; secret "BASE64"; };`
//!
//! No message quotes the file, since any word of it may be a secret.

use std::path::Path;

use data_encoding::BASE64;
use serde::Deserialize;
use serde::de::value::{Error as ValueError, StrDeserializer};

use crate::config::serve::TsigAlgorithm;
use crate::input::{self, InputError};
use crate::tsig::HmacKey;

#[derive(Debug, PartialEq, thiserror::Error)]
enum KeyFileError {
    #[error(
        "this is not a key file from tsig-keygen; expected: key \"NAME\" {{ algorithm \
         hmac-sha256; secret \"BASE64\"; }};"
    )]
    Syntax,
    #[error("a key's name is not a domain name")]
    Name,
    #[error("a key's algorithm must be hmac-sha256, -sha384, -sha512, -sha224 or -sha1")]
    Algorithm,
    #[error("a key's secret is not in base64")]
    Secret,
}

/// Gives at least one key.
pub fn read_key_file(path: &Path) -> Result<Vec<HmacKey>, InputError> {
    let text = input::read_text(path)?;
    parse(&text).map_err(|error| InputError::io(path, std::io::Error::other(error)))
}

fn parse(text: &str) -> Result<Vec<HmacKey>, KeyFileError> {
    let words = split_words(text).ok_or(KeyFileError::Syntax)?;
    let mut keys = Vec::new();
    let mut rest = words.as_slice();
    while let [
        "key",
        name,
        "{",
        a,
        a_value,
        ";",
        b,
        b_value,
        ";",
        "}",
        ";",
        after @ ..,
    ] = rest
    {
        keys.push(match (*a, *b) {
            ("algorithm", "secret") => key_of(name, a_value, b_value)?,
            ("secret", "algorithm") => key_of(name, b_value, a_value)?,
            _ => return Err(KeyFileError::Syntax),
        });
        rest = after;
    }
    if keys.is_empty() || !rest.is_empty() {
        return Err(KeyFileError::Syntax);
    }
    Ok(keys)
}

fn key_of(name: &str, algorithm: &str, secret: &str) -> Result<HmacKey, KeyFileError> {
    let name = name.parse().map_err(|_| KeyFileError::Name)?;
    let algorithm = algorithm.to_ascii_lowercase();
    let algorithm = TsigAlgorithm::deserialize(StrDeserializer::<ValueError>::new(&algorithm));
    let algorithm = algorithm.map_err(|_| KeyFileError::Algorithm)?;
    let secret: String = secret.split_whitespace().collect();
    match BASE64.decode(secret.as_bytes()) {
        Ok(secret) if !secret.is_empty() => Ok(HmacKey::new(name, algorithm, &secret)),
        _ => Err(KeyFileError::Secret),
    }
}

/// Drops comments and quotes. `None` if a quote or a comment is not closed.
fn split_words(text: &str) -> Option<Vec<&str>> {
    const PUNCTUATION: [char; 3] = ['{', '}', ';'];
    let mut words = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        if rest.starts_with('#') || rest.starts_with("//") {
            rest = rest.split_once('\n').map_or("", |(_, after)| after);
        } else if let Some(comment) = rest.strip_prefix("/*") {
            (_, rest) = comment.split_once("*/")?;
        } else if let Some(quoted) = rest.strip_prefix('"') {
            let (word, after) = quoted.split_once('"')?;
            words.push(word);
            rest = after;
        } else {
            let end = rest.find(|c: char| c.is_whitespace() || PUNCTUATION.contains(&c));
            // A punctuation mark is a word of its own.
            let (word, after) = rest.split_at(end.unwrap_or(rest.len()).max(1));
            words.push(word);
            rest = after;
        }
        rest = rest.trim_start();
    }
    Some(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_quotes_and_either_order_are_read() {
        let text = "# one\nkey \"a.example.\" {\n\talgorithm hmac-sha256;\n\tsecret \"//8A\";\n};\n\
                    /* two */ key b{secret c2Vj;algorithm \"HMAC-SHA512\";}; // end";
        let keys = parse(text).unwrap();
        let names: Vec<_> = keys.iter().map(|key| key.name.to_string()).collect();
        assert_eq!(names, ["a.example", "b"]);
    }

    #[test]
    fn a_fault_is_named() {
        use KeyFileError::*;
        for (text, error) in [
            ("", Syntax),
            ("c2VjcmV0", Syntax),
            ("key a { algorithm hmac-sha256; secret \"c2Vj", Syntax),
            ("key a { algorithm hmac-sha256; secret c2Vj; }; key", Syntax),
            ("key a { algorithm hmac-md5; secret c2Vj; };", Algorithm),
            ("key a { algorithm hmac-sha256; secret \"\"; };", Secret),
            ("key a..b { algorithm hmac-sha256; secret c2Vj; };", Name),
        ] {
            assert_eq!(parse(text).err(), Some(error), "{text}");
        }
    }
}

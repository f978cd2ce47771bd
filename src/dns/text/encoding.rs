//! Recognising UTF-8 that a program has read in another encoding, and saved again.

use encoding_rs::{Encoding, ISO_8859_15, WINDOWS_1250, WINDOWS_1252};

/// What was meant, if the text was decoded twice: `straße` for `straÃŸe`.
///
/// Such text can be a valid name, and would then be registered in place of the right one.
pub fn undo_double_decoding(text: &str) -> Option<String> {
    if text.is_ascii() {
        return None;
    }
    [WINDOWS_1252, ISO_8859_15, WINDOWS_1250]
        .into_iter()
        .find_map(|encoding| undo(text, encoding))
}

fn undo(text: &str, encoding: &'static Encoding) -> Option<String> {
    let (bytes, _, has_other_characters) = encoding.encode(text);
    if has_other_characters {
        return None;
    }
    let meant = str::from_utf8(&bytes).ok()?;
    // It may have happened more than once.
    if let Some(original) = undo(meant, encoding) {
        return Some(original);
    }
    // Some words in capitals, like `VÝŠE`, are UTF-8 by chance. They give a mix of scripts.
    let is_plausible = |word: &str| {
        word.chars().all(is_latin) || !word.contains(|c: char| c.is_ascii_alphabetic())
    };
    if meant.is_ascii() || !meant.split(['.', ' ']).all(is_plausible) {
        return None;
    }
    Some(meant.to_owned())
}

/// With the combining accents.
fn is_latin(c: char) -> bool {
    matches!(c, '\0'..='\u{21f}' | '\u{300}'..='\u{36f}' | '\u{1e00}'..='\u{1eff}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf_8_read_in_a_legacy_encoding_is_recognised() {
        for meant in [
            "straße.koeln",
            "MÜLLER.koeln",
            "crêpe",
            "пример.koeln",
            "例.koeln",
        ] {
            for encoding in [WINDOWS_1252, ISO_8859_15, WINDOWS_1250] {
                let (twice, _) = encoding.decode_without_bom_handling(meant.as_bytes());
                assert_eq!(undo_double_decoding(&twice).as_deref(), Some(meant));
                let (thrice, _) = encoding.decode_without_bom_handling(twice.as_bytes());
                assert!(undo_double_decoding(&thrice).is_some(), "{thrice}");
            }
        }
    }

    #[test]
    fn real_words_are_left_alone() {
        for word in [
            "straße",
            "SÃO-PAULO",
            "VÝŠE",
            "PÓŁ",
            "Ärger",
            "пример",
            "œuf",
        ] {
            assert_eq!(undo_double_decoding(word), None, "{word}");
        }
    }
}

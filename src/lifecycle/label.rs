//! Which characters a new domain's label may have.
//!
//! The `idna` crate implements UTS 46, which tolerates more than IDNA2008. The rest is here.

use std::ops::RangeInclusive;

use icu_properties::CodePointMapData;
use icu_properties::props::Script;
use icu_properties::script::ScriptWithExtensions;
use serde::Deserialize;

/// Letters and marks that IDNA2008 forbids although UTS 46 takes them.
const FORBIDDEN: [RangeInclusive<char>; 10] = [
    // The exceptions of RFC 5892 §2.6.
    '\u{640}'..='\u{640}',
    '\u{7fa}'..='\u{7fa}',
    '\u{302e}'..='\u{302f}',
    '\u{3031}'..='\u{3035}',
    '\u{303b}'..='\u{303b}',
    // The marks for symbols and music of §2.4.
    '\u{20d0}'..='\u{20ff}',
    '\u{1d100}'..='\u{1d24f}',
    // The old Hangul jamo of §2.9.
    '\u{1100}'..='\u{11ff}',
    '\u{a960}'..='\u{a97f}',
    '\u{d7b0}'..='\u{d7ff}',
];

/// Scripts that one language writes together, as UTS 39 §5.2 allows at its level "highly
/// restrictive": Japanese, Chinese and Korean.
const WRITING_SYSTEMS: [&[Script]; 3] = [
    &[
        Script::Latin,
        Script::Han,
        Script::Hiragana,
        Script::Katakana,
    ],
    &[Script::Latin, Script::Han, Script::Bopomofo],
    &[Script::Latin, Script::Han, Script::Hangul],
];

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LabelError {
    #[error("IDNA2008 forbids the character U+{:04X}", u32::from(*.0))]
    Forbidden(char),
    #[error("IDNA2008 forbids the character U+{:04X} together with the other characters of this label", u32::from(*.0))]
    OutOfContext(char),
    #[error(
        "IDNA2008 forbids a hyphen at the start or end, and hyphens as both the third and fourth \
         character"
    )]
    Hyphen,
}

/// Checks a U-label that has passed UTS 46 and has no symbols.
pub fn check_idna2008(label: &str) -> Result<(), LabelError> {
    let characters: Vec<char> = label.chars().collect();
    // RFC 5891 §4.2.3.1
    if label.starts_with('-') || label.ends_with('-') || characters.get(2..4) == Some(&['-', '-']) {
        return Err(LabelError::Hyphen);
    }
    for (index, &character) in characters.iter().enumerate() {
        if FORBIDDEN.iter().any(|range| range.contains(&character)) {
            return Err(LabelError::Forbidden(character));
        }
        if !fits_context(&characters, index) {
            return Err(LabelError::OutOfContext(character));
        }
    }
    Ok(())
}

/// The rules A.3 to A.9 of RFC 5892. UTS 46 has checked the two joiners.
fn fits_context(label: &[char], index: usize) -> bool {
    const ARABIC_DIGITS: RangeInclusive<char> = '\u{660}'..='\u{669}';
    const EXTENDED_ARABIC_DIGITS: RangeInclusive<char> = '\u{6f0}'..='\u{6f9}';
    let script = |character: char| CodePointMapData::<Script>::new().get(character);
    let before = label[..index].last().copied();
    let after = label.get(index + 1).copied();
    match label[index] {
        // The middle dot of Catalan.
        '\u{b7}' => before == Some('l') && after == Some('l'),
        // The Greek lower numeral sign.
        '\u{375}' => after.map(script) == Some(Script::Greek),
        // The Hebrew geresh and gershayim.
        '\u{5f3}' | '\u{5f4}' => before.map(script) == Some(Script::Hebrew),
        // The Katakana middle dot.
        '\u{30fb}' => {
            let japanese = [Script::Hiragana, Script::Katakana, Script::Han];
            label.iter().any(|&it| japanese.contains(&script(it)))
        }
        digit if ARABIC_DIGITS.contains(&digit) => {
            !label.iter().any(|it| EXTENDED_ARABIC_DIGITS.contains(it))
        }
        // This also covers the rule for the extended digits, which is its mirror image.
        _ => true,
    }
}

/// Whether no one script or writing system has all of the label's characters.
pub fn mixes_scripts(label: &str) -> bool {
    let extensions = ScriptWithExtensions::new();
    let mut characters: Vec<Vec<Script>> = Vec::new();
    for character in label.chars() {
        let scripts = Vec::from_iter(extensions.get_script_extensions_val(character).iter());
        // Digits, the hyphen and many marks go with every script.
        if scripts != [Script::Common] && scripts != [Script::Inherited] {
            characters.push(scripts);
        }
    }
    let Some(first) = characters.first() else {
        return false;
    };
    let covers = |system: &[Script]| {
        let is_covered = |scripts: &Vec<Script>| scripts.iter().any(|it| system.contains(it));
        characters.iter().all(is_covered)
    };
    let has_one_script = first.iter().any(|&script| covers(&[script]));
    !has_one_script && !WRITING_SYSTEMS.into_iter().any(covers)
}

/// One entry of a policy's `characters`: a range like `a-z`, or else some characters.
#[derive(Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum PermittedCharacters {
    Range(RangeInclusive<char>),
    Each(Vec<char>),
}

impl PermittedCharacters {
    pub fn contains(&self, character: char) -> bool {
        match self {
            Self::Range(range) => range.contains(&character),
            Self::Each(characters) => characters.contains(&character),
        }
    }
}

impl TryFrom<String> for PermittedCharacters {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let characters: Vec<char> = text.chars().collect();
        if text.to_lowercase() != text {
            return Err(format!(
                "names have no capital letters; write {text:?} in lower case"
            ));
        }
        match characters[..] {
            [first, '-', last] if first <= last => Ok(Self::Range(first..=last)),
            ['-'] => Ok(Self::Each(characters)),
            _ if text.is_empty() || text.contains('-') => Err(format!(
                "{text:?} is not valid; write one range like \"a-z\", or \"-\", or characters \
                 like \"äöü\""
            )),
            _ => Ok(Self::Each(characters)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_context_rules_of_rfc_5892_hold() {
        for good in ["col·legi", "͵α", "א׳", "ア・イ", "ب٠١", "ب۰۱", "straße"] {
            assert_eq!(check_idna2008(good), Ok(()), "{good}");
        }
        for bad in ["a·b", "l·", "͵a", "α͵", "׳א", "a・b", "ب٠۱", "ب۱٠"] {
            let result = check_idna2008(bad);
            assert!(matches!(result, Err(LabelError::OutOfContext(_))), "{bad}");
        }
    }

    #[test]
    fn the_letters_and_hyphens_that_idna2008_forbids_are_refused() {
        for bad in ["بـب", "あ〱", "a\u{20d0}", "\u{1100}", "-ä", "ä-", "äb--c"] {
            assert!(check_idna2008(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn only_the_scripts_of_one_writing_system_go_together() {
        for single in [
            "müller-24",
            "пример1",
            "123",
            "東京タワーへ",
            "abc中信",
            "한국漢字",
        ] {
            assert!(!mixes_scripts(single), "{single}");
        }
        // The first has a Cyrillic а, and the second a Greek ο.
        for mixed in ["p\u{430}ypal", "g\u{3bf}ogle", "яα", "한あ", "a१", "я中"] {
            assert!(mixes_scripts(mixed), "{mixed}");
        }
    }
}

//! Finds DS records in the columns of a row that are not understood.

/// The hex digits of the digests of SHA-1, SHA-256 and SHA-384, with their digest types.
const DIGESTS: [(usize, &str, &str); 3] =
    [(40, "1", "sha1"), (64, "2", "sha256"), (96, "4", "sha384")];

/// `dig` and others break a digest into parts, of which the first is at least this long.
const FIRST_PART: usize = 32;

/// The cell that holds a DS, or its digest if the other fields stand in the other cells.
///
/// The fields may come in any order and with any punctuation. A hash alone is no DS.
pub fn find<'a>(cells: &[&'a str]) -> Option<&'a str> {
    cells.iter().copied().find(|cell| {
        digest_types(cell).any(|[number, name]| {
            let all_words = || cells.iter().flat_map(|cell| words(cell));
            let has_type = all_words().any(|word| word == number || is_hash_name(word, name));
            // The key tag, and the algorithm or the digest type.
            let numbers = all_words().filter(|word| word.parse::<u16>().is_ok());
            let names = all_words().filter(|word| is_algorithm_name(word));
            has_type && numbers.count() + names.count() >= 3
        })
    })
}

pub fn has_digest(cell: &str) -> bool {
    digest_types(cell).next().is_some()
}

/// The number and the name of each digest type whose digest the cell may hold.
fn digest_types(cell: &str) -> impl Iterator<Item = [&'static str; 2]> {
    let mut lengths = Vec::new();
    let mut length = 0;
    // Most cells are too short, and are spared the splitting.
    let text = if cell.len() < FIRST_PART { "" } else { cell };
    for word in words(text) {
        let is_hex = word.bytes().all(|byte| byte.is_ascii_hexdigit());
        if is_hex && word.len() >= FIRST_PART {
            lengths.push(word.len());
        }
        if is_hex && (length > 0 || word.len() >= FIRST_PART) {
            length += word.len();
            lengths.push(length);
        } else {
            length = 0;
        }
    }
    let fitting = DIGESTS.into_iter();
    fitting
        .filter(move |(length, ..)| lengths.contains(length))
        .map(|(_, number, name)| [number, name])
}

fn words(cell: &str) -> impl Iterator<Item = &str> {
    let words = cell.split(|c: char| !c.is_ascii_alphanumeric());
    words.filter(|word| !word.is_empty())
}

/// `SHA-256` is two words, of which the first must do.
fn is_hash_name(word: &str, name: &str) -> bool {
    word.eq_ignore_ascii_case(name) || word.eq_ignore_ascii_case("sha")
}

fn is_algorithm_name(word: &str) -> bool {
    let word = word.to_ascii_lowercase();
    ["rsa", "ecdsa", "ed25519", "ed448", "sha"]
        .iter()
        .any(|start| word.starts_with(start))
}

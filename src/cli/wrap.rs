//! Breaks sentences into lines that fit a terminal.

use std::io::{self, IsTerminal};

pub const WIDTH: usize = 80;

/// Breaks the long lines of `text` if standard output is a terminal. A pipe gets whole lines, which
/// scripts can search.
pub fn for_stdout(text: String) -> String {
    if io::stdout().is_terminal() {
        return fit(&text);
    }
    text
}

/// The same for standard error.
pub fn for_stderr(text: String) -> String {
    if io::stderr().is_terminal() {
        return fit(&text);
    }
    text
}

/// Breaks each line that is too long, and indents its rest by two more columns. Short clauses,
/// such as "12 withheld,", stay whole.
fn fit(text: &str) -> String {
    let mut lines = Vec::new();
    for line in text.split('\n') {
        if width_of(line) <= WIDTH {
            lines.push(line.to_owned());
            continue;
        }
        let indent = &line[..line.len() - line.trim_start().len()];
        let hanging = format!("{indent}  ");
        let room = WIDTH.saturating_sub(width_of(&hanging));
        let broken = fill(pieces(line, room, room / 2), room).join(&format!("\n{hanging}"));
        lines.push(format!("{indent}{broken}"));
    }
    lines.join("\n")
}

/// `text` after `start`, with further lines indented as far. A line ends after a clause where it
/// can, and never inside a `command`, so that what an operator copies or searches for stays whole.
pub fn wrap(start: &str, text: &str) -> String {
    let indent = " ".repeat(width_of(start));
    let room = WIDTH.saturating_sub(indent.len());
    let lines = fill(pieces(text, room, room), room);
    format!("{start}{}\n", lines.join(&format!("\n{indent}")))
}

/// Puts as many pieces on each line as fit into `room`.
fn fill(pieces: Vec<String>, room: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for piece in pieces {
        match lines.last_mut() {
            Some(line) if width_of(line) + 1 + width_of(&piece) <= room => {
                line.push(' ');
                line.push_str(&piece);
            }
            _ => lines.push(piece),
        }
    }
    lines
}

/// Whole clauses, and the single words of each clause that is longer than `longest_clause`.
fn pieces(text: &str, room: usize, longest_clause: usize) -> Vec<String> {
    let mut pieces = Vec::new();
    let words = words(text, room);
    for clause in words.split_inclusive(|word| word.ends_with([',', ';', ':', '.'])) {
        let whole = clause.join(" ");
        if width_of(&whole) <= longest_clause {
            pieces.push(whole);
        } else {
            pieces.extend_from_slice(clause);
        }
    }
    pieces
}

/// What stands in backticks or square brackets counts as one word, if a line has room for it.
fn words(text: &str, room: usize) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let is_open = |last: &String| {
            last.matches('`').count() % 2 == 1 || (last.starts_with('[') && !last.contains(']'))
        };
        match words.last_mut() {
            Some(last) if is_open(last) && width_of(last) + 1 + width_of(word) <= room => {
                last.push(' ');
                last.push_str(word);
            }
            _ => words.push(word.to_owned()),
        }
    }
    words
}

fn width_of(text: &str) -> usize {
    text.chars().count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_long_lines_are_broken_and_their_rest_is_indented() {
        let long = "word ".repeat(14);
        let text = format!("a  table\n  {long}`zonegen thaw koeln` now\n");
        let expected = format!(
            "a  table\n  {}\n    `zonegen thaw koeln` now\n",
            long.trim()
        );
        assert_eq!(fit(&text), expected);
    }

    #[test]
    fn a_line_ends_after_a_clause_and_outside_a_command() {
        let first = "the zone has a long first clause that takes most of one line,";
        let wrapped = wrap("! ", &format!("{first} and a short second one"));
        assert_eq!(wrapped, format!("! {first}\n  and a short second one\n"));

        let long = "word ".repeat(14);
        let wrapped = wrap("", &format!("{long}`zonegen thaw koeln` now"));
        assert_eq!(
            wrapped,
            format!("{}\n`zonegen thaw koeln` now\n", long.trim())
        );
    }
}

//! Commands, flags and their values, as `--help` lists them.

use super::snapshot::Snapshot;
use crate::harness::Site;

#[test]
fn no_command_flag_or_value_is_lost() {
    let mut snapshot = Snapshot::default();
    walk(&Site::empty(), "", &mut snapshot);
    snapshot.assert_nothing_lost("flags.txt");
}

/// Adds a command and all below it.
fn walk(site: &Site, command: &str, snapshot: &mut Snapshot) {
    let help = site.ok(&format!("{command} --help")).stdout;
    let subject = format!("zonegen{command}");
    let mut position = 0;
    for (heading, entry) in entries(&help) {
        let first_word = entry.split_whitespace().next().unwrap();
        let names = match heading {
            _ if heading.to_lowercase().ends_with("commands:") => {
                if first_word != "help" {
                    walk(site, &format!("{command} {first_word}"), snapshot);
                }
                continue;
            }
            // Scripts depend on an argument's place, not on its name.
            "Arguments:" => {
                position += 1;
                vec![format!("argument {position}")]
            }
            _ if first_word.starts_with('-') => flag_names(&entry),
            _ => continue,
        };
        for name in &names {
            snapshot.add(&subject, name);
        }
        for value in possible_values(&entry) {
            snapshot.add(&subject, format!("{} = {value}", names[0]));
        }
        for variable in bracketed(&entry, "env") {
            snapshot.add(&subject, format!("{} from {variable}", names[0]));
        }
    }
}

/// Each entry of a help text with the lines that continue it, and the heading above it.
fn entries(help: &str) -> Vec<(&str, String)> {
    let mut entries: Vec<(&str, String)> = Vec::new();
    let mut heading = "";
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        // clap indents an entry by 2, or by 6 if it is a flag without a short form.
        match line.len() - line.trim_start().len() {
            0 => heading = line,
            1..=6 => entries.push((heading, line.trim().to_owned())),
            _ => {
                if let Some((_, entry)) = entries.last_mut() {
                    *entry += &format!("\n{}", line.trim());
                }
            }
        }
    }
    entries
}

/// The spellings of a flag, the long one first. One that takes a value is like `--config VALUE`.
fn flag_names(entry: &str) -> Vec<String> {
    let first_line = entry.lines().next().unwrap();
    let usage = first_line.split("  ").next().unwrap();
    let flags = usage
        .split([' ', ',', '.'])
        .filter(|word| word.starts_with('-'));
    let mut names: Vec<_> = flags.rev().map(str::to_owned).collect();
    names.extend(bracketed(entry, "alias"));
    names.extend(bracketed(entry, "aliases"));
    if usage.contains('<') {
        for name in &mut names {
            *name += " VALUE";
        }
    }
    names
}

/// clap lists values in brackets, or one a line if any has a description.
fn possible_values(entry: &str) -> Vec<String> {
    let Some((_, list)) = entry.split_once("Possible values:") else {
        return bracketed(entry, "possible values");
    };
    let items = list.lines().filter_map(|line| line.strip_prefix("- "));
    items
        .map(|item| item.split(':').next().unwrap().to_owned())
        .collect()
}

/// The items of a note like `[label: a, b]`.
fn bracketed(entry: &str, label: &str) -> Vec<String> {
    let unwrapped = entry.replace('\n', " ");
    let Some((_, rest)) = unwrapped.split_once(&format!("[{label}: ")) else {
        return Vec::new();
    };
    // A variable is followed by `=` and its present value.
    let list = rest.split([']', '=']).next().unwrap();
    list.split(", ").map(str::to_owned).collect()
}

//! Checks on every page: its commands and options exist, and its links resolve.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::Site;
use crate::harness::page::blocks;

fn pages() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages = vec![root.join("README.md")];
    for entry in fs::read_dir(root.join("docs")).unwrap() {
        pages.push(entry.unwrap().path());
    }
    pages.retain(|path| path.extension().is_some_and(|it| it == "md"));
    pages
}

/// Splits a shell line into commands, and each command into words.
fn commands(line: &str) -> Vec<Vec<String>> {
    let mut commands = Vec::new();
    let mut words = Vec::new();
    let mut word = String::new();
    let mut quote = None;
    for character in line.chars().chain([';']) {
        match character {
            _ if quote == Some(character) => quote = None,
            _ if quote.is_some() => word.push(character),
            '"' | '\'' => quote = Some(character),
            ' ' | '|' | ';' | '&' | '(' | ')' | '<' | '>' | '#' => {
                if !word.is_empty() {
                    words.push(std::mem::take(&mut word));
                }
                if character != ' ' {
                    commands.push(std::mem::take(&mut words));
                }
                if character == '#' {
                    break;
                }
            }
            _ => word.push(character),
        }
    }
    commands
}

/// The arguments of each zonegen command in a page's code blocks.
fn zonegen_commands(text: &str) -> Vec<Vec<String>> {
    let mut found = Vec::new();
    for block in blocks(text) {
        let script = block.lines.join("\n").replace("\\\n", " ");
        // A name stands in for the output of another command.
        for line in script.replace("$(", "example.koeln (").lines() {
            for words in commands(line) {
                let words: Vec<_> = words.iter().map(String::as_str).collect();
                if let ["zonegen", arguments @ ..]
                | ["$" | "!", "zonegen", arguments @ ..]
                | ["sudo", "-u", _, "zonegen", arguments @ ..] = words.as_slice()
                {
                    found.push(arguments.iter().map(|it| it.to_string()).collect());
                }
            }
        }
    }
    found
}

/// The arguments before `--help` are parsed, but the command does not run.
fn is_understood(site: &Site, arguments: &[String]) -> bool {
    let mut arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    arguments.push("--help");
    site.run_args(&arguments).code == Some(0)
}

#[test]
fn every_command_and_option_exists() {
    let mut commands = BTreeSet::new();
    for page in pages() {
        commands.extend(zonegen_commands(&fs::read_to_string(page).unwrap()));
    }
    assert!(commands.len() > 100, "{commands:?}");
    let site = Site::empty();
    commands.retain(|arguments| !is_understood(&site, arguments));
    assert!(commands.is_empty(), "not understood: {commands:?}");
}

#[test]
fn a_wrong_command_or_option_is_noticed() {
    let page = "```sh\nzonegen biuld\n$ zonegen keys rol koeln # x\n\
                true | zonegen build --ful > log\nzonegen export koeln --format bind\n```";
    let commands = zonegen_commands(page);
    assert_eq!(commands.len(), 4);
    for arguments in commands {
        assert!(!is_understood(&Site::empty(), &arguments), "{arguments:?}");
    }
}

/// A page without its code blocks.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

/// The anchors that GitHub gives to a page's headings.
fn anchors(page: &Path) -> BTreeSet<String> {
    let mut anchors = BTreeSet::new();
    for line in prose(page).lines().filter(|line| line.starts_with('#')) {
        let title = line.trim_start_matches('#').trim().to_lowercase();
        let is_kept = |it: &char| it.is_alphanumeric() || " -_".contains(*it);
        let kept: String = title.chars().filter(is_kept).collect();
        anchors.insert(kept.replace(' ', "-"));
    }
    anchors
}

#[test]
fn every_link_resolves() {
    let mut count = 0;
    let mut broken = Vec::new();
    for page in pages() {
        for rest in prose(&page).split("](").skip(1) {
            let (link, _) = rest.split_once(')').unwrap();
            if link.contains("://") {
                continue;
            }
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => page.clone(),
                _ => page.with_file_name(file),
            };
            if !target.exists() || (!anchor.is_empty() && !anchors(&target).contains(anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
            count += 1;
        }
    }
    assert!(count > 100, "only {count} links were found");
    assert!(broken.is_empty(), "{broken:#?}");
}

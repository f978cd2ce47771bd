//! The code blocks of a manual page, so that a test runs the very commands that it shows.

use std::path::Path;
use std::process::{Command, Stdio};

use super::{Run, binary};

/// The blocks that no test step has taken yet.
pub struct Page {
    blocks: Vec<Block>,
    replacements: Vec<(String, String)>,
}

pub struct Block {
    /// The nearest heading above the block, of any level.
    pub heading: String,
    pub language: String,
    pub lines: Vec<String>,
}

impl Page {
    /// `replacements` turn the page's addresses and folders into the test's, in this order.
    pub fn new(text: &str, replacements: &[(&str, String)]) -> Self {
        let mut page = Self {
            blocks: blocks(text),
            replacements: Vec::new(),
        };
        for (example, own) in replacements {
            page.replace(example, own);
        }
        page
    }

    /// Adds a replacement for a value that the test learns on its way, such as a serial.
    pub fn replace(&mut self, example: &str, own: impl ToString) {
        self.replacements.retain(|(known, _)| known != example);
        self.replacements
            .push((example.to_owned(), own.to_string()));
    }

    /// Takes the lines of the first block that is left under `heading`.
    #[track_caller]
    pub fn take(&mut self, heading: &str, language: &str) -> Vec<String> {
        let block = self.remove(heading, language);
        block.lines.iter().map(|line| self.localise(line)).collect()
    }

    /// Takes the next `sh` block under `heading` and runs it in `folder`, up to the first failure.
    #[track_caller]
    pub fn run(&mut self, heading: &str, folder: &Path) -> Run {
        let script = self.take(heading, "sh").join("\n");
        shell(folder, &format!("set -e\n{script}"))
    }

    /// Drops the first block that is left under `heading`, for one that a test cannot run.
    #[track_caller]
    pub fn skip(&mut self, heading: &str, language: &str) {
        self.remove(heading, language);
    }

    #[track_caller]
    pub fn assert_all_taken(&self) {
        let left: Vec<_> = self.blocks.iter().map(|block| &block.lines).collect();
        assert!(left.is_empty(), "no test runs {left:?}");
    }

    #[track_caller]
    fn remove(&mut self, heading: &str, language: &str) -> Block {
        let Some(index) = self.blocks.iter().position(|it| it.heading == heading) else {
            panic!("no block is left under {heading:?}");
        };
        let block = self.blocks.remove(index);
        assert_eq!(block.language, language, "{:?}", block.lines);
        block
    }

    #[track_caller]
    fn localise(&self, line: &str) -> String {
        let mut rest = line.to_owned();
        let mut local = line.to_owned();
        for (example, own) in &self.replacements {
            rest = rest.replace(example, "EXAMPLE");
            local = local.replace(example, own);
        }
        // An address or an absolute path that is not replaced would reach outside the test.
        assert!(!rest.contains("192.0.2.") && !rest.contains(" /"), "{line}");
        local
    }
}

/// All code blocks of a page, as they are written.
pub fn blocks(text: &str) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut heading = "";
    let mut lines = text.lines();
    while let Some(line) = lines.next() {
        if line.starts_with('#') {
            heading = line.trim_start_matches('#').trim();
        }
        let Some((indent, language)) = line.split_once("```") else {
            continue;
        };
        let body = lines.by_ref().take_while(|line| line.trim() != "```");
        let body = body.map(|line| line.strip_prefix(indent).unwrap_or(line).to_owned());
        blocks.push(Block {
            heading: heading.to_owned(),
            language: language.to_owned(),
            lines: body.collect(),
        });
    }
    blocks
}

/// Runs shell commands in `folder`, with the zonegen under test first on the path.
#[track_caller]
pub fn shell(folder: &Path, script: &str) -> Run {
    Run::of(&mut shell_command(folder, script))
}

pub fn shell_command(folder: &Path, script: &str) -> Command {
    let own_folder = Path::new(&binary()).parent().unwrap().display().to_string();
    let path = format!("{own_folder}:{}", std::env::var("PATH").unwrap());
    let mut command = Command::new("sh");
    command.args(["-c", script]).current_dir(folder);
    command.env("PATH", path).env_remove("ZONEGEN_CONFIG");
    command.stdin(Stdio::null());
    command
}

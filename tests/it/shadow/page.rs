//! The code blocks of a manual page, so that a test runs the very commands that it shows.

use std::collections::VecDeque;

pub struct Page {
    blocks: VecDeque<Block>,
}

struct Block {
    heading: String,
    language: String,
    lines: Vec<String>,
}

impl Page {
    /// `replacements` turn the page's addresses and folders into the test's, in this order.
    pub fn new(text: &str, replacements: &[(&str, String)]) -> Self {
        let mut blocks = VecDeque::new();
        let mut heading = "";
        let mut lines = text.lines();
        while let Some(line) = lines.next() {
            if let Some(title) = line.strip_prefix("## ") {
                heading = title;
            }
            let Some((indent, language)) = line.split_once("```") else {
                continue;
            };
            let body = lines.by_ref().take_while(|line| line.trim() != "```");
            let body =
                body.map(|line| localise(line.strip_prefix(indent).unwrap_or(line), replacements));
            blocks.push_back(Block {
                heading: heading.to_owned(),
                language: language.to_owned(),
                lines: body.collect(),
            });
        }
        Self { blocks }
    }

    /// Takes the lines of the first block that is left under `heading`.
    #[track_caller]
    pub fn take(&mut self, heading: &str, language: &str) -> Vec<String> {
        let index = self.blocks.iter().position(|it| it.heading == heading);
        let block = self
            .blocks
            .remove(index.expect("no block is left"))
            .unwrap();
        assert_eq!(block.language, language, "{:?}", block.lines);
        block.lines
    }

    #[track_caller]
    pub fn assert_all_taken(&self) {
        let left: Vec<_> = self.blocks.iter().map(|block| &block.lines).collect();
        assert!(left.is_empty(), "no test runs {left:?}");
    }
}

fn localise(line: &str, replacements: &[(&str, String)]) -> String {
    // Whatever is not replaced would reach outside the test.
    let mut rest = line.to_owned();
    let mut local = line.to_owned();
    for (example, own) in replacements {
        rest = rest.replace(example, "EXAMPLE");
        local = local.replace(example, own);
    }
    assert!(!rest.contains("192.0.2.") && !rest.contains(" /"), "{line}");
    local
}

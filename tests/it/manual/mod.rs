//! Follows the README and the manual's procedures, with the commands that the pages show.

mod backup;
mod daily;
mod import;
mod pages;
mod postgresql;
mod readme;
mod recovery;
mod runbook;
mod secondaries;

use crate::harness::page::shell;
use crate::harness::peers::Serve;
use crate::harness::{NS, Page, Run, Site};

/// The backup folder in the pages' examples.
const BACKUP: &str = "/var/backups/zonegen/2027-01-31";

/// Somebody who follows one page on one machine.
struct Reader {
    page: Page,
    /// Stands in for the system's service.
    serve: Option<Serve>,
    site: Site,
}

impl Reader {
    fn new(page: &str, site: Site) -> Self {
        Self {
            page: Page::new(page, &[]),
            serve: None,
            site,
        }
    }

    /// Runs the next block under `heading`, in which every command must succeed.
    #[track_caller]
    fn ok(&mut self, heading: &str) -> Run {
        let lines = self.page.take(heading, "sh");
        self.run_lines(&lines, &vec![0; lines.len()])
    }

    /// Runs the next block under `heading`. `codes` has the exit code of each command.
    #[track_caller]
    fn exits(&mut self, heading: &str, codes: &[i32]) -> Run {
        let lines = self.page.take(heading, "sh");
        self.run_lines(&lines, codes)
    }

    /// Gives the output of all lines together.
    #[track_caller]
    fn run_lines(&mut self, lines: &[String], codes: &[i32]) -> Run {
        assert_eq!(lines.len(), codes.len(), "{lines:?}");
        let mut all = Run {
            code: codes.last().copied(),
            stdout: String::new(),
            stderr: String::new(),
        };
        for (line, code) in lines.iter().zip(codes) {
            eprintln!("$ {line}");
            match line.as_str() {
                "systemctl start zonegen" | "systemctl enable --now zonegen" => self.start_serve(),
                "systemctl stop zonegen" => self.serve.take().unwrap().stop(),
                _ => {
                    assert!(!line.contains("systemctl") && !line.contains("sudo"));
                    let run = shell(self.site.root(), line).exits(*code);
                    all.stdout += &run.stdout;
                    all.stderr += &run.stderr;
                }
            }
        }
        all
    }

    /// Takes the next `console` block under `heading`.
    #[track_caller]
    fn examples(&mut self, heading: &str) -> Vec<Example> {
        let mut examples: Vec<Example> = Vec::new();
        for line in self.page.take(heading, "console") {
            match line.strip_prefix("$ ") {
                Some(command) => examples.push(Example {
                    command: command.to_owned(),
                    output: Vec::new(),
                }),
                None => examples.last_mut().unwrap().output.push(line),
            }
        }
        examples
    }

    /// Runs an example, which must print what the page shows.
    #[track_caller]
    fn repeat(&self, example: &Example, code: i32) -> Run {
        let run = shell(self.site.root(), &example.command).exits(code);
        assert!(example.matches(&run), "{:#?}\n{run:#?}", example.output);
        run
    }

    #[track_caller]
    fn settings(&mut self, heading: &str) -> String {
        self.page.take(heading, "toml").join("\n") + "\n"
    }

    fn start_serve(&mut self) {
        self.serve = Some(Serve::start(&self.site));
    }

    /// Whether the zone file of koeln delegates `name`.
    fn publishes(&self, name: &str) -> bool {
        let owner = format!("{name}. ");
        let zone = self.site.zone("koeln");
        zone.iter().any(|line| line.starts_with(&owner))
    }
}

/// A command of a `console` block, and the lines below it.
struct Example {
    command: String,
    output: Vec<String>,
}

impl Example {
    /// The output must begin with the page's lines. Numbers and spacing may differ, and a line
    /// that ends with `…` may go on.
    fn matches(&self, run: &Run) -> bool {
        let printed = format!("{}{}", run.stdout, run.stderr);
        let mut printed = printed.lines().map(without_numbers);
        self.output.iter().all(|shown| {
            let Some(line) = printed.next() else {
                return false;
            };
            match shown.strip_suffix('…') {
                Some(start) => line.starts_with(&without_numbers(start)),
                None => line == without_numbers(shown),
            }
        })
    }
}

fn without_numbers(line: &str) -> String {
    let is_kept = |it: &char| !it.is_ascii_digit() && !it.is_whitespace();
    line.chars().filter(is_kept).collect()
}

/// CSV rows for `phishing.koeln`, and for `dN.koeln` with each N below `count`.
fn rows(count: u32) -> String {
    let numbered = (0..count).map(|number| format!("d{number}.koeln,ok,{NS},\n"));
    format!("{}phishing.koeln,ok,{NS},", numbered.collect::<String>())
}

/// A site on SQLite that has published [`rows`].
fn published(count: u32) -> Site {
    let site = Site::on_sqlite("");
    site.domains(&rows(count));
    site.ok("build");
    site
}

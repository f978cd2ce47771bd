//! Files that are made to exhaust memory or to reach other files.

use std::process::Command;

use super::*;

/// Runs zonegen after a shell command that sets limits.
pub fn run_under(site: &Site, limits: &str, line: &str) -> Run {
    let mut command = Command::new("sh");
    command.args([
        "-c",
        &format!("{limits}; exec \"$0\" {line}"),
        &crate::harness::binary(),
    ]);
    command
        .env("RAYON_NUM_THREADS", "2")
        .env_remove("ZONEGEN_CONFIG");
    Run::of(command.current_dir(site.root()))
}

/// Imports, with 100 MB of memory, a file that unpacks to `start` and 200 MB of `filler`.
#[track_caller]
fn import_endless(start: &str, filler: &str) -> Run {
    let site = Site::new("");
    let block = gzip(filler.repeat(500_000 / filler.len()));
    site.write("input", [gzip(start), block.repeat(400)].concat());
    run_under(&site, "ulimit -d 100000", "import input").exits(2)
}

#[test]
fn endless_lines_fields_and_records_are_refused_under_a_memory_cap() {
    let deposit = &DEPOSIT[..DEPOSIT.find("<d:name>").unwrap()];
    for (start, filler, message) in [
        (
            "name,ns\na.koeln,",
            "x",
            "input:2: the line is longer than 1 MiB",
        ),
        (
            "name,ns\na.koeln,\"",
            "a long cell of text\n",
            "input:2: the row is longer than 1 MiB",
        ),
        (
            "$ORIGIN koeln.\n",
            "a NS ns.example.\n",
            "input:1002: \"a.koeln\": the name has more than 1000",
        ),
        (
            "$ORIGIN koeln.\na TXT (\n",
            "some-words-of-text\n",
            "longer than 1 MiB",
        ),
        ("name,ns\n", "a..koeln,\n", "10000 or more faults"),
        (deposit, "x", "longer than 1 MiB"),
        (deposit, "<d:status s='ok'/>", "longer than 1 MiB"),
        (deposit, "<a>", "nest more than 32 deep"),
    ] {
        let run = import_endless(start, filler).says(message);
        assert!(run.stderr.len() < 30_000);
    }
}

#[test]
fn a_gzip_bomb_is_refused() {
    let comment = format!(";{}\n", "x".repeat(50_000));
    import_endless("$ORIGIN koeln.\n", &comment).says("grows more than 250 times");
}

#[test]
fn a_name_has_at_most_a_thousand_records_however_they_are_spread() {
    let names = || (0..1001).map(|i| format!("ns{i}.example."));
    let zone: String = names()
        .map(|ns| format!("a.koeln. NS {ns}\nb.koeln. NS x.\n"))
        .collect();
    let rows: String = names().map(|ns| format!("a.koeln,{ns}\n")).collect();
    let cell = names().collect::<Vec<_>>().join(" ");
    for text in [
        zone,
        format!("name,ns\n{rows}"),
        format!("name,ns\na.koeln,{cell}\n"),
    ] {
        refused(text).says("\"a.koeln\": the name has more than 1000 records");
    }
}

#[test]
fn an_include_cannot_leave_the_folder() {
    let site = Site::new("");
    site.write("private", "the-private-text\n");
    site.write("in/main.zone", "");
    std::os::unix::fs::symlink("../private", site.path("in/link")).unwrap();
    std::os::unix::fs::symlink("..", site.path("in/up")).unwrap();
    let absolute = site.path("private").display().to_string();
    for target in [
        "../private",
        &absolute,
        "link",
        "up/private",
        "\\046./private",
        ".",
    ] {
        site.write(
            "in/main.zone",
            format!("$ORIGIN koeln.\n$INCLUDE {target}\n"),
        );
        for command in ["import", "verify"] {
            let run = site.run(&format!("{command} in/main.zone")).exits(2);
            assert!(
                !run.says("does not look outside it")
                    .stderr
                    .contains("the-private-text")
            );
        }
    }
    run_under(&site, "true", "import - < in/main.zone")
        .exits(2)
        .says("needs a folder");
}

#[test]
fn includes_are_limited_in_depth_and_number() {
    refused("$INCLUDE input\n").says("may nest 8 deep");
    let site = Site::new("");
    site.write("empty", "");
    site.write("main.zone", "$INCLUDE empty\n".repeat(257));
    site.run("import main.zone").exits(2).says("main.zone:257");
}

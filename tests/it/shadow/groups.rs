//! `--summary` and `--all`.

use std::process::{Command, Stdio};

use crate::harness::{NS, Run, Site, binary};

const RENAME: &str = "ns1.host.example → ns1.new.example";

/// Of 1,202 published domains, 1,200 follow a hoster's rename, and one is odd.
fn site_with_a_rename() -> Site {
    let site = Site::new("[defaults]\ndnssec = false\nmax_changed_percent = 100");
    let rows = |nameservers: &str| -> String {
        (0..1200)
            .map(|n| format!("d{n}.koeln,ok,{nameservers},\n"))
            .collect()
    };
    site.domains(&format!("{}odd.koeln,ok,{NS},\nz.koeln,ok,{NS},", rows(NS)));
    site.ok("build");
    let renamed = rows("ns1.new.example ns2.host.example");
    site.domains(&format!(
        "{renamed}odd.koeln,ok,ns1.evil.example ns2.host.example,"
    ));
    site
}

#[track_caller]
fn assert_grouped(text: &str, group: &str) {
    let group = text.find(&format!("~ 1,200 domains: {group}"));
    assert!(
        text.find("~ odd.koeln").unwrap() < group.expect(text),
        "{text}"
    );
    assert!(
        text.contains("ns1.evil.example") && text.contains("d0.koeln"),
        "{text}"
    );
    assert!(text.lines().count() < 12, "{text}");
}

#[test]
fn diff_puts_the_odd_change_before_the_rename() {
    let site = site_with_a_rename();
    assert_grouped(&site.run("diff koeln --summary").exits(1).stdout, RENAME);
    // A headline, and for each domain its name and two records.
    let piped = site.run("diff koeln").stdout;
    assert_eq!(piped.lines().count(), 1 + 3 * 1201);
    assert_eq!(site.run("diff koeln --all").stdout, piped);
    let json = site.run("diff koeln --json").stdout;
    assert_eq!(site.run("diff koeln --json --summary").stdout, json);
}

#[test]
fn build_and_rollback_group_or_list_every_domain() {
    let site = site_with_a_rename();
    let before = site.serial("koeln");
    assert_grouped(&site.ok("build koeln --summary").stdout, RENAME);
    let after = site.serial("koeln");
    let back = site.ok(&format!("rollback koeln --to {before} --summary"));
    assert_grouped(&back.stdout, "ns1.new.example → ns1.host.example");
    let all = site.ok(&format!("rollback koeln --to {after} --all"));
    assert_eq!(all.stdout.matches("  nameservers").count(), 1201);
    site.ok(&format!("rollback koeln --to {before}"))
        .says("and 1191 more");
}

#[test]
fn many_changes_that_are_each_rare_make_one_group() {
    let site = Site::new("[defaults]\ndnssec = false");
    site.domains(&super::rows(60));
    site.ok("build");
    let rows = (0..60).filter(|n| n % 4 != 0);
    let rows = rows.map(|n| format!("d{n}.koeln,ok,a.h{n}.example b.h{n}.example,\n"));
    site.domains(&rows.collect::<String>());
    site.ok("domain update d0.koeln --add-status serverHold");
    let text = site.run("diff koeln --summary").exits(1).stdout;
    let lines: Vec<_> = text.lines().collect();
    assert_eq!(
        lines[1..3],
        ["- d0.koeln  serverHold", "~ 45 domains: nameservers"]
    );
}

#[test]
#[ignore = "needs script"]
fn a_terminal_gets_groups_by_default() {
    let site = site_with_a_rename();
    let mut command = Command::new("script");
    let line = format!("NO_COLOR=1 '{}' -q diff koeln", binary());
    command
        .args(["-qc", &line, "/dev/null"])
        .current_dir(site.root());
    command.stdin(Stdio::null());
    assert_grouped(&Run::of(&mut command).stdout, RENAME);
}

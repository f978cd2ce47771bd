//! A hold always gets out: by itself, or by the command that zonegen prints.

use super::*;

const VETO: &str =
    r#"before_publish = ["sh", "-c", "! test -e veto && ! grep -q forbidden \"$0\""]"#;

fn is_in_zone(site: &Site, name: &str) -> bool {
    !under(site, name).is_empty()
}

fn hold(site: &Site, name: &str) -> crate::harness::Run {
    site.ok(&format!(
        "domain update {name} --add-status serverHold --json"
    ))
}

#[test]
fn a_hold_passes_a_refused_change_which_keeps_waiting() {
    let site = built(INCREMENT, &plain(150));
    site.domains(&rows(10..130, &format!("pendingDelete,{NS},")));
    site.domains(&format!("new.koeln,ok,{NS},"));
    site.run("build koeln").exits(3);
    assert_eq!(hold(&site, "d0.koeln").json().get("hold_waits"), None);
    site.domains(&format!("d1.koeln,clientHold,{NS},"));
    site.run("diff koeln")
        .exits(1)
        .says("2 new holds would still be published");
    site.run("build koeln").exits(3).says("120 of 150 domains");
    for (name, expected) in [("d0", false), ("d1", false), ("d10", true), ("new", false)] {
        assert_eq!(
            is_in_zone(&site, &format!("{name}.koeln")),
            expected,
            "{name}"
        );
    }
    site.ok("verify zones/koeln.zone");
    site.ok("build koeln --force").says("1 added, 120 removed");
}

#[test]
fn a_hold_passes_a_veto_of_another_change() {
    let site = built(&format!("{INCREMENT}{VETO}"), &plain(2));
    site.domains(&format!("forbidden.koeln,ok,{NS},"));
    hold(&site, "d0.koeln");
    site.run("build koeln")
        .exits(3)
        .says("before_publish vetoed");
    assert!(!is_in_zone(&site, "d0.koeln"));
    assert!(!is_in_zone(&site, "forbidden.koeln"));
}

#[test]
fn a_hold_passes_a_template_that_is_unreadable_or_refused() {
    for (line, exit) in [("@ MX broken", 2), ("@ NS ns.example.net", 3)] {
        let site = built(INCREMENT, &plain(2));
        let mut expected = content(site.zone("koeln"));
        expected.retain(|line| !line.starts_with("d0.koeln."));
        site.write("templates/tld.zone", format!("{TEMPLATE}{line}\n"));
        site.domains(&format!("d0.koeln,serverHold,{NS},\nnew.koeln,ok,{NS},"));
        site.run("build koeln").exits(exit);
        assert_eq!(content(site.zone("koeln")), expected);
        site.write("templates/tld.zone", TEMPLATE);
        site.ok("build koeln").says("+ new.koeln");
    }
}

#[test]
fn a_mass_hold_waits_as_a_whole_and_only_takes_one_domain_out_of_it() {
    let site = built(INCREMENT, &plain(150));
    site.domains(&rows(0..101, &format!("serverHold,{NS},")));
    site.run("build koeln").exits(3).says("101 of 150 domains");
    assert_eq!(site.serial("koeln"), 1);
    site.ok("explain d5.koeln")
        .says("the hold is not taking effect")
        .says("`zonegen build --only d5.koeln`");
    // A later hold is no part of it.
    hold(&site, "d140.koeln");
    site.run("build koeln").exits(3).says("1 removed");
    site.ok("build --only d5.koeln").says("1 removed");
    assert!(!is_in_zone(&site, "d140.koeln"));
    assert!(!is_in_zone(&site, "d5.koeln"));
    assert!(is_in_zone(&site, "d6.koeln"));
}

#[test]
fn the_printed_command_publishes_all_waiting_holds_of_a_list() {
    for (is_frozen, amount, line_end) in [(false, 101, "\n"), (true, 3, "\r\n")] {
        let site = built(INCREMENT, &plain(150));
        if is_frozen {
            site.ok("freeze koeln");
        }
        let names = Vec::from_iter((0..amount).map(|number| format!("d{number}.koeln")));
        site.write("list", names.join(line_end));
        let held = site.ok("domain hold list").stderr;
        let command = held.split('`').nth(1).unwrap();
        assert_eq!(command.contains("$(cat list)"), !is_frozen, "{held}");
        crate::harness::page::shell(site.root(), command)
            .exits(0)
            .says(&format!("{amount} removed"));
        assert!(!is_in_zone(&site, names.last().unwrap()));
    }
}

#[test]
fn in_a_frozen_zone_a_hold_waits_for_the_command_that_is_printed() {
    let site = built(INCREMENT, &plain(3));
    site.ok("freeze koeln");
    site.domains(&format!("new.koeln,ok,{NS},"));
    let command = "`zonegen build --only d0.koeln`";
    let update = hold(&site, "d0.koeln");
    assert!(update.stderr.contains(command), "{update:?}");
    assert!(
        update.json()["hold_waits"]
            .as_str()
            .unwrap()
            .contains("frozen")
    );
    site.run("build koeln").exits(3);
    site.ok("explain d0.koeln")
        .says("still in the zone")
        .says(command);

    site.ok("build --only D0.koeln.").says("frozen until");
    assert!(!is_in_zone(&site, "d0.koeln"));
    assert!(!site.ok("explain d0.koeln").stdout.contains("--only"));
    site.run("build koeln").exits(3).says("frozen");
    assert!(!is_in_zone(&site, "new.koeln"));
    site.ok("thaw koeln");
    site.ok("build koeln").says("1 added, 0 removed");
}

#[test]
fn only_refuses_a_mistyped_name_and_publishes_the_others() {
    let site = built(INCREMENT, &plain(2));
    hold(&site, "d0.koeln");
    site.run("build --only d0.kolen")
        .exits(3)
        .says("not in any of the zones");
    site.run("build cologne --only d0.koeln").exits(3);
    assert!(is_in_zone(&site, "d0.koeln"));
    site.run("build --only do.koeln d0.koeln")
        .exits(3)
        .says("do.koeln is neither in the store nor in the zone");
    assert!(!is_in_zone(&site, "d0.koeln"));
}

#[test]
fn only_with_force_takes_a_hold_past_a_hook_that_vetoes_everything() {
    let site = built(&format!("{INCREMENT}{VETO}"), &plain(2));
    site.write("veto", "");
    site.domains(&format!("d0.koeln,serverHold,{NS},\nnew.koeln,ok,{NS},"));
    for command in [
        "build koeln",
        "build koeln --force",
        "build --only d0.koeln",
    ] {
        site.run(command).exits(3).says("before_publish vetoed");
    }
    assert_eq!(site.serial("koeln"), 1);
    site.ok("explain d0.koeln")
        .says("`zonegen build --only d0.koeln --force`");
    site.ok("build --only d0.koeln --force")
        .says("without before_publish");
    assert!(!is_in_zone(&site, "d0.koeln"));
    assert!(!is_in_zone(&site, "new.koeln"));
}

#[test]
fn only_takes_the_named_domains_glue_along_and_no_other() {
    let site = Site::new(INCREMENT);
    let with_host = |name: &str, status| format!("{name},{status},ns.{name} ns.host.example,\n");
    site.domains(
        &["held.koeln", "moved.koeln", "waits.koeln"]
            .map(|it| with_host(it, "ok"))
            .concat(),
    );
    site.hosts("ns.held.koeln,192.0.2.1\nns.moved.koeln,192.0.2.2\nns.waits.koeln,192.0.2.3");
    site.ok("build");
    site.ok("freeze koeln");
    site.domains(&(with_host("held.koeln", "serverHold") + &with_host("new.koeln", "ok")));
    site.hosts("ns.moved.koeln,192.0.2.12\nns.waits.koeln,192.0.2.13\nns.new.koeln,192.0.2.14");
    site.ok("build --only held.koeln moved.koeln new.koeln");
    let mut glue = of_type(&site, "A");
    glue.retain(|line| line.starts_with("ns."));
    let expected = [
        "ns.moved.koeln. 14400 IN A 192.0.2.12",
        "ns.new.koeln. 14400 IN A 192.0.2.14",
        "ns.waits.koeln. 14400 IN A 192.0.2.3",
    ];
    assert_eq!(glue, expected);
    site.ok("verify zones/koeln.zone");
}

#[test]
fn a_rollback_prints_the_command_for_the_holds_that_it_undoes() {
    let site = built(INCREMENT, &plain(3));
    site.domains(&format!(
        "d0.koeln,serverHold,{NS},\nd1.koeln,pendingDelete,{NS},"
    ));
    site.ok("build koeln");
    site.ok("rollback koeln --to 1 -q")
        .says("d1.koeln  pendingDelete")
        .says("zonegen build --only d0.koeln\n");
    site.ok("explain d0.koeln")
        .says("`zonegen build --only d0.koeln`");
    site.ok("build --only d0.koeln")
        .says("- d0.koeln  serverHold");
    assert!(!is_in_zone(&site, "d0.koeln"));
    assert!(is_in_zone(&site, "d1.koeln"));
}

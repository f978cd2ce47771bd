//! `diff`, `explain`, `log`, `status` and `check`.

use std::process::Stdio;

use serde_json::json;

use super::*;
use crate::harness::child::COMMAND_LIMIT;
use crate::harness::peers::Mock;
use crate::harness::{Child, DS, TEMPLATE};

const INCREMENT: &str = "[defaults]\nserial = \"increment\"";

#[test]
fn diff_tells_the_same_story_before_the_build_after_it_and_from_the_files() {
    let site = built(
        INCREMENT,
        &format!("müller.koeln,ok,{NS},{DS}\nmoving.koeln,ok,{NS},"),
    );
    site.write("old.zone", site.read("zones/koeln.zone"));
    site.domains(&format!("müller.koeln,serverHold,{NS},{DS}\nmoving.koeln,ok,ns1.host.example ns9.example,\nnew.koeln,ok,{NS},"));
    let story = "\
~ moving.koeln  nameservers
    - moving.koeln. 14400 IN NS ns2.host.example.
    + moving.koeln. 14400 IN NS ns9.example.
+ new.koeln  new
    + new.koeln. 14400 IN NS ns1.host.example.
    + new.koeln. 14400 IN NS ns2.host.example.
- müller.koeln  serverHold  (xn--mller-kva.koeln)
";
    let told = |line: &str| {
        site.run(line)
            .exits(1)
            .stdout
            .split_once('\n')
            .unwrap()
            .1
            .to_owned()
    };
    assert_eq!(told("diff koeln"), story);
    let mut zone = site.zone("koeln");
    apply_ixfr(
        &mut zone,
        &site.run("diff koeln --format ixfr").exits(1).stdout,
    );
    site.ok("build");
    let unsigned =
        |zone| Vec::from_iter(content(zone).into_iter().filter(|l| field(l, 3) != "NSEC3"));
    assert_eq!(unsigned(zone), unsigned(site.zone("koeln")));
    site.ok("diff").says("no changes");
    assert_eq!(told("diff koeln --from 1 --to 2"), story);
    assert_eq!(
        told("diff --files old.zone zones/koeln.zone"),
        story.replace("  new\n", "\n").replace("  serverHold", "")
    );
    for line in [
        "diff koeln --from 1 --format ixfr",
        "diff --files old.zone zones/koeln.zone --format ixfr",
    ] {
        assert_eq!(
            site.run(line).exits(1).stdout,
            site.read("zones/ixfr/koeln/1-2.ixfr")
        );
    }
    let change = &site.run("diff koeln --from 1 --json").exits(1).json()["zones"][0]["changes"][2];
    assert_eq!(
        (&change["unicode"], &change["reasons"]),
        (&json!("müller.koeln"), &json!(["serverHold"]))
    );
    site.ok("diff --files old.zone old.zone");
    site.run("diff --files old.zone zones/cologne.zone")
        .exits(2)
        .says("the same zone");
}

#[test]
fn diff_shows_edits_of_the_template_and_the_settings() {
    let site = built("", &plain(1));
    site.write(
        "templates/tld.zone",
        TEMPLATE.replace("1           ; serial", "99 ;"),
    );
    site.ok("diff");
    site.write("templates/tld.zone", format!("{TEMPLATE}@ TXT hello\n"));
    site.configure("[defaults]\ndenial = \"nsec\"");
    site.run("diff koeln")
        .exits(1)
        .says("+ koeln. 86400 IN TXT \"hello\"")
        .says("denials are signed with NSEC\n");
}

#[test]
fn diff_before_the_first_build_writes_nothing_and_survives_a_closed_pipe() {
    let site = Site::new("");
    site.domains(&plain(3000));
    let before = stamps(site.root());
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = site.command(&["diff"]);
    command.stdout(writer).stderr(Stdio::piped());
    let child = Child::spawn(&mut command, COMMAND_LIMIT);
    assert_eq!(child.finish().exits(1).stderr, "");
    assert_eq!(stamps(site.root()), before);
}

#[test]
fn explain_gives_every_reason_and_says_when_the_zone_has_yet_to_follow() {
    let site = built(
        INCREMENT,
        &format!("straße.koeln,ok,{NS},\nother.koeln,ok,{NS},"),
    );
    let explain = |name: &str| {
        let answer = site.ok(&format!("explain {name} --json")).json();
        json!(["published", "reasons", "in_zone", "pending", "serial"].map(|key| &answer[key]))
    };
    assert_eq!(explain("Straße.koeln."), json!([true, [], true, false, 1]));
    assert_eq!(
        explain("strasse.koeln"),
        json!([false, ["notRegistered"], false, false, null])
    );
    site.domains("straße.koeln,serverHold,ns1.host.example,");
    let reasons = ["serverHold", "tooFewNameservers"];
    assert_eq!(
        explain("xn--strae-oqa.koeln"),
        json!([false, reasons, true, true, 1])
    );
    site.ok("explain straße.koeln")
        .says("is withheld")
        .says("A change is waiting");
    site.ok("build");
    assert_eq!(
        explain("straße.koeln"),
        json!([false, reasons, false, false, 2])
    );
    assert_eq!(explain("other.koeln"), json!([true, [], true, false, 1]));
    site.ok("explain www.other.koeln")
        .says("below the domain other.koeln");
    site.run("explain x.example").exits(3);
}

#[test]
fn status_asks_for_a_person_only_when_one_is_needed() {
    let mock = Mock::start();
    let site = Site::new(&format!(
        "[[secondary]]\naddress = \"{}\"\nzones = [\"koeln\"]\n{INCREMENT}",
        mock.address
    ));
    site.domains(&plain(200));
    site.run("status")
        .exits(1)
        .says("has not been published yet");
    site.ok(&format!("build {NOON}"));
    mock.set_serial("koeln", 1);
    site.domains(&plain(201));
    site.ok(&format!("status {NOON}"))
        .says("1 change pending")
        .says("up to date");
    site.ok(&format!("build {NOON}"));
    site.ok("status --now 2027-01-31T12:00:20Z")
        .says("20 s behind");
    site.run("status --now 2027-01-31T12:05:00Z")
        .exits(1)
        .says("still has serial 1, not 2");
    mock.set_serial("koeln", 2);
    site.run("status --now 2027-02-10T12:00:00Z")
        .exits(1)
        .says("have not been renewed");
    site.domains(&rows(0..150, "serverHold,,"));
    let answer = site.run(&format!("status --json {NOON}")).exits(1).json();
    assert_eq!(
        (
            &answer["zones"][0]["refused"],
            &answer["zones"][0]["pending"]
        ),
        (&json!(true), &json!(150))
    );
    assert_eq!(answer["zones"][0]["secondaries"][0]["lag_seconds"], 0);
}

#[test]
fn check_lists_the_faults_of_every_area_in_one_run() {
    use std::os::unix::fs::PermissionsExt;
    let site = built("", &format!("a.koeln,ok,{NS},{DS}"));
    site.ok("check").says("no faults");
    site.configure("[defaults]\nafter_publish = [\"knotc zone-reload\"]");
    site.write(
        "templates/tld.zone",
        TEMPLATE.replace("432000", "6048000")
            + "@ NS ns1.example.net\nns1.example.net A 192.0.2.9\n",
    );
    let key = stamps(&site.path("keys/koeln")).into_keys().next().unwrap();
    std::fs::set_permissions(&key, std::fs::Permissions::from_mode(0o644)).unwrap();
    site.domains(&format!(
        "bare.koeln,ok,ns.bare.koeln lan.a.koeln,\nheld.koeln,serverHold,{NS},\nuser.koeln,ok,ns.held.koeln ns.example,\n\
         far.cologne,ok,ns.held.koeln ns.example,\nweak.koeln,ok,{NS},7 8 1 {}",
        "AB".repeat(20)
    ));
    site.hosts("lan.a.koeln,10.0.0.1");
    let mut run = site.run("check").exits(1);
    for fault in [
        "there is no program \"knotc zone-reload\"",
        "ns1.example.net.koeln. looks like a name that lost its final dot",
        "the SOA's expire time (6048000 s)",
        key.file_name().unwrap().to_str().unwrap(),
        "bare.koeln: nameserver ns.bare.koeln has no glue",
        "user.koeln: nameserver ns.held.koeln has no glue, because its own domain is withheld",
        "far.cologne: nameserver ns.held.koeln lies under the withheld domain held.koeln",
        "10.0.0.1 is unroutable",
        "weak.koeln: DS 7 is weak",
    ] {
        run = run.says(fault);
    }
    site.configure("[defaults]\nns_tll = 1");
    assert_eq!(
        site.run("check --json").exits(1).json()["faults"][0]["area"],
        "settings"
    );
}

//! The operator accepts what was shown, and nothing else.

use std::ops::Range;

use super::*;
use crate::harness::peers::{self, Port, Serve};
use crate::harness::wait_for;

fn delete(site: &Site, numbers: Range<usize>) {
    site.domains(&rows(numbers, &format!("pendingDelete,{NS},")));
}

/// The ID in the JSON of a command, for the zone koeln.
fn refusal_id(site: &Site, command: &str) -> Option<String> {
    let document = site.run(&format!("{command} --json")).json();
    let zones = document["zones"].as_array().unwrap();
    let zone = zones.iter().find(|zone| zone["zone"] == "koeln").unwrap();
    zone.get("refusal_id").unwrap().as_str().map(str::to_owned)
}

#[test]
fn build_diff_and_status_show_one_id_and_unrelated_changes_keep_it() {
    let site = built(INCREMENT, &plain(200));
    let commands = ["diff", "status", "build"];
    assert_eq!(commands.map(|it| refusal_id(&site, it)), [None, None, None]);
    delete(&site, 0..110);
    let id = refusal_id(&site, "diff").unwrap();
    site.run("build")
        .exits(3)
        .says(&format!("`zonegen build koeln --accept {id}`"));
    site.domains(&format!("new.koeln,ok,{NS},\nd199.koeln,ok,{NS},{DS}"));
    for command in commands {
        assert_eq!(refusal_id(&site, command).as_ref(), Some(&id), "{command}");
    }
    site.ok(&format!("build koeln --accept {id}"))
        .says("1 added, 110 removed, 1 modified");
    assert_eq!(commands.map(|it| refusal_id(&site, it)), [None, None, None]);
}

#[test]
fn an_id_accepts_neither_a_change_that_has_grown_nor_a_later_one() {
    let site = built(INCREMENT, &plain(300));
    delete(&site, 0..110);
    let first = refusal_id(&site, "build").unwrap();
    delete(&site, 110..111);
    site.run(&format!("build koeln --accept {first}"))
        .exits(3)
        .says(&format!("this is not the change with ID {first}"));
    site.run("build koeln --accept nonsense")
        .exits(2)
        .says("hex digits");
    assert_eq!(site.serial("koeln"), 1);
    let second = refusal_id(&site, "diff").unwrap();
    site.ok(&format!("build koeln --accept {second}"))
        .says("111 removed");
    delete(&site, 111..222);
    site.run(&format!("build koeln --accept {second}")).exits(3);
    assert_eq!(site.serial("koeln"), 2);
}

#[test]
fn force_takes_a_change_that_has_grown_only_once_a_build_has_shown_it() {
    let site = built(INCREMENT, &plain(200));
    delete(&site, 0..110);
    site.run("build").exits(3);
    delete(&site, 110..190);
    for _ in 0..2 {
        site.run("build --force")
            .exits(3)
            .says("only the change that was refused before");
    }
    assert_eq!(site.serial("koeln"), 1);
    site.run("build").exits(3).says("190 of 200");
    site.ok("build --force").says("190 removed");
}

#[test]
fn force_for_one_zones_refusal_accepts_nothing_in_another() {
    let in_cologne = |rows: String| rows.replace(".koeln", ".cologne");
    let site = built(INCREMENT, &(plain(120) + &in_cologne(plain(120))));
    delete(&site, 0..110);
    site.run("build").exits(3);
    site.domains(&in_cologne(rows(0..110, "pendingDelete,,")));
    site.run("build --force").exits(3);
    assert_eq!([site.serial("koeln"), site.serial("cologne")], [2, 1]);
}

#[test]
fn under_serve_force_does_not_take_a_change_that_grew_unseen() {
    let port = Port::reserve();
    let site = peers::site(&(peers::settings(port.address, "", &[]) + INCREMENT));
    site.domains(&plain(200));
    let serve = Serve::start(&site);
    serve
        .client()
        .wait_for_serial("koeln", |serial| serial == 1);
    for (numbers, message) in [(0..110, "110 of 200"), (110..190, "190 of 200")] {
        let mark = serve.mark();
        delete(&site, numbers);
        serve.wait_for_log(mark, message);
    }
    site.run("build koeln --force")
        .exits(3)
        .says("only the change that was refused before");
    assert_eq!(serve.client().serial("koeln"), Some(1));
    let id = refusal_id(&site, "status").unwrap();
    site.ok(&format!("build koeln --accept {id}"));
    wait_for("serial 2", || serve.client().serial("koeln") == Some(2));
}

#[test]
fn the_log_keeps_each_reason() {
    let site = built(INCREMENT, &plain(250));
    delete(&site, 0..110);
    let id = refusal_id(&site, "build").unwrap();
    site.ok(&format!("build koeln --accept {id} --reason accepted"));
    delete(&site, 110..220);
    site.ok("build koeln --force --reason forced");
    site.ok("freeze koeln --reason frozen");
    site.domains("d249.koeln,serverHold,,");
    site.ok("build --only d249.koeln --reason court");
    site.ok("rollback koeln --to 1 --reason mistake");
    site.ok("thaw koeln --reason fixed");
    site.run("build --reason pointless").exits(2);

    let log = &site.ok("log koeln --json").json()["zones"][0];
    let reasons = |list: &str| {
        let entries = log[list].as_array().unwrap().iter();
        serde_json::Value::from_iter(entries.map(|entry| entry["reason"].clone()))
    };
    assert_eq!(
        reasons("versions"),
        json!(["mistake", "court", "forced", "accepted", null])
    );
    assert_eq!(reasons("events"), json!(["fixed", "frozen"]));
    site.ok("log koeln")
        .says(&format!("accepted the change {id}; reason: accepted"))
        .says("thawed; reason: fixed");
}

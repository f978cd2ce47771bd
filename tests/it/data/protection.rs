//! An import takes no protection away in silence, and the options that guard it.

use serde_json::json;

use super::*;
use crate::harness::{DS, NS};

fn import(site: &Site, flags: &str, rows: &str) -> Run {
    site.write("in.csv", format!("name,status,nameservers\n{rows}\n"));
    site.run(&format!("import {flags} in.csv"))
}

fn plain(count: usize) -> String {
    let rows: Vec<_> = (0..count).map(|n| format!("d{n}.koeln,ok,{NS}")).collect();
    rows.join("\n")
}

#[test]
fn each_loss_of_protection_is_printed_under_quiet() {
    for (status, kind, words) in [
        ("serverHold", "hold", "hold of a.koeln"),
        ("clientHold", "hold", "hold of a.koeln"),
        ("serverUpdateProhibited", "lock", "lock of a.koeln"),
        ("clientTransferProhibited", "lock", "lock of a.koeln"),
        ("pendingDelete", "deletion", "deletion of a.koeln"),
        ("redemptionPeriod", "deletion", "deletion of a.koeln"),
        ("pendingCreate", "pendingCreate", "creation of a.koeln"),
    ] {
        let site = Site::new("");
        import(&site, "", &format!("a.koeln,{status},{NS}")).exits(0);
        let run = import(&site, "-q --json", &format!("a.koeln,ok,{NS}")).exits(0);
        assert!(
            run.stderr.contains(words) && run.stderr.contains(status),
            "{run:?}"
        );
        let lost = json!([{"name": "a.koeln", "kind": kind, "statuses": [status]}]);
        assert_eq!(run.json()["unprotected"], lost);
    }
}

#[test]
fn ordinary_changes_are_silent_under_quiet() {
    let site = Site::new("");
    let before = "a.koeln,addPeriod,\nb.koeln,redemptionPeriod,\nc.koeln,ok,\n\
                  d.koeln,pendingDelete clientHold,";
    import(&site, "", before).exits(0);
    let run = import(
        &site,
        "-q --replace",
        "a.koeln,serverHold,\nb.koeln,pendingDelete,",
    )
    .exits(0);
    assert_eq!(run.stdout + &run.stderr, "");
}

#[test]
fn a_ds_that_goes_for_lack_of_its_column_is_printed() {
    let site = Site::new("");
    site.domains(&format!("a.koeln,ok,{NS},{DS}\nb.koeln,ok,{NS},{DS}"));
    import(&site, "-q", &format!("a.koeln,ok,{NS}")).says("the DS records of a.koeln are removed");
    site.write("in.csv", format!("name,ns,ds\nb.koeln,{NS},\n"));
    assert_eq!(site.ok("import -q in.csv").stderr, "");
}

#[test]
fn removing_a_held_domain_and_dropping_an_unknown_status_are_printed() {
    let site = Site::new("");
    import(&site, "", "a.koeln,serverHold,\nb.koeln,ok,").exits(0);
    site.sql(
        "registry.db",
        "UPDATE domain SET status = 'frozen' WHERE name = 'b.koeln'",
    );
    import(&site, "-q --replace", "b.koeln,,")
        .says("removes 1 domain that has a hold or lock: a.koeln")
        .says("hold of b.koeln, so the hold is lifted (frozen)");
}

#[test]
fn a_released_name_that_an_old_file_brings_back_is_printed() {
    let site = Site::new("");
    for name in ["old.koeln", "new.koeln"] {
        site.ok(&format!(
            "domain create {name} --registrar alpha --now 2027-01-01"
        ));
        site.ok(&format!(
            "domain delete {name} --registrar alpha --now 2027-01-02"
        ));
    }
    site.write(
        "in.csv",
        "name,ns,created\nold.koeln,,2027-01-01\nnew.koeln,,2027-01-03\n",
    );
    let run = site
        .ok("import -q in.csv --now 2027-01-04")
        .says("old.koeln after its deletion");
    assert!(!run.stderr.contains("new.koeln"));
}

#[test]
fn keep_holds_keeps_the_server_statuses_and_what_has_them() {
    let site = Site::new("");
    let before = format!(
        "a.koeln,serverHold clientHold,{NS}\nb.koeln,serverDeleteProhibited,ns.b.koeln\nc.koeln,ok,{NS}"
    );
    import(&site, "", &before).exits(0);
    site.hosts("ns.b.koeln,192.0.2.1\nns.c.koeln,192.0.2.2");
    site.write("in.csv", "name,nameservers,glue\na.koeln,ns.example.net,\n");
    let run = site
        .ok("import --replace --keep-holds --json in.csv")
        .says("(clientHold)");
    assert_eq!(run.json()["kept"], json!(["a.koeln", "b.koeln"]));
    let expected = [
        "a.koeln,serverHold,ns.example.net,,,,,,",
        "b.koeln,serverDeleteProhibited,ns.b.koeln,,,,,,ns.b.koeln 192.0.2.1",
    ];
    assert_eq!(stored(&site), expected);
    assert_eq!(
        site.ok("import -q --replace --keep-holds in.csv").stderr,
        ""
    );
}

#[test]
fn an_automatic_lock_that_is_kept_still_ends() {
    let site = Site::new("");
    site.ok("domain create a.koeln --registrar alpha --now 2027-01-01");
    site.write("in.csv", "name,ns,registrar\na.koeln,,alpha\n");
    site.ok("import --keep-holds in.csv --now 2027-01-02");
    let status = |day| {
        site.ok(&format!("domain show a.koeln --json --now {day}"))
            .json()["status"]
            .clone()
    };
    assert_eq!(
        status("2027-03-01"),
        json!(["serverTransferProhibited", "inactive"])
    );
    assert_eq!(status("2027-03-03"), json!(["inactive"]));
}

#[test]
fn max_removed_is_a_share_of_each_zone() {
    let site = Site::new("");
    let other = plain(100).replace(".koeln", ".cologne");
    import(&site, "", &format!("{}\n{other}", plain(20))).exits(0);
    import(
        &site,
        "--replace --max-removed 10",
        &format!("{}\n{other}", plain(17)),
    )
    .exits(3)
    .says("3 of the 20 domains of koeln (15.0%)");
    assert_eq!(stored(&site).len(), 20);
    import(&site, "--replace --max-removed 10%", &plain(18)).exits(0);
    import(&site, "--replace --max-removed 0", &plain(19)).exits(0);
    import(&site, "--replace --max-removed 101", &plain(1)).exits(2);
    assert_eq!(stored(&site).len(), 19);
}

#[test]
fn max_removed_covers_hosts_and_the_deletions_of_a_deposit() {
    let site = Site::new("");
    import(&site, "", &plain(4)).exits(0);
    site.hosts("ns.d0.koeln,192.0.2.1\nns.d3.koeln,192.0.2.2");
    site.write("cut.csv", "host,addresses\nns.d0.koeln,192.0.2.1\n");
    site.run("import --replace --max-removed 25 cut.csv")
        .exits(3)
        .says("1 of the 2 hosts");
    let deletes = "<d:delete><d:name>d3.koeln</d:name></d:delete>\
                   <h:delete><h:name>ns.d3.koeln</h:name></h:delete>";
    site.write(
        "diff.xml",
        deposit("type='DIFF' id='2' prevId='1'", 2, &[], deletes, ""),
    );
    site.run("import --max-removed 24 diff.xml").exits(3);
    site.ok("import --max-removed 25 diff.xml")
        .says("removed 1 domain and 1 host");
}

#[test]
fn a_dry_run_lists_the_changes_of_store_and_zone_and_writes_nothing() {
    let site = Site::on_sqlite("");
    import(&site, "--dry-run", &plain(2))
        .exits(0)
        .says("+ d1.koeln  enters the zone");
    assert!(!site.path("registry.db").exists() && !site.path("state").exists());

    site.domains(&format!(
        "a.koeln,ok,{NS},\nb.koeln,serverHold,{NS},\nc.koeln,ok,{NS},\nd.koeln,ok,{NS},{DS}\ne.koeln,ok,{NS},"
    ));
    forbid_writes(&site);
    let rows = format!(
        "a.koeln,ok,{NS}\nb.koeln,ok,{NS}\nc.koeln,clientHold,{NS}\nd.koeln,ok,{NS}\nf.koeln,,"
    );
    let run = import(&site, "--dry-run --replace --json", &rows)
        .exits(0)
        .says("hold of b.koeln");
    let zone = &run.json()["zones"][0];
    assert_eq!(
        zone["domain_rows"],
        json!({"added": 1, "changed": 3, "unchanged": 1, "removed": 1})
    );
    let change =
        |name, store, zone| json!({"name": name, "object": "domain", "store": store, "zone": zone});
    let expected = [
        change("b.koeln", "changed", json!({"change": "added"})),
        change(
            "c.koeln",
            "changed",
            json!({"change": "removed", "reasons": ["clientHold"]}),
        ),
        change("d.koeln", "changed", json!({"change": "modified"})),
        change(
            "e.koeln",
            "removed",
            json!({"change": "removed", "reasons": ["notRegistered"]}),
        ),
        change("f.koeln", "added", json!(null)),
    ];
    assert_eq!(zone["changes"], json!(expected));
    import(&site, "--dry-run --replace --max-removed 5", &rows).exits(3);
}

#[test]
fn a_dry_run_notes_neither_the_serial_nor_the_keys_of_a_zone_file() {
    let site = Site::new("[defaults]\nserial = \"increment\"\ndnssec = false");
    import(&site, "", &plain(1)).exits(0);
    site.write("old.zone", NSEC3);
    site.ok("import --dry-run old.zone");
    site.ok("build koeln");
    assert!(site.serial("koeln") == 1 && !site.path("keys").exists());
}

#[test]
fn a_new_delegation_or_hold_leaves_the_auth_info_and_another_registration_does_not() {
    for (columns, code) in [
        ("ok,ns.a.example ns.b.example,alpha", 0),
        ("clientHold,,alpha", 0),
        ("ok,,gamma", 3),
    ] {
        let site = Site::new("");
        site.ok("domain create a.koeln --registrar alpha --auth-info made-up-1 --now 2027-01-01");
        site.ok("tick --now 2027-06-01");
        let header = "name,status,nameservers,registrar,created,expires";
        site.write(
            "in.csv",
            format!("{header}\na.koeln,{columns},2027-01-01,2028-01-01\n"),
        );
        site.ok("import in.csv --now 2027-06-01");
        site.run("domain transfer request a.koeln --registrar beta --auth-info made-up-1 --now 2027-06-02")
            .exits(code);
    }
}

#[test]
fn a_large_file_with_one_change_puts_one_name_into_the_feed() {
    let site = Site::on_sqlite("");
    let rows: String = (0..50_001).map(|n| format!("d{n}.koeln,,\n")).collect();
    import(&site, "", &rows).exits(0);
    site.sql("registry.db", "DELETE FROM store_change");
    import(
        &site,
        "--replace",
        &rows.replace("d7.koeln,", "d7.koeln,serverHold"),
    )
    .exits(0);
    site.sql(
        "registry.db",
        "UPDATE domain SET registrar = (SELECT group_concat(kind || ':' || name) FROM store_change)
         WHERE name = 'd0.koeln'",
    );
    assert_eq!(
        site.ok("domain show d0.koeln --json").json()["registrar"],
        "domain:d7.koeln"
    );
}

#[test]
fn importing_a_damaged_row_again_repairs_it() {
    for damage in [
        "lifecycle = '{', due = NULL",
        "due = NULL",
        "ds = 'junk'",
        "ds = char(9, 120)",
    ] {
        let site = Site::on_sqlite("");
        site.write("in.csv", "name,ns,expires\na.koeln,,2028-01-01\n");
        site.ok("import in.csv --now 2027-01-01");
        site.sql("registry.db", &format!("UPDATE domain SET {damage}"));
        site.ok("import --replace in.csv --now 2027-01-01")
            .says("1 changed");
        let tick = site.ok("tick --json --now 2028-01-02");
        assert_eq!(
            (tick.json()["changed"].as_u64(), tick.stderr.as_str()),
            (Some(1), "")
        );
    }
}

#[test]
fn a_dry_run_foretells_the_refusal_of_the_next_build() {
    let moved = plain(400).replace("host.example", "other.example");
    let held = plain(400).replace(",ok,", ",serverHold,");
    for (before, after, refusal) in [
        (plain(400), plain(300), None),
        (
            plain(400),
            plain(299),
            Some("101 of 400 domains would be removed"),
        ),
        (
            plain(400),
            moved,
            Some("400 of 400 domains would change nameservers"),
        ),
        (
            held,
            plain(400),
            Some("400 of 400 held or deleted domains would return"),
        ),
    ] {
        let site = Site::new("[defaults]\ndnssec = false");
        import(&site, "", &before).exits(0);
        site.ok("build koeln");
        let dry_run = import(&site, "--dry-run --replace --json -q", &after).exits(0);
        let foretold = dry_run.json()["zones"][0]["refusal"].clone();
        import(&site, "--replace", &after).exits(0);
        let build = site.run("build koeln");
        if let Some(refusal) = refusal {
            assert!(
                foretold.as_str().unwrap().starts_with(refusal),
                "{foretold}"
            );
            dry_run.says("the next build of koeln would be refused");
            build.exits(3).says(refusal);
        } else {
            assert!(foretold.is_null(), "{foretold}");
            build.exits(0);
        }
    }
}

//! A deposit's transfers, reserved names and statuses of hosts (RFC 9022 §5.1, §5.2 and §5.6).

use serde_json::json;

use super::*;

const DATES: &str = "<d:clID>alpha</d:clID><d:crDate>2020-06-01T00:00:00Z</d:crDate>\
                     <d:exDate>2027-06-01T00:00:00Z</d:exDate>";

fn transfer(status: &str, answered: &str) -> String {
    format!(
        "<d:trnData><d:trStatus>{status}</d:trStatus><d:reRr>beta</d:reRr>\
         <d:reDate>2027-01-03T00:00:00Z</d:reDate><d:acRr>alpha</d:acRr>\
         <d:acDate>{answered}T00:00:00Z</d:acDate></d:trnData>"
    )
}

fn import(site: &Site, flags: &str, contents: &str) -> Run {
    site.write(
        "in.xml",
        deposit("type='FULL' id='1'", 5, &[], "", contents),
    );
    site.ok(&format!("import {flags} in.xml --now 2027-01-05"))
}

fn host(name: &str, statuses: &[&str]) -> String {
    let statuses: String = statuses
        .iter()
        .map(|s| format!("<h:status s='{s}'/>"))
        .collect();
    format!(
        "<h:host><h:name>{name}</h:name><h:roid>H1</h:roid>{statuses}<h:addr>192.0.2.1</h:addr></h:host>"
    )
}

#[test]
fn a_pending_transfer_completes_at_its_deadline_also_for_a_row_that_is_there() {
    let site = Site::on_sqlite("");
    let pending = format!("<d:status s='pendingTransfer'/>{DATES}");
    import(&site, "", &deposited_domain("a.koeln", &pending));
    let domain = deposited_domain("a.koeln", &(pending + &transfer("pending", "2027-01-08")));
    import(&site, "", &domain).says("1 changed");
    site.ok("tick --now 2027-01-05");
    forbid_writes(&site);
    import(&site, "", &domain);
    let registrar = |time| {
        site.ok(&format!("domain show a.koeln --json --now {time}"))
            .json()["registrar"]
            .clone()
    };
    assert_eq!(registrar("2027-01-07T23:59:59Z"), "alpha");
    assert_eq!(registrar("2027-01-08"), "beta");
}

#[test]
fn a_completed_transfer_bars_the_next_for_sixty_days() {
    for (data, code) in [
        ("<d:trDate>2027-01-04T00:00:00Z</d:trDate>".to_owned(), 3),
        (transfer("serverApproved", "2027-01-04"), 3),
        (transfer("clientRejected", "2027-01-04"), 0),
    ] {
        let site = Site::new("");
        import(
            &site,
            "",
            &deposited_domain("a.koeln", &format!("{DATES}{data}")),
        );
        site.ok("domain update a.koeln --registrar alpha --auth-info made-up-1 --now 2027-01-06");
        let request = "domain transfer request a.koeln --registrar gamma --auth-info made-up-1";
        site.run(&format!("{request} --now 2027-03-04")).exits(code);
        if code != 0 {
            site.ok(&format!("{request} --now 2027-03-05"));
        }
    }
}

#[test]
fn reserved_names_are_kept_until_a_deposit_ends_them() {
    let site = Site::new("");
    let reserved = |name| {
        format!("<n:NNDN><n:aName>{name}</n:aName><n:nameState>blocked</n:nameState></n:NNDN>")
    };
    let create = |name| {
        site.run(&format!(
            "domain create {name} --registrar alpha --now 2027-01-09"
        ))
    };
    import(
        &site,
        "",
        &["dom.koeln", "rat.koeln", "zoo.koeln"]
            .map(reserved)
            .concat(),
    )
    .says("3 new reserved names");
    let export = site.ok("export koeln --format csv");
    site.write("export.csv", &export.stdout);
    export.says("leaves out dom.koeln, rat.koeln, zoo.koeln");
    site.ok("import --replace export.csv");
    create("dom.koeln").exits(3).says("reserved");

    import(
        &site,
        "-q --replace",
        &["dom.koeln", "rat.koeln"].map(reserved).concat(),
    )
    .says("no longer reserve zoo.koeln");
    let deletes = "<n:delete><n:aName>rat.koeln</n:aName></n:delete>";
    site.write(
        "diff.xml",
        deposit("type='DIFF' id='2' prevId='1'", 6, &[], deletes, ""),
    );
    site.ok("import -q diff.xml")
        .says("no longer reserve rat.koeln");
    create("dom.koeln").exits(3);
    create("rat.koeln").exits(0);
    create("zoo.koeln").exits(0);
}

#[test]
fn a_hosts_locks_come_from_a_deposit_and_outlast_files_that_cannot_tell_them() {
    let site = Site::new("");
    let hosts = || site.ok("export koeln --format csv --hosts").stdout;
    let locks = ["linked", "serverUpdateProhibited", "clientDeleteProhibited"];
    import(&site, "", &host("ns.a.koeln", &locks));
    site.hosts("ns.a.koeln,192.0.2.1");
    assert_eq!(
        hosts(),
        "host,addresses,status\nns.a.koeln,192.0.2.1,clientDeleteProhibited serverUpdateProhibited\n"
    );
    let run = import(
        &site,
        "-q --json --keep-holds",
        &host("ns.a.koeln", &["ok"]),
    );
    let lost =
        json!([{"name": "ns.a.koeln", "kind": "hostLock", "statuses": ["clientDeleteProhibited"]}]);
    assert_eq!(run.json()["unprotected"], lost);
    import(&site, "-q", &host("ns.a.koeln", &["ok"])).says("(serverUpdateProhibited)");
    assert_eq!(hosts(), "host,addresses\nns.a.koeln,192.0.2.1\n");
}

#[test]
fn a_host_that_a_later_deposit_renames_loses_its_old_name() {
    let site = Site::new("");
    site.write(
        "1.xml",
        deposit("type='FULL' id='1'", 1, &[], "", &host("old.a.koeln", &[])),
    );
    site.write(
        "2.xml",
        deposit(
            "type='DIFF' id='2' prevId='1'",
            2,
            &[],
            "",
            &host("new.a.koeln", &[]),
        ),
    );
    site.ok("import 1.xml 2.xml");
    assert_eq!(stored(&site), [",,,,,,,,new.a.koeln 192.0.2.1"]);
}

#[test]
fn the_year_9999_means_no_expiry() {
    let domain = deposited_domain("a.koeln", "<d:exDate>9999-12-31T23:59:59.999Z</d:exDate>");
    for text in [
        deposit("type='FULL' id='1'", 1, &[], "", &domain),
        "name,ns,expires\na.koeln,,9999-12-31\n".to_owned(),
    ] {
        assert_eq!(imported(text), ["a.koeln,inactive,,,,,,,"]);
    }
}

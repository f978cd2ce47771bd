//! Registry data escrow deposits.

use super::*;

fn full() -> Vec<String> {
    let rows = [
        "dom.koeln,serverHold,ns.other.cologne ns.dom.koeln,51234 8 1 00112233445566778899AABBCCDDEEFF00112233,\
         a&b,2020-05-06T07:08:09Z,2028-05-06T07:08:09Z,,ns.dom.koeln 192.0.2.7",
        "ring.koeln,pendingDelete,ns.ring.koeln,,,,,redemptionPeriod,ns.ring.koeln 2001:db8::7",
        "xn--mller-kva.koeln,inactive,,,,,,,",
    ];
    rows.map(str::to_owned).into()
}

/// A deposit of changes, made on a later day of the same month.
fn changes(attributes: &str, day: u8, deletes: &str, created: &str) -> String {
    let start = DEPOSIT[..DEPOSIT.find("<watermark>").unwrap()]
        .replace("type=\"FULL\" id=\"1\"", attributes);
    format!(
        "{start}<watermark>2027-01-0{day}T00:00:00Z</watermark><deletes>{deletes}</deletes>\
         <contents><d:domain><d:name>{created}</d:name></d:domain></contents></deposit>"
    )
}

fn deletion(name: &str) -> String {
    format!("<d:delete><d:name>{name}</d:name></d:delete>")
}

#[test]
fn a_full_deposit_gives_domains_hosts_statuses_and_dates() {
    assert_eq!(imported(DEPOSIT), full());
    assert_eq!(
        imported(
            DEPOSIT
                .replace('\n', " ")
                .replace("d:", "x:")
                .replace(":d=", ":x=")
        ),
        full()
    );
    let latin = DEPOSIT
        .replace("UTF-8", "ISO-8859-1")
        .replace("&#252;", "ü");
    assert_eq!(imported(encoding_rs::WINDOWS_1252.encode(&latin).0), full());
    for form in saved_forms(DEPOSIT) {
        assert_eq!(imported(form), full());
    }
}

#[test]
fn key_data_becomes_the_ds_of_rfc_6605_section_6_1() {
    let site = Site::new("[zone.net]\ntemplate = \"templates/tld.zone\"");
    site.write("full.xml", DEPOSIT);
    site.ok("import full.xml");
    let ds = "55648 13 2 B4C8C1FE2E7477127B27115656AD6256F424625BF5C1E2770CE6D6E37DF61D17";
    site.ok("export net --format csv").says(ds);
}

#[test]
fn objects_of_other_zones_are_counted_and_keep_their_data() {
    let site = Site::new("");
    site.hosts("ns.other.cologne,192.0.2.9");
    site.write("full.xml", DEPOSIT);
    let json = site
        .ok("import --replace full.xml --json")
        .says("example.net")
        .json();
    assert_eq!(
        (&json["outside_domains"], &json["outside_hosts"]),
        (&1.into(), &1.into())
    );
    site.ok("export cologne --format csv --hosts")
        .says("ns.other.cologne,192.0.2.9");
}

#[test]
fn deposits_apply_in_the_order_of_their_watermarks() {
    let site = Site::new("");
    let host = "<h:delete><h:roid>H1</h:roid></h:delete>";
    let deletes = deletion("dom.koeln") + &deletion("ring.koeln") + host;
    site.write("full.xml", DEPOSIT);
    site.write(
        "2.xml",
        changes("type='DIFF' id='2' prevId='1'", 4, &deletes, "ring.koeln"),
    );
    site.write(
        "3.xml",
        changes(
            "type='DIFF' id='3' prevId='2'",
            5,
            &deletion("müller.koeln"),
            "new.koeln",
        ),
    );
    site.run("import full.xml 3.xml")
        .exits(2)
        .says("\"2\"")
        .says("missing");
    site.ok("import --replace 3.xml 2.xml full.xml");
    let expected = [
        "new.koeln,inactive,,,,,,,",
        "ring.koeln,inactive,,,,,,,ns.ring.koeln 2001:db8::7",
    ];
    assert_eq!(stored(&site), expected);
}

#[test]
fn a_deposit_of_changes_applies_to_the_store_but_never_replaces_it() {
    let site = Site::new("");
    site.write("full.xml", DEPOSIT);
    site.ok("import full.xml");
    site.write(
        "incr.xml",
        changes("type='INCR' id='2'", 4, &deletion("dom.koeln"), "new.koeln"),
    );
    site.run("import --replace incr.xml")
        .exits(2)
        .says("holds only changes");
    assert_eq!(
        site.ok("import incr.xml --json").json()["removed_domains"],
        1
    );
    assert_eq!(
        stored_names(&site),
        ["new.koeln", "ring.koeln", "xn--mller-kva.koeln"]
    );
    site.write(
        "later.xml",
        changes("type='FULL' id='3'", 9, "", "only.koeln"),
    );
    site.ok("import --replace later.xml full.xml incr.xml");
    assert_eq!(stored(&site), ["only.koeln,inactive,,,,,,,"]);
}

#[test]
fn a_faulty_deposit_is_refused_by_line() {
    refused(DEPOSIT.replace("serverHold", "frozen")).says("input:13: \"frozen\"");
    refused(DEPOSIT.replace("192.0.2.7", "192.0.2")).says("\"192.0.2\"");
    refused(&DEPOSIT[..DEPOSIT.find("<h:host>").unwrap()]).says("cut off");
    refused(DEPOSIT.replace("rdeDomain-1.0\" x", "other-1.0\" x")).says("namespace");
    refused(DEPOSIT.repeat(2)).says("own file");
    refused("<html></html>").says("not an escrow deposit");
    let site = Site::new("");
    site.write("short.xml", DEPOSIT.replace(">4<", ">5<"));
    site.run("import --replace short.xml")
        .exits(2)
        .says("counts 5 domains");
}

#[test]
fn entities_are_not_read() {
    let site = Site::new("");
    site.write("private", "the-private-text");
    let doctype = format!(
        "<!DOCTYPE deposit [<!ENTITY x SYSTEM \"{}\">]>\n<deposit ",
        site.path("private").display()
    );
    let text = DEPOSIT.replace("a&amp;b", "&x;");
    let run = refused(text.replacen("<deposit ", &doctype, 1)).says("DOCTYPE");
    assert!(!run.stderr.contains("the-private-text"));
    refused(text).says("unknown entity");
}

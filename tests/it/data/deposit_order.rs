//! The order of deposits (RFC 8909 §5.1), and the counts in their headers (RFC 9022 §5.9).

use super::*;

const HOLD: &str = "<d:status s='serverHold'/>";

/// Writes a deposit that has only `a.koeln`.
fn write(site: &Site, file: &str, attributes: &str, day: u8, status: &str) {
    let domain = deposited_domain("a.koeln", status);
    site.write(file, deposit(attributes, day, &[], "", &domain));
}

fn is_held(site: &Site) -> bool {
    stored(site)[0].contains("serverHold")
}

#[test]
fn prev_id_and_resend_order_deposits_of_one_watermark() {
    for (earlier, later) in [
        ("type='FULL' id='1'", "type='DIFF' id='2' prevId='1'"),
        ("type='FULL' id='1'", "type='INCR' id='2'"),
        ("type='FULL' id='1'", "type='FULL' id='1' resend='1'"),
        (
            "type='FULL' id='1' resend='1'",
            "type='FULL' id='0' resend='2'",
        ),
        (
            "type='DIFF' id='3' prevId='2'",
            "type='DIFF' id='1' prevId='3'",
        ),
        (
            "type='DIFF' id='3' prevId='2'",
            "type='DIFF' id='3' prevId='2' resend='1'",
        ),
    ] {
        for files in ["earlier.xml later.xml", "later.xml earlier.xml"] {
            let site = Site::new("");
            write(&site, "earlier.xml", earlier, 1, "");
            write(&site, "later.xml", later, 1, HOLD);
            site.ok(&format!("import {files}"));
            assert!(is_held(&site), "{later}");
            site.ok("import later.xml");
            if !later.contains("INCR") {
                site.run("import earlier.xml").exits(2).says("older than");
            }
        }
    }
}

#[test]
fn deposits_that_nothing_orders_must_agree() {
    let site = Site::new("");
    write(&site, "a.xml", "type='FULL' id='1'", 1, "");
    write(&site, "b.xml", "type='FULL' id='2'", 1, HOLD);
    site.run("import a.xml b.xml")
        .exits(2)
        .says("with other data");
    site.ok("import b.xml b.xml");
}

#[test]
fn the_next_deposit_must_follow_the_last_one_imported() {
    let site = Site::new("");
    write(&site, "1.xml", "type='FULL' id='1'", 1, "");
    write(&site, "2.xml", "type='DIFF' id='2' prevId='1'", 2, "");
    write(&site, "3.xml", "type='DIFF' id='3' prevId='2'", 3, HOLD);
    site.ok("import 1.xml");
    site.run("import 3.xml")
        .exits(2)
        .says("the last one imported is deposit \"1\"");
    site.ok("import --dry-run 2.xml");
    site.run("import 3.xml").exits(2);
    for files in ["2.xml", "3.xml", "2.xml 3.xml", "1.xml 2.xml 3.xml"] {
        assert_eq!(site.ok(&format!("import -q {files}")).stderr, "");
    }
    for file in ["1.xml", "2.xml"] {
        site.run(&format!("import {file}"))
            .exits(2)
            .says("older than deposit \"3\"");
    }
    assert!(is_held(&site));
    site.ok("import -q --any-order 1.xml").says("older than");
    assert!(!is_held(&site));
    site.ok("import 2.xml");
}

#[test]
fn an_incremental_deposit_that_may_be_of_another_week_earns_a_warning() {
    let site = Site::new("");
    write(&site, "1.xml", "type='FULL' id='1'", 1, "");
    write(&site, "2.xml", "type='INCR' id='2' prevId='1'", 2, "");
    write(&site, "3.xml", "type='INCR' id='3' prevId='1'", 3, "");
    write(&site, "9.xml", "type='INCR' id='9' prevId='8'", 9, "");
    for file in ["1.xml", "2.xml", "3.xml"] {
        assert_eq!(site.ok(&format!("import -q {file}")).stderr, "");
    }
    site.ok("import -q 9.xml").says("\"8\"");
    site.ok("import -q 1.xml 9.xml").says("\"8\"");
}

#[test]
fn a_full_deposit_must_have_what_its_header_counts() {
    let site = Site::new("");
    for (namespace, what) in [("rdeHost", "hosts"), ("rdeNNDN", "reserved names")] {
        let counts = [("rdeDomain", 1), (namespace, 1)];
        let domain = deposited_domain("a.koeln", "");
        site.write(
            "in.xml",
            deposit("type='FULL' id='1'", 1, &counts, "", &domain),
        );
        let doubt = format!("counts 1 {what}, but the deposit has 0");
        site.run("import --replace in.xml").exits(2).says(&doubt);
        site.ok("import -q in.xml").says(&doubt);
    }
}

#[test]
fn counts_by_registrar_or_by_name_add_up() {
    let domains = deposited_domain("a.koeln", "") + &deposited_domain("b.x.koeln", "");
    let text = deposit("type='FULL' id='1'", 1, &[], "", &domains);
    for (counts, code) in [
        ([("registrarId='1'", 1), ("registrarId='2'", 1)], 0),
        ([("registrarId='1'", 2), ("registrarId='2'", 1)], 2),
        ([("rcdn='koeln'", 2), ("rcdn='x.koeln'", 1)], 0),
        ([("rcdn='koeln'", 3), ("rcdn='x.koeln'", 1)], 2),
        (
            [("rcdn='x.koeln'", 1), ("rcdn='x.koeln' registrarId='1'", 1)],
            0,
        ),
    ] {
        let uri = "urn:ietf:params:xml:ns:rdeDomain-1.0";
        let counts = counts.map(|(scope, n)| format!("<t:count uri='{uri}' {scope}>{n}</t:count>"));
        let site = Site::new("");
        site.write(
            "in.xml",
            text.replace("</t:header>", &(counts.concat() + "</t:header>")),
        );
        let run = site.run("import -q --replace in.xml").exits(code);
        assert_eq!(run.stderr.is_empty(), code == 0, "{run:?}");
    }
}

#[test]
fn a_deposit_of_changes_counts_the_whole_registry() {
    let site = Site::new("");
    let domains = deposited_domain("a.koeln", "") + &deposited_domain("b.koeln", "");
    site.write(
        "full.xml",
        deposit("type='FULL' id='1'", 1, &[("rdeDomain", 2)], "", &domains),
    );
    let deletes = "<d:delete><d:name>a.koeln</d:name></d:delete>";
    let added = deposited_domain("c.koeln", "");
    for count in [2, 3] {
        let text = deposit(
            "type='INCR' id='2'",
            2,
            &[("rdeDomain", count)],
            deletes,
            &added,
        );
        site.write(&format!("{count}.xml"), text);
    }
    site.run("import --replace full.xml 3.xml")
        .exits(2)
        .says("together have 2");
    site.ok("import full.xml");
    site.ok("import -q 3.xml")
        .says("counts 3 domains, but with this deposit the store has 2");
    assert_eq!(site.ok("import -q 2.xml").stderr, "");
    assert_eq!(site.ok("import -q --replace full.xml 2.xml").stderr, "");
}

#[test]
fn one_registrars_deposit_does_not_replace_a_zone() {
    let site = Site::new("");
    let text = deposit(
        "type='FULL' id='1'",
        1,
        &[],
        "",
        &deposited_domain("a.koeln", ""),
    );
    site.write(
        "in.xml",
        text.replace("<t:tld>koeln</t:tld>", "<t:registrar>8</t:registrar>"),
    );
    site.run("import --replace in.xml")
        .exits(2)
        .says("one registrar");
    site.ok("import in.xml");
}

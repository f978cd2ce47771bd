//! Master files, as imports and as templates.

use super::*;
use crate::harness::peers::{self, Port, Serve};
use crate::harness::{DS, NS, TEMPLATE, lines};

fn plain() -> Vec<String> {
    let rows = [
        "deep.empty.koeln,ok,ns.host.example,,,,,,",
        "dom.koeln,ok,ns.host.example ns.dom.koeln,51234 8 1 00112233445566778899AABBCCDDEEFF00112233,,,,,ns.dom.koeln 192.0.2.7",
        "ring.koeln,ok,ns.host.example,,,,,,",
        ",,,,,,,,a.nic.koeln 192.0.2.53",
    ];
    rows.map(str::to_owned).into()
}

/// A transfer as `dig` prints it.
fn transfer() -> String {
    let soa = NSEC3.lines().find(|line| line.contains("IN SOA")).unwrap();
    let tsig = "xfr. 0 ANY TSIG hmac-sha256. 1800000000 300 3 AQID 7 NOERROR 0";
    format!(
        "\n; <<>> DiG 9.18 <<>> @127.0.0.1 koeln AXFR\n{NSEC3}{tsig}\n{soa}\n{tsig}\n;; XFR size: 34 records\n"
    )
}

#[test]
fn delegations_and_addresses_are_taken_from_any_dialect() {
    let no_class = NSEC.replace(" IN ", "\t");
    let knot = format!(";; Zone dump (Knot DNS 3.2.6)\n{no_class}\n;; Written 30 records\n");
    let mut sorted: Vec<_> = NSEC3.lines().collect();
    sorted.sort_by_key(|line| line.split(' ').next_back());
    for text in [
        PLAIN,
        NSEC,
        NSEC3,
        &transfer(),
        &knot,
        &NSEC3.to_lowercase(),
        &sorted.join("\n"),
    ] {
        assert_eq!(imported(text), plain(), "{text}");
    }
    for form in saved_forms(&format!("; Köln\n{PLAIN}")) {
        assert_eq!(imported(form), plain());
    }
}

#[test]
fn escapes_umlauts_and_a_ds_without_nameservers_are_read() {
    let text = format!("$ORIGIN koeln\n\\065 DS {DS}\nmüller\u{a0}NS ( ns.\\a\n ) ; why\n");
    let expected = [
        format!("a.koeln,inactive,,{DS},,,,,"),
        "xn--mller-kva.koeln,ok,ns.a.koeln,,,,,,".into(),
    ];
    assert_eq!(imported(text), expected);
}

#[test]
fn a_missing_origin_comes_from_the_files_name_or_is_asked_for() {
    let site = Site::new("");
    let text = without(PLAIN, "$ORIGIN");
    for name in ["koeln.zone", "db.koeln", "koeln-2027-01-31.txt"] {
        site.write(name, &text);
        site.ok(&format!("import --replace {name}"));
        assert_eq!(stored(&site), plain());
    }
    site.ok("import koeln-2027-01-31.txt")
        .says("taken for the zone koeln");
    refused(text).says("input:2: \"@\"").says("$ORIGIN");
}

#[test]
fn a_file_that_shows_it_is_cut_off_is_refused() {
    let cut = |text: &str| text[..text.find("ring.koeln. 3600").unwrap()].to_owned();
    refused(cut(&transfer())).says("has no closing SOA");
    refused(format!(";; Zone dump (Knot DNS 3.2.6)\n{PLAIN}")).says("cut off");
    refused(format!("{PLAIN}; Transfer failed.\n")).says("broke it off");
    refused(format!("{PLAIN}x DS ( 1 13 2\n"))
        .says("input:13")
        .says("`)` is missing");
    let site = Site::new("");
    for text in [cut(NSEC), cut(NSEC3)] {
        site.write("cut.zone", text);
        site.run("import --replace cut.zone")
            .exits(2)
            .says("cut off");
        site.ok("import cut.zone").says("cut off");
    }
    site.write("part.zone", without(PLAIN, "SOA"));
    site.run("import --replace part.zone")
        .exits(2)
        .says("no SOA");
}

#[test]
fn bad_records_are_all_listed() {
    let bad = "a NS\nb A 192.0.2\nc DS 1 13 2 ABCD\nd WHAT 1\ne CH NS x\n* NS x\nf 1x NS x\n\
               @ SOA a b 1 2 3 4 5\n$GENERATE 1-2 a$ NS x\n";
    let run = refused(format!("{PLAIN}{bad}")).says("9 faults");
    (13..=21).fold(run, |run, line| run.says(&format!("input:{line}: \"")));
    refused(PLAIN.replace("koeln", "berlin")).says("\"berlin\": the settings have no such zone");
}

#[test]
fn the_next_serial_exceeds_the_newest_imported_one() {
    let site = Site::new("");
    // The second is newer by RFC 1982, and the third is not.
    for serial in ["4000000000", "1850000000", "1849999999"] {
        site.write("in.zone", PLAIN.replace("2023159809", serial));
        site.ok("import in.zone");
    }
    site.ok("build --now 2027-01-31T12:00:00Z");
    assert_eq!(site.serial("koeln"), 1_850_000_001);
}

#[test]
fn a_key_tag_above_32767_is_published() {
    let site = Site::new("");
    let ds = DS.replace("51234", "65535");
    site.domains(&format!("a.koeln,ok,{NS},{ds}"));
    site.ok("build");
    assert!(
        site.zone("koeln")
            .contains(&format!("a.koeln. 14400 IN DS {ds}"))
    );
}

#[test]
fn mixed_ttls_in_a_template_become_the_lowest_with_a_warning() {
    let site = Site::new("");
    site.write(
        "templates/tld.zone",
        format!("{TEMPLATE}\\065 300 TXT a\na 60 TXT b\n"),
    );
    site.domains("a.cologne,,,");
    site.ok("build koeln").says("mixed TTLs");
    let zone = site.zone("koeln");
    assert!(zone.contains("a.koeln. 60 IN TXT \"a\"") && zone.contains("a.koeln. 60 IN TXT \"b\""));
}

#[test]
fn settings_and_templates_may_be_saved_on_windows() {
    let site = Site::new("# Köln\n[defaults]\nns_ttl = 77\ndnssec = false");
    site.domains(&format!("a.koeln,ok,{NS},"));
    site.ok("build");
    let settings = saved_forms(&site.read("zonegen.toml"));
    for (settings, template) in settings
        .iter()
        .zip(saved_forms(&format!("; Köln\n{TEMPLATE}")))
    {
        site.write("zonegen.toml", settings);
        site.write("templates/tld.zone", template);
        site.ok("diff");
    }
    site.configure(
        "[defaults]\nns_ttl\u{a0}=\u{a0}77\ndnssec = false\nglue =\u{a0}'sibling'\u{a0}",
    );
    site.ok("diff");
}

#[test]
fn an_included_file_has_its_own_origin_and_leaves_the_outer_one() {
    let site = Site::new("");
    site.write(
        "in/main.zone",
        "$ORIGIN koeln.\na NS x.example.\n$INCLUDE parts/one b\n NS y.example.\nc NS x\n",
    );
    site.write("in/parts/one", "@ NS ns\n$ORIGIN example.\n$INCLUDE two\n");
    site.write("in/parts/two", "b.koeln. NS z\n");
    site.ok("import in/main.zone");
    let expected = [
        "a.koeln,ok,x.example y.example,,,,,,",
        "b.koeln,ok,z.example ns.b.koeln,,,,,,",
        "c.koeln,ok,x.koeln,,,,,,",
    ];
    assert_eq!(stored(&site), expected);
}

#[test]
#[ignore = "needs BIND, Knot, NSD and ldns"]
fn peers_load_every_type_as_written_and_we_read_what_they_write() {
    let site = Site::new("[defaults]\ndenial = \"nsec\"");
    // ldns 1.8.3 loses a backslash when it prints a comma within an ALPN value.
    site.write("templates/tld.zone", TYPES.replace(r"a\\,b", "h3"));
    site.domains("a.cologne,,,");
    site.ok("build koeln");
    for peer in [
        "dnssec-verify -o koeln",
        "kzonecheck -o koeln",
        "nsd-checkzone koeln",
        "ldns-verify-zone",
    ] {
        site.tool(&format!("{peer} zones/koeln.zone")).exits(0);
    }
    let compiled = |style: &str, file: &str| {
        let line = format!("named-compilezone -q -i none -k ignore -s {style} -o - koeln {file}");
        site.tool(&line).exits(0).stdout
    };
    let content = |file| {
        let made = ["SOA", "RRSIG", "NSEC", "DNSKEY", "CDS", "CDNSKEY", "ZONEMD"];
        let text = compiled("full", file).to_lowercase();
        let kept = |line: &String| {
            !made
                .iter()
                .any(|t| line.contains(&format!(" in {} ", t.to_lowercase())))
        };
        lines(&text).filter(kept).collect::<Vec<_>>()
    };
    assert!(content("templates/tld.zone").len() > 40);
    assert_eq!(content("zones/koeln.zone"), content("templates/tld.zone"));
    for text in [
        compiled("relative", "zones/koeln.zone"),
        site.tool("ldns-read-zone zones/koeln.zone").exits(0).stdout,
        site.tool("nsd-checkzone -p koeln zones/koeln.zone")
            .exits(0)
            .stdout,
    ] {
        site.write("peer.zone", text);
        site.ok("verify peer.zone").says("the ZONEMD matches");
    }
}

#[test]
#[ignore = "needs dig, kdig and kzonesign"]
fn real_transfers_and_knot_dumps_are_read_whole_and_refused_when_cut() {
    let port = Port::reserve();
    let site = peers::site(&peers::settings(port.address, "", &[]));
    site.domains(&format!("a.koeln,ok,{NS},{DS}\nb.koeln,ok,{NS},"));
    let serve = Serve::start(&site);
    serve.client().wait_for_serial("koeln", |_| true);
    let key = format!("hmac-sha256:xfr:{}", site.read("keys/xfr.secret").trim());
    let query = format!("@127.0.0.1 -p {} -y {key} koeln AXFR", port.address.port());
    let mut texts = Vec::from(
        ["dig", "dig +multiline", "kdig"]
            .map(|program| site.tool(&format!("{program} {query}")).exits(0).stdout),
    );
    let root = site.root().display();
    site.write("knot/koeln.zone", site.read("zones/koeln.zone"));
    site.write(
        "knot.conf",
        format!(
            "database:\n  storage: {root}/knot\nzone:\n  - domain: koeln\n    \
             storage: {root}/knot\n    dnssec-signing: on\n    zonemd-generate: zonemd-sha512\n"
        ),
    );
    site.tool("kzonesign -c knot.conf koeln").exits(0);
    texts.push(site.read("knot/koeln.zone"));
    for text in texts {
        assert_eq!(imported(&text)[..2], stored(&site));
        site.write("whole", &text);
        site.ok("verify whole");
        refused(&text[..text.find("\nb.koeln.").unwrap()]).says("so the file is cut off");
    }
}

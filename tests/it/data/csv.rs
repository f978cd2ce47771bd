//! CSV files, and what every import promises.

use super::*;
use crate::harness::{DS, NS};

const HEADER: &str = "name,status,nameservers,ds";

fn clean() -> Vec<String> {
    vec![
        format!(
            "xn--mller-kva.koeln,ok,{NS},{DS},bäcker,2024-01-05T00:00:00Z,2027-03-04T12:00:00Z,,"
        ),
        format!("xn--strae-oqa.koeln,clientHold serverTransferProhibited,{NS},,,,,,"),
    ]
}

#[test]
fn encodings_line_ends_and_gzip_change_nothing() {
    assert_eq!(imported(DOMAINS), clean());
    for form in saved_forms(DOMAINS) {
        assert_eq!(imported(form), clean());
    }
}

#[test]
fn delimiters_titles_and_stray_spaces_change_nothing() {
    for text in [
        DOMAINS.replace(',', "\t"),
        format!("sep=;\n{}", DOMAINS.replace(',', ";")),
        format!(
            "Domains, as of today\n,,,\n\n{}",
            DOMAINS.replace('\n', "\n,,,,,,\n\n")
        ),
        DOMAINS
            .replace(',', " ,\u{a0}")
            .replace("example ", "example\u{a0} "),
        DOMAINS
            .replace('ü', "u\u{308}")
            .replace(".koeln", ".KOELN."),
        DOMAINS.replace(NS, "\"ns2.host.example,\nns1.host.example\""),
        DOMAINS
            .lines()
            .map(|line| format!(";{}\n", line.replace(',', ";")))
            .collect(),
        DOMAINS.repeat(2),
    ] {
        assert_eq!(imported(&text), clean(), "{text}");
    }
}

#[test]
fn a_german_sheet_with_whois_statuses_and_numbered_columns_is_understood() {
    let text = format!(
        "NS1;NS 2;ns13;Domain Name;EPP-Status;DS Records;Sponsoring Registrar;Erstellt am;Expiry Date\n\
         ns1.host.example;ns2.host.example;;Müller.koeln;active;{DS};bäcker;5.1.2024;04.03.2027 12:00\n\
         ns1.host.example;;ns2.host.example;straße.koeln;\
         clientHold https://icann.org/epp#clientHold, server transfer prohibited;-;;;NULL\n"
    );
    assert_eq!(imported(text), clean());
}

#[test]
fn rows_of_one_nameserver_each_add_up() {
    let text = "domain,status,nameserver,ip\n\
                a.koeln,serverHold,ns.a.koeln,192.0.2.1\n\
                b.koeln,,,\n\
                a.koeln,,ns.example.net,\n\
                a.koeln,serverHold,ns.a.koeln,2001:db8::1\n";
    let expected = [
        "a.koeln,serverHold,ns.a.koeln ns.example.net,,,,,,ns.a.koeln 192.0.2.1 2001:db8::1",
        "b.koeln,inactive,,,,,,,",
    ];
    assert_eq!(imported(text), expected);
}

#[test]
fn rows_or_files_that_contradict_each_other_are_refused() {
    refused(format!(
        "{HEADER}\na.koeln,serverHold,{NS},\nA.koeln.,ok,{NS},\n"
    ))
    .says("input:3: \"a.koeln\": line 2 has this name too, and the statuses differ");
    refused(format!(
        "{HEADER}\na.koeln,,{NS},\na.koeln,,a.example b.example,\n"
    ))
    .says("the nameservers differ");
    let site = Site::new("");
    site.write("a.csv", format!("{HEADER}\na.koeln,serverHold,{NS},\n"));
    site.write("b.csv", format!("{HEADER}\na.koeln,ok,{NS},\n"));
    site.run("import a.csv b.csv")
        .exits(2)
        .says("a.csv:2 has this name too");
}

#[test]
fn every_fault_is_listed_by_file_line_and_value_and_nothing_changes() {
    let site = Site::new("");
    site.domains(&format!("old.koeln,ok,{NS},"));
    site.write("good.csv", format!("{HEADER}\nnew.koeln,ok,{NS},\n"));
    site.write(
        "hosts.csv",
        "host,addresses\r\n\r\nns.a.koeln,192.0.2.256\r\n",
    );
    site.write(
        "bad.csv",
        format!(
            "{HEADER}\n\na.koeln,serverHlod,\"ns1.example.net\nns2.example.net\",\n\
             b..koeln,ok,{NS},\nc.koeln,ok,192.0.2.1,65536 13 2 AB\n"
        ),
    );
    let run = site.run("import --replace --json good.csv bad.csv hosts.csv");
    let json = run.exits(2).says("did you mean serverHold?").json();
    let brief = |f: &serde_json::Value| format!("{} {} {}", f["file"], f["line"], f["value"]);
    let faults: Vec<_> = json["faults"]
        .as_array()
        .unwrap()
        .iter()
        .map(brief)
        .collect();
    let expected = [
        r#""bad.csv" 3 "serverHlod""#,
        r#""bad.csv" 5 "b..koeln""#,
        r#""bad.csv" 6 "192.0.2.1""#,
        r#""bad.csv" 6 "65536 13 2 AB""#,
        r#""hosts.csv" 3 "192.0.2.256""#,
    ];
    assert_eq!(faults, expected);
    assert_eq!(stored_names(&site), ["old.koeln"]);
}

#[test]
fn a_file_in_doubt_gets_a_message_that_names_the_cause() {
    let row = format!("a.koeln,ok,{NS}");
    for (text, message) in [
        (format!("name,stauts,ns\n{row}\n"), "did you mean status?"),
        (
            format!("name,flags,ns\na.koeln,serverHold,{NS}\n"),
            "call that column status",
        ),
        (
            "name,status\na.koeln,serverHold\n".into(),
            "add the column nameservers",
        ),
        (format!("{row}\n"), "CSV needs a header"),
        (format!("{row}\n{HEADER}\n"), "is above the header"),
        (format!("{HEADER}\n{row},,more\n"), "put quotes around"),
        (
            format!("{HEADER}\n{row},\nb.koeln,ok,ns1.host.example ns2.ho"),
            "cut off",
        ),
        (
            format!("{HEADER},note\n{row},,\"5 inch\nb.koeln,ok,{NS},,\n"),
            "input:2: a quote",
        ),
        (
            format!("name,status,ns,expires\n{row},01/02/2027\n"),
            "either way round",
        ),
        (
            format!("{HEADER}\na.koln,ok,{NS},\n"),
            "lies in a configured zone",
        ),
        (String::new(), "the file is empty"),
        ("PK\x03\x04".into(), "save it as CSV"),
    ] {
        refused(text).says(message);
    }
    // ü as an old Mac saves it, which Windows-1252 would make Ÿ.
    refused(b"name,ns\nm\x9fller.koeln,a.example\n").says("save the file as UTF-8");
    let packed = gzip(DOMAINS);
    refused(&packed[..packed.len() - 4]).says("damaged or cut off");
}

#[test]
fn a_named_domain_is_replaced_whole_and_the_others_stay() {
    let site = Site::new("");
    site.domains(&format!("a.koeln,serverHold,{NS},{DS}\nb.koeln,ok,{NS},"));
    site.domains("a.koeln,,ns.example.net");
    let expected = [
        "a.koeln,ok,ns.example.net,,,,,,".into(),
        format!("b.koeln,ok,{NS},,,,,,"),
    ];
    assert_eq!(stored(&site), expected);
}

#[test]
fn replace_removes_only_the_zones_and_the_kind_of_object_that_the_files_list() {
    let site = Site::new("[zone.\"sub.koeln\"]\ntemplate = \"templates/tld.zone\"");
    site.domains("a.koeln,,,\nb.koeln,,,\nc.cologne,,,\nd.sub.koeln,,,");
    site.hosts("ns1.a.koeln,192.0.2.1\nns2.a.koeln,192.0.2.2");
    site.write("new.csv", format!("{HEADER}\na.koeln,,,\n"));
    assert_eq!(
        site.ok("import --replace new.csv --json").json()["removed_domains"],
        1
    );
    site.write("new.csv", "host,addresses\nns2.a.koeln,192.0.2.2\n");
    assert_eq!(
        site.ok("import --replace new.csv --json").json()["removed_hosts"],
        1
    );
    assert_eq!(
        stored(&site),
        ["a.koeln,inactive,,,,,,,ns2.a.koeln 192.0.2.2"]
    );
    site.ok("export cologne --format csv").says("c.cologne");
    site.ok("export sub.koeln --format csv").says("d.sub.koeln");
}

#[test]
fn what_is_left_out_or_contradicts_itself_earns_a_warning() {
    let site = Site::new("");
    site.write(
        "in.csv",
        format!("{HEADER},note\na.koeln,ok,,,\nb.koeln,inactive,{NS},,\nc.example,,,,\n"),
    );
    let run = site
        .ok("import in.csv --json")
        .says("a.koeln has the status ok")
        .says("b.koeln has the status inactive");
    let json = run
        .says("\"note\": unknown column")
        .says("c.example at in.csv:4")
        .json();
    assert_eq!(
        (&json["domains"], &json["outside_domains"]),
        (&2.into(), &1.into())
    );
    let quiet = site.ok("import -q in.csv");
    assert_eq!(quiet.stdout + &quiet.stderr, "");
}

#[test]
fn standard_input_may_be_gzipped() {
    let site = Site::new("");
    site.write("input", gzip(DOMAINS));
    let input = std::fs::File::open(site.path("input")).unwrap();
    Run::of(site.command(&["import", "-"]).stdin(input)).exits(0);
    assert_eq!(stored(&site), clean());
}

#[test]
fn a_first_import_that_fails_while_writing_leaves_no_store_to_build_from() {
    let site = Site::on_sqlite("");
    let rows: String = (0..12_000)
        .map(|i| format!("d{i}.koeln,,{NS},{DS}\n"))
        .collect();
    site.write("big.csv", format!("{HEADER}\n{rows}"));
    // Room for the empty tables, but not for the rows.
    let run = super::limits::run_under(&site, "trap '' XFSZ; ulimit -f 1000", "import big.csv");
    run.exits(2).says("registry.db");
    site.run("build").exits(2).says("there is no store");
    site.domains(&format!("a.koeln,ok,{NS},"));
    assert_eq!(stored_names(&site), ["a.koeln"]);
}

#[test]
fn a_small_import_tells_the_feed_only_what_changed() {
    let site = Site::on_sqlite("");
    site.domains(&format!("a.koeln,ok,{NS},\nb.koeln,ok,{NS},"));
    site.sql("registry.db", "DELETE FROM store_change");
    site.domains(&format!("a.koeln,ok,{NS},\nb.koeln,serverHold,{NS},"));
    let feed = "UPDATE domain SET registrar = (SELECT group_concat(kind || ':' || name) FROM store_change)";
    site.sql("registry.db", feed);
    assert_eq!(
        stored(&site)[0],
        format!("a.koeln,ok,{NS},,domain:b.koeln,,,,")
    );
}

#[test]
fn registry_text_stays_text() {
    for name in [
        "a.koeln\nevil.koeln",
        "a b.koeln",
        "a;b.koeln",
        "$INCLUDE",
        "a'--.koeln",
        "*.koeln",
    ] {
        refused(format!("{HEADER}\n\"{name}\",ok,{NS},\n")).says("input:2");
    }
    refused(format!(
        "{HEADER}\na.koeln,ok,\"ns.example.net.\nevil 60 IN NS x.example.\",\n"
    ));
    let run = refused(format!("{HEADER}\na.koeln,\x1b[2J,{NS},\n"));
    assert!(!run.stderr.contains('\x1b'));
    let registrar = "x'); DROP TABLE domain; $(id)";
    let rows = imported(format!("name,ns,registrar\na.koeln,,{registrar}\n"));
    assert_eq!(rows, [format!("a.koeln,inactive,,,{registrar},,,,")]);
}

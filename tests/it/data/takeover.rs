//! How `init --from` reads its files.

use super::limits::run_under;
use super::*;

#[test]
fn a_zone_is_taken_over_from_any_pipe() {
    for (start, file) in [
        ("true", "- < old.gz"),
        ("mkfifo pipe; cat old.gz > pipe &\ntrue", "pipe"),
        ("true", "/dev/stdin < old.gz"),
    ] {
        let site = Site::empty();
        site.write("old.gz", gzip(PLAIN));
        run_under(&site, start, &format!("init --from {file}")).exits(0);
        assert_eq!(
            stored_names(&site),
            ["deep.empty.koeln", "dom.koeln", "ring.koeln"]
        );
    }
    let site = Site::empty();
    site.write("old", without(PLAIN, "$ORIGIN"));
    run_under(&site, "true", "init --from /dev/stdin < old")
        .exits(2)
        .says("$ORIGIN");
}

#[test]
fn the_readers_warnings_are_passed_on_once() {
    let site = Site::empty();
    let text = without(PLAIN, "$ORIGIN") + "ring 60 NS ns2.host.example.\n; Köln\n";
    site.write("koeln-2027.zone", encoding_rs::WINDOWS_1252.encode(&text).0);
    let run = site.ok("init --from koeln-2027.zone");
    for warning in ["mixed TTLs", "took the origin koeln-2027", "Windows-1252"] {
        assert_eq!(run.stderr.matches(warning).count(), 1, "{run:?}");
    }
}

#[test]
fn nobody_is_asked_for_a_record_that_the_template_has() {
    let site = Site::empty();
    site.write(
        "old.zone",
        format!("{PLAIN}whois CNAME w.example.\nwww.dom TXT hidden\n"),
    );
    let run = site
        .ok("init --from old.zone")
        .says("no wildcards")
        .says("a delegation hides the record");
    assert!(!run.stderr.contains("template"), "{run:?}");
    assert!(site.read("templates/koeln.zone").contains("whois.koeln."));

    site.write(
        "new.zone",
        format!("{PLAIN}whois 60 CNAME w.example.\nrdap CNAME r.example.\n"),
    );
    let run = site
        .ok("import new.zone")
        .says("rdap.koeln; put it in the template");
    assert!(!run.stderr.contains("whois"));
}

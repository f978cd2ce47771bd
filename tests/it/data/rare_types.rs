//! The record types that BIND 9.18 knows by name.

use std::collections::BTreeSet;

use super::*;
use crate::harness::lines;

const RARE: &str = include_str!("samples/rare-types.zone");

fn taken_over(text: &str) -> Site {
    let site = Site::empty();
    site.write("old.zone", text);
    site.ok("init --from old.zone");
    site.ok("build");
    site
}

/// The wire forms are those that `named-rrchecker -u` gives.
#[test]
fn rare_types_are_taken_over_and_published_in_the_generic_form() {
    let zone = taken_over(RARE).zone("koeln");
    for record in [
        r"_dsync.koeln. 3600 IN TYPE66 \# 26 003B0114EF075363616E6E6572036E6963076578616D706C6500",
        r"wks.koeln. 3600 IN TYPE11 \# 16 C0000201060000004000000400000080",
        r"nsap.koeln. 3600 IN TYPE22 \# 7 47000580005A00",
        r"atma.koeln. 3600 IN TYPE34 \# 10 01343932323131323334",
        r"a6.koeln. 3600 IN TYPE38 \# 25 431FFF00010002000306707265666978076578616D706C6500",
        r"nxt.koeln. 3600 IN TYPE30 \# 18 046E657874076578616D706C650060000002",
        r"doa.koeln. 3600 IN TYPE259 \# 10 00000000000000010200",
        r"amt.koeln. 3600 IN TYPE260 \# 6 0A81C0000201",
    ] {
        assert!(zone.contains(record), "{record}");
    }
}

#[test]
#[ignore = "needs BIND, Knot and NSD"]
fn bind_reads_from_our_zone_what_it_reads_from_the_original() {
    let site = taken_over(RARE);
    let compiled = |file: &str| {
        let line = format!("named-compilezone -q -i none -k ignore -o - koeln {file}");
        site.tool(&line).exits(0).stdout
    };
    let content =
        |text: &str| -> BTreeSet<_> { lines(text).filter(|it| !it.contains(" SOA ")).collect() };
    let original = compiled("old.zone");
    assert_eq!(content(&compiled("zones/koeln.zone")), content(&original));
    site.write("bind.zone", &original);
    site.ok("diff --files bind.zone old.zone");
    site.tool("kzonecheck -o koeln zones/koeln.zone").exits(0);
    site.tool("nsd-checkzone koeln zones/koeln.zone").exits(0);

    let names = site.tool("named-rrchecker -T").exits(0).stdout;
    let names: Vec<_> = names.split_whitespace().collect();
    assert!(names.len() > 80);
    site.write(
        "names.zone",
        format!("{RARE}all CSYNC 1 0 {}\n", names.join(" ")),
    );
    site.run("diff --files old.zone names.zone").exits(1);
}

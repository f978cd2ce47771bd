//! What shows that a zone file is not whole, or not the newest.

use super::*;
use crate::harness::{NS, test_data};

fn published(settings: &str) -> String {
    let site = Site::new(settings);
    site.domains(
        &["a", "m", "zz"]
            .map(|name| format!("{name}.koeln,ok,{NS},"))
            .join("\n"),
    );
    site.ok("build koeln");
    site.read("zones/koeln.zone")
}

#[test]
fn a_zonemd_shows_lost_and_changed_records() {
    for settings in ["", "[defaults]\ndnssec = false\nzonemd = true"] {
        let whole = published(settings);
        let site = Site::new("");
        let reversed: String = whole.split_inclusive('\n').rev().collect();
        for text in [&whole, &reversed] {
            site.write("in.zone", text);
            assert_eq!(site.ok("import --replace in.zone").stderr, "");
        }
        for text in [
            without(&whole, "zz.koeln."),
            whole.replacen("ns2.host", "ns3.host", 1),
        ] {
            site.write("in.zone", &text);
            site.run("import --replace in.zone")
                .exits(2)
                .says("ZONEMD does not match");
            site.ok("import -q in.zone").says("ZONEMD does not match");
            let new = Site::empty();
            new.write("in.zone", &text);
            new.ok("init -q --from in.zone")
                .says("ZONEMD does not match");
        }
    }
}

#[test]
fn a_gap_in_the_denial_chain_earns_a_warning() {
    let whole = published("[defaults]\ndenial = \"nsec\"\nzonemd = false");
    let site = Site::new("");
    site.write("in.zone", &whole);
    assert_eq!(site.ok("import -q in.zone").stderr, "");
    let kept = whole
        .split_inclusive('\n')
        .filter(|line| !line.starts_with("m.koeln."));
    site.write("in.zone", kept.collect::<String>());
    site.ok("import -q in.zone").says("has a gap");
}

#[test]
fn a_zone_file_older_than_the_last_earns_a_warning() {
    let site = Site::new("");
    site.write("new.zone", PLAIN);
    site.write("old.zone", PLAIN.replace("2023159809", "2023159808"));
    for file in ["old.zone", "new.zone", "new.zone"] {
        assert_eq!(site.ok(&format!("import -q {file}")).stderr, "");
    }
    site.ok("import -q old.zone").says("puts back old data");
}

#[test]
#[ignore = "needs the public test data"]
fn the_zonemd_cases_that_are_valid_pass_and_a_changed_record_does_not() {
    let mut cases = 0;
    for folder in test_data("zonemd").read_dir().unwrap() {
        let folder = folder.unwrap().path();
        let config = std::fs::read_to_string(folder.join("config")).unwrap();
        let value = |key| {
            config
                .lines()
                .find_map(|line| line.strip_prefix(key))
                .unwrap()
        };
        if value("expected_result=") != "success" {
            continue;
        }
        let text = std::fs::read_to_string(folder.join(value("zonefile="))).unwrap();
        let origin = value("origin=");
        let site = Site::empty();
        site.write(
            "zonegen.toml",
            format!("[zone.{origin:?}]\ntemplate = \"none\"\n"),
        );
        site.write("whole", &text);
        site.write(
            "more",
            format!(
                "{text}\nadded.{}. 60 IN A 192.0.2.1\n",
                origin.trim_end_matches('.')
            ),
        );
        let whole = site.ok("import --dry-run whole");
        assert!(
            !whole.stderr.contains("ZONEMD does not"),
            "{folder:?}: {whole:?}"
        );
        site.ok("import --dry-run more")
            .says("ZONEMD does not match");
        cases += 1;
    }
    assert!(cases > 15);
}

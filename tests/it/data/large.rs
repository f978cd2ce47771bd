//! Files that are too large for one batch, one page of the store or one core.

use super::*;

const HEADER: &str = "name,status,nameservers,ds,registrar,created,expires,rgp_status,glue\n";
const COUNT: usize = 9000;

/// As `export` writes them. Every tenth domain is held, and every hundredth has hosts.
fn rows() -> Vec<String> {
    let row = |number: usize| {
        let name = format!("domain-{number:04}.koeln");
        let status = if number.is_multiple_of(10) {
            "clientHold"
        } else {
            "ok"
        };
        let mut glue = String::new();
        if number.is_multiple_of(100) {
            glue = format!("a.{name} 192.0.2.1|b.{name} 192.0.2.2");
        }
        format!("{name},{status},a.example b.example,,\"r,{number}\",,,,{glue}")
    };
    (0..COUNT).map(row).collect()
}

fn write_shuffled(site: &Site, mut rows: Vec<String>) {
    fastrand::Rng::with_seed(1).shuffle(&mut rows);
    site.write("dump.csv", format!("{HEADER}{}\n", rows.join("\n")));
}

#[test]
fn a_large_dump_is_counted_compared_and_exported_row_for_row() {
    let site = Site::new("");
    let mut rows = rows();
    write_shuffled(&site, rows.clone());
    let summary = site.ok("import --json dump.csv").json();
    assert_eq!(summary["domains"], COUNT);
    assert_eq!(summary["hosts"], COUNT / 50);
    assert_eq!(summary["zones"][0]["withheld"], COUNT / 10);
    assert!(stored(&site) == rows);

    rows[8001] = rows[8001].replace("b.example", "c.example");
    rows.remove(4001);
    rows.push("new.koeln,ok,a.example b.example,,,,,,".to_owned());
    write_shuffled(&site, rows.clone());
    let summary = site.ok("import --json --replace dump.csv").json();
    let expected =
        serde_json::json!({"added": 1, "changed": 1, "unchanged": COUNT - 2, "removed": 1});
    assert_eq!(summary["zones"][0]["domain_rows"], expected);
    assert!(stored(&site) == rows);
}

#[test]
fn rows_that_contradict_each_other_are_found_throughout_a_large_dump() {
    let site = Site::new("");
    let mut rows = rows();
    for number in [8999, 3999, 1] {
        rows.push(rows[number].replace("b.example", "c.example"));
    }
    site.write("dump.csv", format!("{HEADER}{}\n", rows.join("\n")));
    site.run("import dump.csv")
        .exits(2)
        .says("3 faults")
        .says("dump.csv:9002: \"domain-8999.koeln\": line 9001 has")
        .says("dump.csv:9003: \"domain-3999.koeln\": line 4001 has")
        .says("dump.csv:9004: \"domain-0001.koeln\": line 3 has");
}

//! `export`.

use super::*;
use crate::harness::{DS, NS, lines};

#[test]
fn czds_is_the_published_zone_in_icanns_format() {
    let site = Site::new("");
    site.domains(&format!(
        "b.koeln,ok,{NS},{DS}\na-b.koeln,ok,{NS},\na.koeln,ok,{NS},"
    ));
    site.run("export koeln --format czds")
        .exits(3)
        .says("zonegen build");
    site.ok("build");
    site.domains(&format!("later.koeln,ok,{NS},"));
    let text = site.ok("export koeln --format czds").stdout;
    let all: Vec<_> = text.lines().collect();
    let [first, body @ .., last] = &all[..] else {
        panic!("{text}")
    };
    assert!(first == last && first.contains("\tin\tsoa\t") && body.is_sorted());
    for line in &all {
        let (head, _) = line.rsplit_once('\t').unwrap();
        assert!(
            head.matches('\t').count() == 3 && head == head.to_lowercase(),
            "{line}"
        );
    }
    let lower = |text: &str| lines(&text.to_lowercase()).collect::<std::collections::BTreeSet<_>>();
    assert_eq!(lower(&text), lower(&site.read("zones/koeln.zone")));
    site.write("czds.txt", &text);
    assert_eq!(site.ok("verify czds.txt").stderr, "");
    site.write("cut.txt", all[..all.len() - 1].join("\n"));
    site.ok("import cut.txt").says("may be cut off");
    site.run("export berlin --format czds").exits(3);
}

#[test]
fn csv_imports_back_to_the_same_domains_and_hosts() {
    let site = Site::new("");
    site.write(
        "full.xml",
        DEPOSIT.replace("redemptionPeriod", "pendingDelete"),
    );
    site.ok("import full.xml");
    site.domains(&format!(
        "two.koeln,addPeriod,ns. {NS},{DS};{}",
        DS.replace("51234", "7")
    ));
    let many: String = (0..150)
        .map(|i| format!("ns{i}.two.koeln,192.0.2.{i}\n"))
        .collect();
    site.hosts(&format!(
        "{many}ns.gone.koeln,2001:db8::1 192.0.2.1\nbare.two.koeln,"
    ));
    let copy = Site::new("");
    copy.hosts("stale.koeln,192.0.2.1");
    copy.write("all.csv", site.ok("export koeln --format csv").stdout);
    let json = copy.ok("import --replace all.csv --json").json();
    assert_eq!((&json["domains"], &json["hosts"]), (&4.into(), &154.into()));
    assert_eq!(stored(&copy), stored(&site));
    assert!(
        stored(&copy)[1].starts_with("ring.koeln,pendingDelete,ns.ring.koeln,,,,,pendingDelete,")
    );
    let hosts = copy
        .ok("export koeln --format csv --hosts")
        .says("\nns.gone.koeln,192.0.2.1 2001:db8::1\n");
    assert_eq!(hosts.stdout.lines().count(), 155);
}

#[test]
fn no_cell_acts_as_a_formula_and_its_text_comes_back() {
    for (registrar, guarded) in [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@a", "'@a"),
        ("a;=1", "a;'=1"),
        ("'t", "''t"),
    ] {
        let expected = [format!("a.koeln,inactive,,,{guarded},,,,")];
        for cell in [registrar, guarded] {
            assert_eq!(
                imported(format!("name,ns,registrar\na.koeln,,{cell}\n")),
                expected
            );
        }
    }
}

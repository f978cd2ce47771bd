//! First builds.

use serde_json::json;

use crate::cluster::Cluster;
use crate::harness::peers::Port;
use crate::harness::{Site, lines};
use crate::measure::{Cost, Table, cost};
use crate::peers::{self, OPT_OUT};
use crate::registry::{self, Registry};

const SAMPLE: &str = "verify = \"sample\"";

fn first_build(site: &Site, settings: &str) -> Cost {
    registry::unpublish(site);
    registry::configure(site, settings);
    cost(site, "zonegen build")
}

fn kzonesign(unsigned: &Site, policy: &str) -> Cost {
    peers::configure_knot(unsigned, Port::reserve().address, policy, true);
    cost(unsigned, "kzonesign -c knot.conf -o knot koeln")
}

/// Each validates the other's zone, and both hold the same records and NSEC3 chain.
fn check_agreement(site: &Site, unsigned: &Site) {
    let theirs = unsigned.path("knot/koeln.zone").display().to_string();
    site.tool("kzonecheck -d on -o koeln zones/koeln.zone")
        .exits(0);
    site.run_args(&["verify", &theirs]).exits(0);
    let zone = &site
        .run_args(&["diff", "--json", "--files", "zones/koeln.zone", &theirs])
        .json()["zones"][0];
    assert_eq!(zone["changes"], json!([]));
    assert_eq!(
        zone["other"],
        json!({"added_records": [], "removed_records": []})
    );
    let chain = |text: String| {
        // Knot writes no class.
        let records = lines(&text).map(|line| line.replacen(" IN ", " ", 1).to_lowercase());
        let links = records.filter(|line| line.split(' ').nth(2) == Some("nsec3"));
        links.collect::<Vec<_>>()
    };
    assert!(chain(site.read("zones/koeln.zone")) == chain(unsigned.read("knot/koeln.zone")));
}

pub fn first_builds(table: &Table, site: &Site, unsigned: &Site) {
    let (knot, sample) = (kzonesign(unsigned, OPT_OUT), first_build(site, SAMPLE));
    table.row(
        "First signed build, `verify = \"sample\"`",
        sample.time,
        "kzonesign",
        knot.time,
    );
    for flags in ["", "-f KSK"] {
        unsigned
            .tool(&format!("dnssec-keygen -a ECDSAP256SHA256 {flags} koeln"))
            .exits(0);
    }
    let bind = cost(
        unsigned,
        "dnssec-signzone -q -P -S -3 - -H 0 -A -o koeln -f bind.zone koeln.zone",
    );
    table.row(
        "The same",
        sample.time,
        "dnssec-signzone, no ZONEMD",
        bind.time,
    );
    let all = first_build(site, "");
    table.row(
        "First signed build, `verify = \"all\"`",
        all.time,
        "kzonesign",
        knot.time,
    );
    table.row("Its peak memory", all.memory, "kzonesign", knot.memory);
    check_agreement(site, unsigned);
}

pub fn variants(table: &Table, main: &Registry) {
    let rsa =
        format!("{OPT_OUT}\n    algorithm: rsasha256\n    ksk-size: 2048\n    zsk-size: 2048");
    let [fifth, tenth] = [5, 10].map(|part| main.domains / part);
    for (what, domains, all_signed, settings, policy) in [
        (
            "the real size, `verify = \"all\"`",
            18_000,
            false,
            "",
            OPT_OUT,
        ),
        (
            "every one signed, no opt-out",
            fifth,
            true,
            &format!("{SAMPLE}\ndenial = \"nsec3\""),
            "",
        ),
        (
            "RSA-2048",
            tenth,
            false,
            &format!("{SAMPLE}\nalgorithm = \"rsasha256\""),
            &rsa,
        ),
    ] {
        let registry = Registry::new(domains, all_signed);
        let site = registry.site("");
        registry.import(&site);
        let unsigned = peers::unsigned_zone(&site);
        let (knot, ours) = (kzonesign(&unsigned, policy), first_build(&site, settings));
        table.row(
            &format!("First build of {domains} domains: {what}"),
            ours.time,
            "kzonesign",
            knot.time,
        );
        check_agreement(&site, &unsigned);
    }
}

pub fn on_postgres(table: &Table, registry: &Registry, on_sqlite: &Site) {
    let cluster = Cluster::start();
    let settings = format!("{SAMPLE}\n[store]\nurl = \"{}\"", cluster.url());
    let site = registry.site(&settings);
    registry.import(&site);
    let (ours, other) = (
        first_build(&site, &settings),
        first_build(on_sqlite, SAMPLE),
    );
    let work = "First build with the store on PostgreSQL, `verify = \"sample\"`";
    table.row(work, ours.time, "zonegen on SQLite", other.time);
}

pub fn scale(table: &Table, small: &Registry) {
    let large = Registry::new(small.domains * 10, false);
    let [one, ten] = [small, &large].map(|registry| {
        let site = registry.site("");
        registry.import(&site);
        first_build(&site, SAMPLE)
    });
    let other = "zonegen, ten times the domains";
    table.row(
        "First build, `verify = \"sample\"`",
        one.time,
        other,
        ten.time,
    );
    table.row("Its peak memory", one.memory, other, ten.memory);
}

//! First builds.

use serde_json::json;

use crate::cluster::Cluster;
use crate::crypto::{self, CryptoCost};
use crate::harness::peers::Port;
use crate::harness::{Site, lines};
use crate::measure::{Cost, Seconds, cost};
use crate::peers::{self, OPT_OUT};
use crate::registry::{self, REAL_SIZE, Registry, SAMPLE};
use crate::table::Table;

const KZONECHECK: &str = "kzonecheck -d on -o koeln zones/koeln.zone";

pub fn first_build(site: &Site, settings: &str) -> Cost {
    registry::unpublish(site);
    registry::configure(site, settings);
    cost(site, "zonegen build")
}

fn kzonesign(unsigned: &Site, policy: &str) -> Cost {
    peers::configure_knot(unsigned, Port::reserve().address, policy, true);
    cost(unsigned, "kzonesign -c knot.conf -o knot koeln")
}

/// zonegen validates Knot's zone, and both hold the same records and NSEC3 chain.
fn check_agreement(site: &Site, unsigned: &Site) {
    let theirs = unsigned.path("knot/koeln.zone").display().to_string();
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

/// What one round measures, in this order.
struct SigningRound {
    kzonesign: Cost,
    sample: Cost,
    crypto: CryptoCost,
    all: Cost,
    kzonecheck: Cost,
    verify: Cost,
}

impl SigningRound {
    fn measure(site: &Site, unsigned: &Site) -> Self {
        Self {
            kzonesign: kzonesign(unsigned, OPT_OUT),
            sample: first_build(site, SAMPLE),
            crypto: crypto::cost_of(site.read("zones/koeln.zone").matches("\tRRSIG\t").count()),
            all: first_build(site, ""),
            kzonecheck: cost(site, KZONECHECK),
            verify: cost(site, "zonegen verify zones/koeln.zone"),
        }
    }
}

pub fn first_builds(table: &Table, site: &Site, unsigned: &Site) {
    let bind = dnssec_signzone(unsigned);
    let rounds = table.repeat(|_| SigningRound::measure(site, unsigned));
    let row = |work, other, pair: fn(&SigningRound) -> (Seconds, Seconds)| {
        table.row(work, other, rounds.iter().map(pair));
    };
    row("First build, `verify = \"sample\"`", "kzonesign", |it| {
        (it.sample.time, it.kzonesign.time)
    });
    row("The same", "the signing alone", |it| {
        (it.sample.time, it.crypto.signing)
    });
    table.row(
        "The same",
        "dnssec-signzone, no ZONEMD",
        [(rounds[0].sample.time, bind.time)],
    );
    row("First build, `verify = \"all\"`", "kzonesign", |it| {
        (it.all.time, it.kzonesign.time)
    });
    row("The same", "kzonesign and kzonecheck", |it| {
        (it.all.time, it.kzonesign.time + it.kzonecheck.time)
    });
    row("The same", "signing and verifying alone", |it| {
        (it.all.time, it.crypto.signing + it.crypto.verifying)
    });
    let memory = rounds.iter().map(|it| (it.all.memory, it.kzonesign.memory));
    table.row("Its peak memory", "kzonesign", memory);
    row("`verify`", "kzonecheck", |it| {
        (it.verify.time, it.kzonecheck.time)
    });
    check_agreement(site, unsigned);
}

fn dnssec_signzone(unsigned: &Site) -> Cost {
    for flags in ["", "-f KSK"] {
        let keygen = format!("dnssec-keygen -a ECDSAP256SHA256 {flags} koeln");
        unsigned.tool(&keygen).exits(0);
    }
    let sign = "dnssec-signzone -q -P -S -3 - -H 0 -A -o koeln -f bind.zone koeln.zone";
    cost(unsigned, sign)
}

/// A first build of another registry, or with other settings.
struct Variant<'a> {
    what: &'a str,
    registry: Registry,
    settings: &'a str,
    knot_policy: &'a str,
    rounds: usize,
}

impl Variant<'_> {
    fn measure(self, table: &Table) {
        let site = self.registry.site("");
        self.registry.import(&site);
        let unsigned = peers::unsigned_zone(&site);
        let round = |_| {
            let ours = first_build(&site, self.settings);
            (ours.time, kzonesign(&unsigned, self.knot_policy).time)
        };
        let work = format!(
            "First build of {} domains: {}",
            self.registry.domains, self.what
        );
        table.row(&work, "kzonesign", (0..self.rounds).map(round));
        site.tool(KZONECHECK).exits(0);
        check_agreement(&site, &unsigned);
    }
}

pub fn real_size(table: &Table) {
    let variant = Variant {
        what: "the real size, `verify = \"all\"`",
        registry: Registry::new(REAL_SIZE, false),
        settings: "",
        knot_policy: OPT_OUT,
        rounds: table.short_rounds(),
    };
    variant.measure(table);
}

pub fn variants(table: &Table, main: &Registry) {
    let all_signed = Variant {
        what: "every one signed, no opt-out",
        registry: Registry::new(main.domains / 5, true),
        settings: &format!("{SAMPLE}\ndenial = \"nsec3\""),
        knot_policy: "",
        rounds: table.rounds,
    };
    all_signed.measure(table);
    let rsa = Variant {
        what: "RSA-2048",
        registry: Registry::new(main.domains / 10, false),
        settings: &format!("{SAMPLE}\nalgorithm = \"rsasha256\""),
        knot_policy: &format!(
            "{OPT_OUT}\n    algorithm: rsasha256\n    ksk-size: 2048\n    zsk-size: 2048"
        ),
        rounds: table.rounds,
    };
    rsa.measure(table);
}

pub fn on_postgres(table: &Table, registry: &Registry, on_sqlite: &Site) {
    let cluster = Cluster::start();
    let settings = format!("{SAMPLE}\n[store]\nurl = \"{}\"", cluster.url());
    let site = registry.site(&settings);
    registry.import(&site);
    // The other store's first timers have been applied too.
    site.ok("tick");
    let times = table.repeat(|_| {
        let ours = first_build(&site, &settings);
        (ours.time, first_build(on_sqlite, SAMPLE).time)
    });
    let work = "First build with the store on PostgreSQL, `verify = \"sample\"`";
    table.row(work, "zonegen on SQLite", times);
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
        other,
        [(one.time, ten.time)],
    );
    table.row("Its peak memory", other, [(one.memory, ten.memory)]);
}

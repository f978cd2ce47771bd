//! Odd registries in real Knot, NSD and BIND, by transfer and from the zone file.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use super::primary::FilePrimary;
use super::registry::{FIXED_NAMES, OddRegistry, nsec3_owner};
use crate::harness::peers::{self, Client, Port, Secondary, Serve, Software};
use crate::harness::{NS, Site, lines, wait_for};
use crate::postgres::cluster::Cluster;
use crate::publishing::{field, of_type};

const SOFTWARE: [Software; 3] = [Software::Knot, Software::Nsd, Software::Bind];
/// The percentage of names that change in each round. A large change goes out as a whole zone, and
/// a small one as a difference.
const ROUNDS: [u8; 8] = [10, 10, 20, 70, 10, 20, 70, 10];

/// zonegen and the six servers that follow it.
struct Servers {
    serve: Serve,
    secondaries: Vec<Secondary>,
    primaries: [FilePrimary; 3],
    /// Kept, so that no other test takes them.
    _ports: (Port, [Port; 3]),
}

impl Servers {
    fn start(site: &Site, own: Port, ports: [Port; 3]) -> Self {
        let serve = Serve::start(site);
        serve.client().wait_for_serial("koeln", |_| true);
        let mut secondaries = Vec::new();
        for (software, port) in SOFTWARE.into_iter().zip(&ports) {
            secondaries.push(Secondary::start(software, site, port.address));
        }
        Self {
            serve,
            secondaries,
            primaries: SOFTWARE.map(|software| FilePrimary::start(software, site)),
            _ports: (own, ports),
        }
    }

    /// Each server must come to hold the last version, record for record.
    fn assert_all_follow(&mut self, site: &Site) {
        let serial = site.serial("koeln");
        let source = self.serve.client();
        source.wait_for_serial("koeln", |it| it == serial);
        site.ok("notify koeln");
        for (software, secondary) in SOFTWARE.iter().zip(&self.secondaries) {
            wait_for_zone(site, secondary.address, &format!("secondary {software:?}"));
        }
        for (software, primary) in SOFTWARE.iter().zip(&mut self.primaries) {
            primary.reload();
            wait_for_zone(site, primary.address(), &format!("primary {software:?}"));
        }
    }
}

/// Waits until a transfer from `server` equals the zone file. One may break off while NSD reloads.
fn wait_for_zone(site: &Site, server: SocketAddr, who: &str) {
    let packed = |line: String| line.replace(' ', "").to_lowercase();
    let expected: BTreeSet<_> = site.zone("koeln").into_iter().map(packed).collect();
    let serial = site.serial("koeln");
    let dig = format!("dig @{} -p {} koeln AXFR", server.ip(), server.port());
    wait_for(&format!("{who} to have all of serial {serial}"), || {
        if Client::new(server).serial("koeln") != Some(serial) {
            return false;
        }
        let transfer = site.tool(&dig).stdout;
        lines(&transfer).map(packed).collect::<BTreeSet<_>>() == expected
    });
}

/// The example in the manual, so that no odd domain may trip it.
fn manual_hook() -> &'static str {
    let mut lines = include_str!("../../../docs/settings.md").lines();
    let line = lines.find(|line| line.starts_with("before_publish = "));
    line.unwrap()
}

/// Publishes what changed, and checks that reading everything gives the same.
#[track_caller]
fn build(site: &Site) {
    // Exit 4 is for a NOTIFY that a secondary has not answered.
    let run = site.run("build koeln --force");
    assert!(matches!(run.code, Some(0 | 4)), "{run:?}");
    let full = site.run("build koeln --full --json");
    assert_eq!(full.json()["zones"][0]["changed"], false, "{full:?}");
}

/// The domains of the store that the zone file delegates.
fn delegated(site: &Site) -> BTreeSet<String> {
    let records = of_type(site, "NS");
    let owners = records.iter().map(|it| field(it, 0).trim_end_matches('.'));
    let domains = owners.filter(|name| !FIXED_NAMES.contains(name));
    domains.map(str::to_owned).collect()
}

fn assert_explain_agrees(site: &Site, names: &[String]) {
    let delegated = delegated(site);
    for name in names {
        if FIXED_NAMES.contains(&name.as_str()) {
            continue;
        }
        let explained = site.run(&format!("explain {name} --json")).json();
        assert_eq!(explained["published"], delegated.contains(name), "{name}");
        assert_eq!(explained["pending"], false, "{name}");
    }
}

/// `ZONEGEN_TEST_SEED` tries other registries.
fn odd_registry(seed: u64) -> OddRegistry {
    match std::env::var("ZONEGEN_TEST_SEED") {
        Ok(text) => OddRegistry::new(seed + 100 * text.parse::<u64>().unwrap()),
        Err(_) => OddRegistry::new(seed),
    }
}

/// Fills the store by SQL and changes it in rounds, which all servers must follow.
fn follow_changes(site: &Site, registry: &mut OddRegistry, settings: &str) -> Servers {
    let own = Port::reserve();
    let ports = [(); 3].map(|()| Port::reserve());
    let configure = |secondaries: &[_]| {
        let serve = peers::settings(own.address, "follow_store = false", secondaries);
        site.configure(&format!("{serve}{settings}\n{}", manual_hook()));
    };
    configure(&[]);
    site.write("templates/tld.zone", OddRegistry::template());
    registry.change_by_sql(site, 100);
    site.ok("build");
    configure(&ports.each_ref().map(|port| port.address));
    let mut servers = Servers::start(site, own, ports);
    servers.assert_all_follow(site);

    for percent in ROUNDS {
        registry.change_by_sql(site, percent);
        build(site);
        servers.assert_all_follow(site);
    }
    servers
}

fn every_server_follows(seed: u64, defaults: &str) {
    let site = peers::site("");
    site.domains(&format!("first.koeln,ok,{NS},"));
    let mut registry = odd_registry(seed);
    let mut servers = follow_changes(&site, &mut registry, &format!("[defaults]\n{defaults}"));
    // A registrar needs no SQL for this one.
    let hash = nsec3_owner("b.nic.koeln");
    site.ok(&format!(
        "domain create {hash} --registrar alpha --ns ns1.{hash} --ns ns.example"
    ));
    build(&site);
    servers.assert_all_follow(&site);
    assert!(servers.serve.log().contains("sent IXFR"));
    site.ok("verify zones/koeln.zone");
    assert_explain_agrees(&site, &registry.names);

    let domains = delegated(&site);
    assert!(domains.len() > 5 && domains.contains(&hash), "{domains:?}");
    let take_all_down = |command: &str, servers: &mut Servers| {
        for name in &domains {
            site.ok(&format!("domain {command} {name}"));
        }
        build(&site);
        assert_eq!(delegated(&site), BTreeSet::new());
        servers.assert_all_follow(&site);
    };
    take_all_down("update --add-status serverHold", &mut servers);
    for name in &domains {
        site.ok(&format!("domain update --remove-status serverHold {name}"));
    }
    build(&site);
    assert_eq!(delegated(&site), domains);
    servers.assert_all_follow(&site);
    take_all_down("delete", &mut servers);
}

#[test]
#[ignore = "needs knotd, nsd, named, dig and dnssec-verify"]
fn every_server_follows_an_odd_registry_with_the_defaults() {
    every_server_follows(1, "");
}

#[test]
#[ignore = "needs knotd, nsd, named, dig and dnssec-verify"]
fn every_server_follows_an_odd_registry_with_orphan_glue_and_many_nameservers() {
    let settings = "denial = \"nsec3\"\nglue = \"orphan\"\nmax_nameservers = 500";
    every_server_follows(2, settings);
}

#[test]
#[ignore = "needs knotd, nsd, named, dig and dnssec-verify"]
fn every_server_follows_an_odd_registry_with_nsec_and_own_glue() {
    every_server_follows(3, "denial = \"nsec\"\nglue = \"own\"\nmin_nameservers = 1");
}

/// Tables with the columns that [`OddRegistry`] writes, behind the views of the `views` mapping.
const MAPPED_TABLES: &str = "
    CREATE TABLE domain (name text, status text, nameservers text, ds text);
    CREATE TABLE host (name text, addresses text);
    CREATE VIEW zonegen_domains AS SELECT name AS id, name FROM domain;
    CREATE VIEW zonegen_statuses AS SELECT name AS id, status FROM domain WHERE status <> '';
    CREATE VIEW zonegen_nameservers AS
        SELECT name AS id, string_to_table(nameservers, ' ') AS host FROM domain;
    CREATE VIEW zonegen_addresses AS
        SELECT name AS host, string_to_table(trim(addresses), ' ') AS address FROM host;
    CREATE VIEW zonegen_ds AS
        SELECT name AS id, split_part(one, ' ', 1) AS key_tag, split_part(one, ' ', 2) AS algorithm,
            split_part(one, ' ', 3) AS digest_type, split_part(one, ' ', 4) AS digest
        FROM domain, string_to_table(ds, ',') AS one";

#[test]
#[ignore = "needs PostgreSQL, knotd, nsd, named, dig and dnssec-verify"]
fn every_server_follows_an_odd_registry_that_is_read_through_a_mapping() {
    let cluster = Cluster::start();
    cluster.sql(MAPPED_TABLES);
    let site = Site::on_sqlite("");
    peers::write_secret(&site);
    let url = cluster.url();
    let settings = format!(
        "[store]\nurl = \"{url}\"\nmapping = \"views\"\n\
         [defaults]\nglue = \"orphan\"\nmax_nameservers = 500"
    );
    let mut registry = odd_registry(4);
    let mut servers = follow_changes(&site, &mut registry, &settings);
    assert_explain_agrees(&site, &registry.names);
    assert!(delegated(&site).len() > 5);

    cluster.sql("UPDATE domain SET status = 'serverHold'");
    build(&site);
    assert_eq!(delegated(&site), BTreeSet::new());
    servers.assert_all_follow(&site);
}

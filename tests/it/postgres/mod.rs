//! What is special to PostgreSQL. Each test starts a server of its own on loopback.
//!
//! The other tests run on PostgreSQL too when `ZONEGEN_TEST_POSTGRES` is set.

pub mod cluster;
mod connecting;
mod encoding;
mod feed;
mod foreign;
mod guest;
mod hidden;
mod hosts;
mod locks;
mod mappings;
mod mishaps;
mod pooler;
pub mod registries;
pub mod replica;
mod standby;
mod tls;

use std::collections::BTreeSet;

use crate::harness::{DS, NS, Site};

/// Leaves out signatures and guards, which these tests are not about.
pub const PLAIN: &str = "[defaults]\ndnssec = false\nzonemd = false\n\
                     max_removed_percent = 100\nmax_changed_percent = 100\n";

/// Settings that put both the store and the history at `url`.
fn shared(url: &str) -> String {
    format!("[history]\nurl = \"{url}\"\n[store]\nurl = \"{url}\"\n")
}

/// Registers `dN.koeln` for each number below `count`; every fourth has a DS.
fn register(site: &Site, count: u32) {
    let ds = |number| if number % 4 == 0 { DS } else { "" };
    let rows = (0..count).map(|n| format!("d{n}.koeln,ok,{NS},{}\n", ds(n)));
    site.domains(&rows.collect::<String>());
}

/// The published records of koeln that come from the store, as `NAME TYPE RDATA`.
pub fn records(site: &Site) -> BTreeSet<String> {
    let short = |line: String| {
        let fields: Vec<_> = line.split(' ').collect();
        let is_fixed = fields[0] == "koeln." || fields[0].ends_with(".nic.koeln.");
        (!is_fixed).then(|| format!("{} {}", fields[0], fields[3..].join(" ")))
    };
    site.zone("koeln").into_iter().filter_map(short).collect()
}

/// Builds, and tells whether koeln then has a record at `name`.
#[track_caller]
pub fn publishes(site: &Site, name: &str) -> bool {
    site.ok("build");
    let owner = format!("{name}. ");
    records(site).iter().any(|line| line.starts_with(&owner))
}

/// Asserts that a build which follows the feed leaves nothing for a full read to find.
#[track_caller]
fn assert_complete(site: &Site) {
    site.ok("build");
    let full = site.ok("build --full --json");
    let json = full.json();
    let mut zones = json["zones"].as_array().unwrap().iter();
    assert!(zones.all(|zone| zone["changed"] == false), "{full:?}");
}

/// Writes without the feed's noticing, so that only a full read can find the change.
pub fn unnoticed(sql: &str) -> String {
    format!("BEGIN; SET LOCAL zonegen.bulk = on; {sql}; COMMIT")
}

//! Taking a signed zone over from another signer, and handing it on.

mod bind_files;
mod cutover;
mod export;
mod export_policy;
mod page;
mod pem;
mod resolver;
mod token;

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use super::Clocked;
use crate::harness::{Site, lines};

/// The tags of the keys that sign a type at the apex, in a zone file with one record a line.
fn signers(zone: &str, rtype: &str) -> BTreeSet<u16> {
    let tag = |line: String| {
        let (_, rest) = line.split_once(&format!(" RRSIG {rtype} "))?;
        rest.split(' ').nth(5)?.parse().ok()
    };
    lines(zone).filter_map(tag).collect()
}

/// The key files of a role, like `ksk`.
fn key_files(site: &Site, role: &str) -> Vec<Value> {
    let mut files = Vec::new();
    for entry in fs::read_dir(site.path("keys/koeln")).unwrap() {
        let entry = entry.unwrap();
        if entry.file_name().to_string_lossy().starts_with(role) {
            files.push(serde_json::from_slice(&fs::read(entry.path()).unwrap()).unwrap());
        }
    }
    files
}

/// Writes the one key of a role that `old` has into `site`, in the form that Knot keeps it in.
fn write_pem(old: &Site, role: &str, site: &Site) {
    let file = &key_files(old, role)[0];
    let base64 = file["private"].as_str().unwrap();
    let text = format!("-----BEGIN PRIVATE KEY-----\n{base64}\n-----END PRIVATE KEY-----\n");
    site.write(&format!("{role}.pem"), text);
}

/// A zone that was built with these settings, to stand for another signer's.
fn former_signer(settings: &str) -> Clocked {
    let old = Clocked::new(settings);
    old.build();
    old
}

/// An empty folder in which `init --from` has taken over the zone of `old`.
fn successor_of(old: &Clocked) -> Clocked {
    let site = Clocked {
        site: Site::empty(),
        now: old.now,
    };
    site.write("old.zone", old.read("zones/koeln.zone"));
    site.at("init --from old.zone").exits(0);
    site
}

impl Clocked {
    fn signers(&self, rtype: &str) -> BTreeSet<u16> {
        signers(&self.read("zones/koeln.zone"), rtype)
    }
}

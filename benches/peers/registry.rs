//! The made-up registry: 93.4% published, a quarter with DS, 2% with nameservers in the zone.

use std::fs::File;
use std::io::{BufWriter, Write};

use crate::harness::{DS, NS, Site, TEMPLATE};
use crate::measure::{Cost, cost};

/// About as many domains as .koeln has.
pub const REAL_SIZE: usize = 18_000;

/// The setting that verifies only some of the new signatures.
pub const SAMPLE: &str = "verify = \"sample\"";

pub struct Registry {
    pub domains: usize,
    files: Site,
}

impl Registry {
    pub fn new(domains: usize, all_signed: bool) -> Self {
        let (files, mut random) = (Site::empty(), fastrand::Rng::with_seed(5936));
        let create = |name| BufWriter::new(File::create(files.path(name)).unwrap());
        let (mut rows, mut hosts) = (create("domains.csv"), create("hosts.csv"));
        writeln!(rows, "name,status,nameservers,ds").unwrap();
        writeln!(hosts, "host,addresses").unwrap();
        for number in 0..domains {
            let letters: String = (0..random.usize(4..12))
                .map(|_| random.lowercase())
                .collect();
            let name = format!("{letters}{number:x}.koeln");
            let (status, count) = match random.u32(..1000) {
                0..10 => ("clientHold", 2),
                10..15 => ("serverHold", 2),
                15..36 => ("pendingDelete", 2),
                36..66 => ("inactive", 0),
                _ => ("ok", [2, 2, 2, 3, 3, 4, 2][random.usize(..7)]),
            };
            // A few providers have most of the domains.
            let provider = (random.f64().powi(3) * 2000.0) as usize;
            let provider = match random.u32(..50) {
                0 => name.clone(),
                _ => format!("provider{provider}.{}", ["example", "test"][provider % 2]),
            };
            let nameservers: Vec<_> = (1..=count).map(|n| format!("ns{n}.{provider}")).collect();
            for host in nameservers.iter().filter(|_| provider == name) {
                let (v4, v6) = (random.u8(1..255), random.u16(..));
                writeln!(hosts, "{host},192.0.2.{v4} 2001:db8::{v6:x}").unwrap();
            }
            write!(rows, "{name},{status},{},", nameservers.join(" ")).unwrap();
            if all_signed || random.u32(..4) == 0 {
                let (tag, high, low) = (random.u16(..), random.u128(..), random.u128(..));
                write!(rows, "{tag} 13 2 {high:032X}{low:032X}").unwrap();
            }
            writeln!(rows).unwrap();
        }
        rows.flush().and_then(|()| hosts.flush()).unwrap();
        Self { domains, files }
    }

    /// A folder with settings, and as yet no store.
    pub fn site(&self, settings: &str) -> Site {
        let site = Site::empty();
        site.write("template.zone", TEMPLATE);
        configure(&site, settings);
        site
    }

    /// Puts `domains.csv` and `hosts.csv` into a folder.
    pub fn copy_files_to(&self, site: &Site) {
        for file in ["domains.csv", "hosts.csv"] {
            std::fs::copy(self.files.path(file), site.path(file)).unwrap();
        }
    }

    pub fn import(&self, site: &Site) -> Cost {
        let folder = self.files.root().display();
        cost(
            site,
            &format!("zonegen import {folder}/domains.csv {folder}/hosts.csv"),
        )
    }
}

/// `settings` are further keys of the zone, and then any other tables.
pub fn configure(site: &Site, settings: &str) {
    let zone = "[zone.koeln]\ntemplate = \"template.zone\"";
    site.write("zonegen.toml", format!("{zone}\n{settings}"));
}

/// Forgets all that was published.
pub fn unpublish(site: &Site) {
    for folder in ["state", "zones", "keys"] {
        let _ = std::fs::remove_dir_all(site.path(folder));
    }
}

/// A domain that is registered during the benchmark.
pub struct NewDomain {
    pub name: String,
    ds: Option<&'static str>,
}

impl NewDomain {
    /// The `number`th of a `series`, anywhere in the zone's order. Every fourth has a DS.
    pub fn new(series: &str, number: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(number as u64);
        let letters: String = (0..4).map(|_| random.lowercase()).collect();
        Self {
            name: format!("{letters}-{series}-{number}.koeln"),
            ds: number.is_multiple_of(4).then_some(DS),
        }
    }

    pub fn sql(&self) -> String {
        let ds = self.ds.unwrap_or_default();
        let name = &self.name;
        format!("INSERT INTO domain (name, nameservers, ds) VALUES ('{name}', '{NS}', '{ds}');")
    }

    pub fn csv_row(&self) -> String {
        format!("{},ok,{NS},{}\n", self.name, self.ds.unwrap_or_default())
    }

    pub fn records(&self) -> String {
        let name = &self.name;
        let mut text = String::new();
        for host in NS.split(' ') {
            text += &format!("{name}. 14400 IN NS {host}.\n");
        }
        if let Some(ds) = self.ds {
            text += &format!("{name}. 14400 IN DS {ds}\n");
        }
        text
    }
}

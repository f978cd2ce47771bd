//! `import`, `export` and `verify`, and the reading of files.

mod csv;
mod deposit_data;
mod deposit_order;
mod escrow;
mod example;
mod export;
mod holds;
mod large;
mod limits;
mod misreads;
mod protection;
mod public_data;
mod rare_types;
mod round_trip;
mod takeover;
mod verify;
mod verify_keys;
mod zone_evidence;
mod zone_files;

use std::io::Write;

use crate::harness::{Run, Site};

const DOMAINS: &str = include_str!("samples/domains.csv");
const DEPOSIT: &str = include_str!("samples/deposit.xml");
const PLAIN: &str = include_str!("samples/plain.zone");
const NSEC: &str = include_str!("samples/nsec.zone");
const NSEC3: &str = include_str!("samples/nsec3.zone");
const TYPES: &str = include_str!("samples/types.zone");

/// The store's koeln as rows of `name,status,nameservers,ds,registrar,created,expires,rgp_status,glue`.
#[track_caller]
fn stored(site: &Site) -> Vec<String> {
    let csv = site.ok("export koeln --format csv").stdout;
    csv.lines().skip(1).map(str::to_owned).collect()
}

#[track_caller]
fn stored_names(site: &Site) -> Vec<String> {
    let name = |row: &String| row.split(',').next().unwrap().to_owned();
    stored(site)
        .iter()
        .map(name)
        .filter(|n| !n.is_empty())
        .collect()
}

/// What a new store holds after it has imported one file, whose name tells nothing.
#[track_caller]
fn imported(content: impl AsRef<[u8]>) -> Vec<String> {
    let site = Site::new("");
    site.write("input", content);
    site.ok("import input");
    stored(&site)
}

/// Imports a file that must be refused without a trace.
#[track_caller]
fn refused(content: impl AsRef<[u8]>) -> Run {
    let site = Site::on_sqlite("");
    site.write("input", content);
    let run = site.run("import input").exits(2);
    assert!(!site.path("registry.db").exists());
    run
}

/// Makes every later write to the rows of an SQLite store fail.
fn forbid_writes(site: &Site) {
    let mut sql = String::new();
    for table in [
        "domain",
        "host",
        "domain_history",
        "store_change",
        "reserved_name",
    ] {
        for event in ["INSERT", "UPDATE", "DELETE"] {
            sql += &format!(
                "CREATE TRIGGER no_{event}_{table} BEFORE {event} ON {table}
                 BEGIN SELECT RAISE(ABORT, '{event} on {table}'); END;"
            );
        }
    }
    site.sql("registry.db", &sql);
}

/// A deposit for koeln, made on this day of January 2027. `counts` pairs namespaces with numbers.
fn deposit(
    attributes: &str,
    day: u8,
    counts: &[(&str, u32)],
    deletes: &str,
    contents: &str,
) -> String {
    const URN: &str = "urn:ietf:params:xml:ns";
    let count = |(kind, number): &(&str, u32)| {
        format!("<t:count uri='{URN}:{kind}-1.0'>{number}</t:count>")
    };
    let counts: String = counts.iter().map(count).collect();
    format!(
        "<deposit xmlns='{URN}:rde-1.0' xmlns:t='{URN}:rdeHeader-1.0' xmlns:d='{URN}:rdeDomain-1.0'
           xmlns:h='{URN}:rdeHost-1.0' xmlns:n='{URN}:rdeNNDN-1.0' {attributes}>
         <watermark>2027-01-{day:02}T00:00:00Z</watermark><deletes>{deletes}</deletes>
         <contents><t:header><t:tld>koeln</t:tld>{counts}</t:header>{contents}</contents></deposit>"
    )
}

fn deposited_domain(name: &str, more: &str) -> String {
    format!("<d:domain><d:name>{name}</d:name>{more}</d:domain>")
}

fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// The same text as editors and spreadsheets save it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    vec![
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(&windows).0.into(),
        text.replace('\n', "\r").into(),
        text.trim_end().into(),
        gzip(text),
    ]
}

/// The text without the lines that hold `part`, of which there must be some.
#[track_caller]
fn without(text: &str, part: &str) -> String {
    assert!(text.contains(part), "no {part:?}");
    text.split_inclusive('\n')
        .filter(|line| !line.contains(part))
        .collect()
}

//! A file that is cut at any byte is refused or warned about, unless nothing in it can show the cut.

use std::io::{Cursor, Write};

use aws_lc_rs::digest::{SHA384, digest};
use fastrand::Rng;

use super::*;
use crate::dns::text::Parser;

const SEEDS: std::ops::Range<u64> = 0..3;

/// Whether an import of these bytes into an empty store passes without a word under `-q`.
fn passes_in_silence(settings: &Settings, bytes: &[u8]) -> bool {
    let options = ImportOptions {
        dry_run: true,
        ..ImportOptions::default()
    };
    let source = Source::from_stream("input", Cursor::new(bytes.to_vec()));
    let Ok(plan) = check(settings, [source], false) else {
        return false;
    };
    let summary = plan.apply(&options, Timestamp::UNIX_EPOCH).unwrap();
    summary.warnings.alerts.is_empty()
}

/// `is_stated_limit` tells the cuts that docs/import.md says do not show, by what is left.
#[track_caller]
fn assert_cuts_show(file: &[u8], is_stated_limit: impl Fn(&[u8]) -> bool) {
    let folder = tempfile::tempdir().unwrap();
    let settings = Settings::sample(folder.path(), "");
    let shown = String::from_utf8_lossy;
    assert!(passes_in_silence(&settings, file), "{}", shown(file));
    for length in 0..file.len() {
        let cut = &file[..length];
        if !is_stated_limit(cut) {
            assert!(!passes_in_silence(&settings, cut), "{}", shown(cut));
        }
    }
}

#[track_caller]
fn assert_cuts_show_plain_and_packed(text: &str, is_stated_limit: impl Fn(&[u8]) -> bool) {
    assert_cuts_show(text.as_bytes(), is_stated_limit);
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(text.as_bytes()).unwrap();
    assert_cuts_show(&encoder.finish().unwrap(), |_| false);
}

fn ends_with_a_line(cut: &[u8]) -> bool {
    matches!(cut.last(), Some(b'\n' | b'\r'))
}

/// Three of one length, in canonical order.
fn names(rng: &mut Rng) -> Vec<String> {
    let name = |first| format!("{first}{}{}.koeln", rng.lowercase(), rng.digit(10));
    ['a', 'm', 'z'].map(name).into()
}

#[test]
fn a_cut_within_a_line_of_csv_shows() {
    for seed in SEEDS {
        let mut rng = Rng::with_seed(seed);
        let mut columns = [
            ("status", "clientUpdateProhibited serverHold".to_owned()),
            (
                "nameservers",
                "\"ns1.host.example,\nns2.host.example\"".to_owned(),
            ),
            ("ds", format!("7 13 2 {:064x}", rng.u64(..))),
            ("registrar", "bäcker".to_owned()),
            ("expires", "2031-01-31T12:00:00Z".to_owned()),
        ];
        rng.shuffle(&mut columns);
        let delimiter = rng.choice([",", ";", "\t"]).unwrap();
        let line_end = rng.choice(["\n", "\r\n"]).unwrap();
        let (titles, cells): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let mut text = format!("name{delimiter}{}{line_end}", titles.join(delimiter));
        for name in names(&mut rng) {
            text += &format!("{name}{delimiter}{}{line_end}", cells.join(delimiter));
        }
        let ends_with_a_row = |cut: &[u8]| ends_with_a_line(cut) && !cut.ends_with(b",\n");
        assert_cuts_show_plain_and_packed(&text, ends_with_a_row);

        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_cuts_show(&utf16, |cut| {
            cut.ends_with(b"\n\0") || cut.ends_with(b"\r\0")
        });
    }
}

const SOA: &str = "koeln.\t60\tin\tsoa\ta.example. b.example. 7 1 1 1 1\n";
const APEX_NS: &str = "koeln. 60 IN NS a.example.\n";

fn delegations(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let mut text = String::new();
    for name in names(&mut rng) {
        text += &format!("{name}. 60 IN NS ns.{name}.\n");
        text += &format!("{name}. 60 IN DS 7 13 2 {:064x}\n", rng.u64(..));
        text += &format!("ns.{name}. 60 IN A 192.0.2.{}\n", rng.u8(100..));
    }
    text
}

/// RFC 8976 §3, for records that are in canonical order already.
fn zonemd(records: &str) -> String {
    let mut parser = Parser::with_guess(None);
    let mut wire = Vec::new();
    for line in records.lines() {
        parser.line(line).unwrap();
        parser.record().unwrap().write_canonical(&mut wire);
    }
    let digest = data_encoding::HEXLOWER.encode(digest(&SHA384, &wire).as_ref());
    format!("koeln. 60 IN ZONEMD 7 1 1 {digest}\n")
}

#[test]
fn a_cut_within_a_line_of_a_zone_file_shows() {
    for seed in SEEDS {
        let text = format!("; koeln\n{SOA}{APEX_NS}{}", delegations(seed));
        assert_cuts_show_plain_and_packed(&text, ends_with_a_line);
    }
}

#[test]
fn any_cut_after_a_zonemd_shows() {
    for seed in SEEDS {
        let body = delegations(seed);
        let zonemd = zonemd(&format!("{APEX_NS}{SOA}{body}"));
        let apex = format!("; koeln\n{SOA}{APEX_NS}{zonemd}");
        let lacks_zonemd = |cut: &[u8]| cut.len() < apex.len() && ends_with_a_line(cut);
        assert_cuts_show_plain_and_packed(&(apex.clone() + &body), lacks_zonemd);
    }
}

#[test]
fn any_cut_of_a_transfer_or_of_icanns_format_shows() {
    for seed in SEEDS {
        let czds = format!("{SOA}{APEX_NS}{}{SOA}", delegations(seed));
        assert_cuts_show_plain_and_packed(&czds, |_| false);
        assert_cuts_show(
            format!("; <<>> DiG 9.18 <<>> koeln AXFR\n{czds}").as_bytes(),
            |_| false,
        );
    }
}

#[test]
fn any_cut_of_a_deposit_shows() {
    for seed in SEEDS {
        let mut rng = Rng::with_seed(seed);
        let kind = ["FULL", "INCR", "DIFF"][seed as usize % 3];
        let mut text = format!(
            "<?xml version='1.0'?>\n<deposit xmlns='urn:ietf:params:xml:ns:rde-1.0' type='{kind}' \
             id='1'>\n<watermark>2027-01-03T00:00:00Z</watermark>\n<contents>\n"
        );
        for name in names(&mut rng) {
            text += &format!(
                "<domain xmlns='urn:ietf:params:xml:ns:rdeDomain-1.0'>\n<name>{name}</name>\n\
                 <status s='serverHold'/>\n</domain>\n"
            );
        }
        assert_cuts_show_plain_and_packed(&(text + "</contents>\n</deposit>"), |_| false);
    }
}

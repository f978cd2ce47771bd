//! The formats, and each check of an import.

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;

use super::check::ResponseCheck;
use super::sign::{KsrSigner, OfflineKsk};
use super::timetable::Timetable;
use super::{KsrDocument, KsrFormat, KsrKind, rrsig};
use crate::dns::{Name, Rtype};
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::{OfflineRefusal, PeriodRefusal};
use crate::dnssec::keys::horizon::after;
use crate::dnssec::keys::period::{KeyPeriod, KeyRecord};
use crate::dnssec::keys::state::{KeyState, Phase, PublicKey, ZoneKey};
use crate::dnssec::keys::vault::PrivateKey;
use crate::dnssec::keys::{KeySettings, Role};
use crate::dnssec::{Algorithm, Lifetimes};

const HOUR: u32 = 3600;
const DAY: u32 = 86_400;
const KNOT_RESPONSE: &str = include_str!("knot.skr");
const KEY: &str = "l02Woi0iS8Aa25FQkUd9RMzZHJpBoRQwAQEX1SxZJA4=";

fn origin() -> Name {
    "koeln".parse().unwrap()
}

fn at(seconds: u32) -> Timestamp {
    after("2027-01-01T00:00:00Z".parse().unwrap(), seconds)
}

fn parse(text: &str, kind: KsrKind) -> Result<KsrDocument, String> {
    KsrDocument::parse(text, kind, &origin(), Path::new("file")).map_err(|it| it.to_string())
}

#[test]
fn a_response_of_keymgr_verifies_and_reads_back_in_both_formats() {
    let mut document = parse(KNOT_RESPONSE, KsrKind::Response).unwrap();
    let headers = KNOT_RESPONSE.matches("=========").count();
    assert_eq!(document.periods.len(), headers);
    for period in &document.periods {
        assert_eq!(rrsig::verify(period, &origin()), Ok(()));
        assert_eq!(period.cds_tags(), [period.signers()[0].tag(); 2]);
    }
    for format in [KsrFormat::Knot, KsrFormat::Bind] {
        document.format = format;
        let text = document.to_text(&origin(), at(0));
        assert_eq!(parse(&text, KsrKind::Response).unwrap(), document);
    }
}

/// The headers are those of `request` and `sign_bundle` in BIND 9.20's dnssec-ksr.c.
#[test]
fn binds_headers_are_read_and_written_and_its_periods_of_no_length_dropped() {
    let request = format!(
        ";; KeySigningRequest 1.0 20270101000000 (Fri Jan  1 00:00:00 2027)\n\
         koeln.\t3600\tIN\tDNSKEY\t256 3 15 {KEY}\n\
         ;; KeySigningRequest 1.0 generated at Fri Jan  1 01:00:00 2027 by 9.20.4\n"
    );
    let document = parse(&request, KsrKind::Request).unwrap();
    assert_eq!(document.periods[0].start, at(0));
    let written = document.to_text(&origin(), at(HOUR));
    let (written, _) = written.split_once(" by ").unwrap();
    assert_eq!(format!("{written} by 9.20.4\n"), request);

    let response = format!(
        ";; SignedKeyResponse 1.0 20270101000000 (Fri Jan  1 00:00:00 2027)\n\
         koeln. 3600 IN DNSKEY 256 3 15 {KEY}\n\n\
         ;; SignedKeyResponse 1.0 20270101000000 (Fri Jan  1 00:00:00 2027)\n\
         koeln. 3600 IN DNSKEY 257 3 15 {KEY}\n\
         ;; SignedKeyResponse 1.0 generated at Fri Jan  1 01:00:00 2027 by 9.20.4\n"
    );
    let periods = parse(&response, KsrKind::Response).unwrap().periods;
    assert_eq!(periods.len(), 1);
    assert_eq!(periods[0].keys(Role::Ksk).len(), 1);
}

#[test]
fn a_bad_file_is_refused_with_its_line() {
    let head = ";; KeySigningRequest 1.0 1798761600 (2027-01-01T00:00:00Z) =========\n";
    let key = format!("koeln. 60 DNSKEY 256 3 15 {KEY}\n");
    let end = ";; KeySigningRequest 1.0 generated at 2027-01-01T00:00:00Z by Knot DNS 3.2.6\n";
    let good = format!("{head}{key}{end}");
    assert_eq!(parse(&good, KsrKind::Request).unwrap().periods.len(), 1);
    let earlier = head.replace("1798761600", "1798761599");
    for (text, expected) in [
        (String::new(), "file:1: expected a line like"),
        (format!("{key}{good}"), "file:1: expected a line like"),
        (format!("{head}{key}"), "file:2: the last line"),
        (format!("{head}{end}"), "file:2: the period from 2027"),
        (format!("{good}{good}"), "file:4: there is more text"),
        (
            format!("{head}{key}{earlier}{key}{end}"),
            "file:3: the period",
        ),
        (format!("{head}$INCLUDE other\n{end}"), "file:2: $INCLUDE"),
        (
            format!("{head}koeln. 60 A 192.0.2.1\n"),
            "file:2: a request",
        ),
        (
            good.replace("koeln.", "bonn."),
            "file:2: this record is for",
        ),
        (good.replace("1.0", "2.0"), "file:1: the version"),
        (
            good.replace("1798761600", "-5"),
            "file:1: \"-5\" is not a time",
        ),
        (good.replace("256 3", "( 256 3"), "file:3: "),
        (KNOT_RESPONSE.to_owned(), "file:1: this is a response"),
    ] {
        let error = parse(&text, KsrKind::Request).unwrap_err();
        assert!(error.starts_with(expected), "{error}, not {expected}");
    }
}

#[test]
fn no_part_of_a_response_reads_as_a_whole_one() {
    let footer = KNOT_RESPONSE.find("generated").unwrap();
    for length in (0..footer).step_by(7) {
        assert!(parse(&KNOT_RESPONSE[..length], KsrKind::Response).is_err());
    }
}

/// A published zone with `ksks[0]` and `zsks[0]`. All TTLs and the propagation are an hour.
struct Ceremony {
    ksks: Vec<OfflineKsk>,
    zsks: Vec<Dnskey>,
    state: KeyState,
    now: Timestamp,
}

impl Ceremony {
    fn new() -> Self {
        let mut tags = Vec::new();
        let mut make = |role| loop {
            let private = PrivateKey::generate(Algorithm::Ed25519, 2048).unwrap();
            let dnskey = Dnskey::new(role, Algorithm::Ed25519, &private.public_key());
            if !tags.contains(&dnskey.tag()) {
                tags.push(dnskey.tag());
                let signer = Arc::new(private);
                return OfflineKsk { dnskey, signer };
            }
        };
        let ksks = vec![make(Role::Ksk), make(Role::Ksk)];
        let zsks = vec![make(Role::Zsk).dnskey, make(Role::Zsk).dnskey];
        let mut state = KeyState::default();
        state.dnskey_caches.set_ttl(HOUR, at(0));
        state.zone_caches.set_ttl(HOUR, at(0));
        for dnskey in [&ksks[0].dnskey, &zsks[0]] {
            state.keys.push(ZoneKey {
                in_transit: false,
                is_compromised: false,
                role: dnskey.role(),
                public: PublicKey::without_module(dnskey),
                phase: Phase::Active,
                since: at(0),
            });
        }
        let now = at(0);
        Self {
            ksks,
            zsks,
            state,
            now,
        }
    }

    /// Each period is its start and the indexes of its ZSKs.
    fn request(&self, periods: &[(u32, &[usize])]) -> Vec<KeyPeriod> {
        let record = |&index: &usize| KeyRecord::dnskey(self.zsks[index].rdata(), HOUR);
        let period = |&(start, zsks): &(u32, &[usize])| {
            KeyPeriod::new(at(start), zsks.iter().map(record).collect())
        };
        periods.iter().map(period).collect()
    }

    fn sign(&self, request: &[KeyPeriod], ksks: std::ops::Range<usize>) -> Vec<KeyPeriod> {
        let signer = KsrSigner {
            origin: &origin(),
            ksks: &self.ksks[ksks],
            lifetimes: Lifetimes {
                validity: 14 * DAY,
                refresh: 7 * DAY,
            },
            cds: true,
        };
        signer.sign(request).unwrap()
    }

    fn check(&self, request: &[KeyPeriod], response: &[KeyPeriod]) -> Result<(), OfflineRefusal> {
        let timetable = |periods: &[KeyPeriod]| Timetable {
            periods: periods.to_vec(),
        };
        let check = ResponseCheck {
            origin: &origin(),
            settings: &KeySettings::default(),
            algorithm: Algorithm::Ed25519,
            state: &self.state,
            own_zsks: &self.zsks,
            requests: &[timetable(request)],
            response: &timetable(response),
            now: self.now,
        };
        check.run().map(|answered| assert_eq!(answered, Some(0)))
    }

    fn check_signed(&self, periods: &[(u32, &[usize])]) -> Result<(), OfflineRefusal> {
        let request = self.request(periods);
        self.check(&request, &self.sign(&request, 0..1))
    }
}

fn cause(result: Result<(), OfflineRefusal>) -> PeriodRefusal {
    match result {
        Err(OfflineRefusal::Period { cause, .. }) => cause,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_response_must_have_no_gap_and_reach_the_end() {
    let mut ceremony = Ceremony::new();
    let request = ceremony.request(&[(0, &[0]), (30 * DAY, &[0])]);
    let response = ceremony.sign(&request, 0..1);
    let starts: Vec<_> = response.iter().map(|period| period.start).collect();
    assert_eq!(starts, [0, 7, 14, 21, 28, 30].map(|day| at(day * DAY)));
    ceremony.check(&request, &response).unwrap();

    let mut gapped = response.clone();
    gapped.remove(2);
    let gap = PeriodRefusal::Gap {
        expiry: at(21 * DAY),
        needed: at(21 * DAY + HOUR),
    };
    assert_eq!(cause(ceremony.check(&request, &gapped)), gap);
    let mut moved = response.clone();
    moved[1].start = at(6 * DAY);
    let late = PeriodRefusal::LateSignatures(at(7 * DAY - HOUR));
    assert_eq!(cause(ceremony.check(&request, &moved)), late);
    let short = ceremony.check(&request, &response[..5]);
    assert!(matches!(short, Err(OfflineRefusal::Short { .. })));
    let early = ceremony.check(&request, &response[1..]);
    assert!(matches!(early, Err(OfflineRefusal::NotYet(_))));
    ceremony.now = at(44 * DAY);
    let expired = ceremony.check(&request, &response);
    assert!(matches!(expired, Err(OfflineRefusal::Expired(_))));
}

#[test]
fn a_changed_or_missing_record_of_any_period_is_noticed() {
    let ceremony = Ceremony::new();
    let request = ceremony.request(&[(0, &[0]), (8 * DAY, &[0])]);
    let response = ceremony.sign(&request, 0..1);
    for (number, period) in response.iter().enumerate() {
        for index in 0..period.records().len() {
            let mut changed = period.records().to_vec();
            *changed[index].rdata.last_mut().unwrap() ^= 1;
            let mut fewer = period.records().to_vec();
            fewer.remove(index);
            for records in [changed, fewer] {
                let mut bad = response.clone();
                bad[number] = KeyPeriod::new(period.start, records);
                cause(ceremony.check(&request, &bad));
            }
        }
    }
    let mut records = response[0].records().to_vec();
    records.retain(|record| record.rtype != Rtype::RRSIG);
    let unsigned = KeyPeriod::new(at(0), records);
    let expected = Err(PeriodRefusal::Unsigned(Rtype::DNSKEY));
    assert_eq!(rrsig::verify(&unsigned, &origin()), expected);
}

#[test]
fn a_response_must_have_the_requested_zsks_at_the_requested_times() {
    let ceremony = Ceremony::new();
    let request = ceremony.request(&[(0, &[0]), (3 * DAY, &[0, 1]), (9 * DAY, &[0, 1])]);
    for (start, from) in [(2 * DAY, 2 * DAY), (4 * DAY, 3 * DAY)] {
        let other = ceremony.request(&[(0, &[0]), (start, &[0, 1]), (9 * DAY, &[0, 1])]);
        let result = ceremony.check(&request, &ceremony.sign(&other, 0..1));
        assert!(matches!(result, Err(OfflineRefusal::NotRequested(time)) if time == at(from)));
    }
}

/// RFC 7583 §3.2.1: Ipub = Dprp + TTLkey, and Iret = Dsgn + Dprp + TTLsig.
#[test]
fn a_zsk_stays_for_both_waits_counted_from_the_import() {
    let mut ceremony = Ceremony::new();
    let dropped_at = |ceremony: &Ceremony, time| {
        let result = ceremony.check_signed(&[(0, &[0, 1]), (time, &[1]), (DAY, &[1])]);
        match result {
            Ok(()) => true,
            Err(OfflineRefusal::DropsZsk { .. }) => false,
            Err(other) => panic!("{other}"),
        }
    };
    assert!(dropped_at(&ceremony, 4 * HOUR));
    assert!(!dropped_at(&ceremony, 4 * HOUR - 1));
    ceremony.now = at(HOUR);
    assert!(dropped_at(&ceremony, 5 * HOUR));
    assert!(!dropped_at(&ceremony, 4 * HOUR));
    ceremony.now = at(6 * HOUR);
    assert!(!dropped_at(&ceremony, 5 * HOUR));
}

/// RFC 7583 §3.3.1: IpubC = DprpC + TTLkey, and Iret = DprpP + TTLds.
#[test]
fn a_ksk_signs_until_its_ds_can_have_left_all_caches() {
    let mut ceremony = Ceremony::new();
    let dropped_at = |ceremony: &Ceremony, time| {
        let request = ceremony.request(&[(0, &[0]), (time, &[0])]);
        let mut response = ceremony.sign(&request[..1], 0..2);
        response.extend(ceremony.sign(&request[1..], 1..2));
        match ceremony.check(&request, &response) {
            Ok(()) => true,
            Err(OfflineRefusal::StrandsDs { .. }) => false,
            Err(other) => panic!("{other}"),
        }
    };
    assert!(dropped_at(&ceremony, DAY + 3 * HOUR));
    assert!(!dropped_at(&ceremony, DAY + 3 * HOUR - 1));
    let request = ceremony.request(&[(0, &[0]), (DAY, &[0])]);
    let result = ceremony.check(&request, &ceremony.sign(&request, 1..2));
    assert!(matches!(result, Err(OfflineRefusal::StrandsDs { .. })));

    let mut new = ceremony.state.keys[0].clone();
    new.public = PublicKey::without_module(&ceremony.ksks[1].dnskey);
    ceremony.state.keys.push(new);
    ceremony.state.keys[0].phase = Phase::Retiring { until: at(HOUR) };
    assert!(dropped_at(&ceremony, HOUR));
    assert!(!dropped_at(&ceremony, HOUR - 1));
}

//! A session against responses that hickory encodes, with MACs laid out as RFC 8945 §5.3.1 says.

use aws_lc_rs::hmac;
use hickory_proto::op::{Message, MessageType, ResponseCode};
use hickory_proto::rr::rdata::tsig::{self as proto, TSIG, make_tsig_record};
use hickory_proto::rr::rdata::{MX, NS, SOA};
use hickory_proto::rr::{self, DNSClass, RData};
use hickory_proto::serialize::binary::BinEncodable;

use super::TransferError;
use super::session::TransferSession;
use crate::config::serve::TsigAlgorithm;
use crate::dns::{Name, text};
use crate::tsig::{HmacKey, TsigChainError};

const NOW: u64 = 1_800_000_000;
const SECRET: &[u8] = b"a secret that only the tests use";

fn name(text: &str) -> rr::Name {
    rr::Name::from_ascii(text).unwrap()
}

fn soa(zone: &str, serial: u32) -> rr::Record {
    let soa = SOA::new(name("ns.koeln."), name("mail.koeln."), serial, 1, 2, 3, 4);
    rr::Record::from_rdata(name(zone), 60, RData::SOA(soa))
}

fn ns(owner: &str) -> rr::Record {
    rr::Record::from_rdata(name(owner), 60, RData::NS(NS(name("ns.koeln."))))
}

/// Makes the responses to one request.
struct Responder {
    request: Message,
    /// The prior MAC with its length, and the messages since.
    covered: Vec<u8>,
    is_first: bool,
    time: u64,
}

impl Responder {
    fn plain(&mut self, answers: &[rr::Record]) -> Vec<u8> {
        self.edited(answers, |_| {})
    }

    fn edited(&mut self, answers: &[rr::Record], edit: fn(&mut Message)) -> Vec<u8> {
        let mut message = Message::query();
        message.metadata.id = self.request.id;
        message.metadata.message_type = MessageType::Response;
        message.queries = self.request.queries.clone();
        message.answers = answers.to_vec();
        edit(&mut message);
        let bytes = message.to_vec().unwrap();
        self.covered.extend(&bytes);
        bytes
    }

    fn signed(&mut self, answers: &[rr::Record]) -> Vec<u8> {
        let mut bytes = self.plain(answers);
        let timers = [&self.time.to_be_bytes()[2..], &300u16.to_be_bytes()].concat();
        if self.is_first {
            // Name, class ANY, TTL, algorithm; then timers, error and other length (§4.3.3).
            self.covered
                .extend(b"\x03xfr\0\0\xff\0\0\0\0\x0bhmac-sha256\0");
            self.covered.extend(timers);
            self.covered.extend([0; 4]);
        } else {
            self.covered.extend(timers);
        }
        self.is_first = false;
        let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, SECRET), &self.covered);
        let mac = mac.as_ref().to_vec();
        self.covered = [&[0, 32], &mac[..]].concat();
        let algorithm = proto::TsigAlgorithm::HmacSha256;
        let id = self.request.id;
        let tsig = TSIG::new(algorithm, self.time, 300, mac, id, None, Vec::new());
        bytes.extend(make_tsig_record(name("xfr."), tsig).to_bytes().unwrap());
        bytes[11] += 1;
        bytes
    }
}

/// Gives the zone's text, or `None` if the session still waits after the last response.
fn transfer(
    with_key: bool,
    respond: impl FnOnce(&mut Responder) -> Vec<Vec<u8>>,
) -> Result<Option<String>, TransferError> {
    let zone: Name = "koeln".parse().unwrap();
    let key = HmacKey::new("xfr".parse().unwrap(), TsigAlgorithm::Sha256, SECRET);
    let key = if with_key { Some(&key) } else { None };
    let mut session = TransferSession::new(&zone, key, NOW).unwrap();
    let request = Message::from_vec(&session.request).unwrap();
    let mut covered = vec![0, 32];
    if let Some(tsig) = request.signature() {
        covered.extend(&tsig.data.mac);
    }
    let mut responder = Responder {
        request,
        covered,
        is_first: true,
        time: NOW,
    };
    let mut lines = Vec::new();
    for response in respond(&mut responder) {
        for record in session.receive(&response, NOW)? {
            text::write_record(record.view(), &mut lines);
        }
    }
    if !session.is_closed() {
        return Ok(None);
    }
    Ok(Some(String::from_utf8(lines).unwrap()))
}

fn opening() -> [rr::Record; 2] {
    [soa("koeln.", 7), ns("koeln.")]
}

fn with_gap(unsigned: usize) -> Result<Option<String>, TransferError> {
    transfer(true, |server| {
        let mut responses = vec![server.signed(&opening())];
        // The count starts again after each signature.
        for last in [ns("b.koeln."), soa("koeln.", 7)] {
            responses.extend((0..unsigned).map(|_| server.plain(&[ns("a.koeln.")])));
            responses.push(server.signed(&[last]));
        }
        responses
    })
}

#[track_caller]
fn assert_tsig_error(result: Result<Option<String>, TransferError>, expected: TsigChainError) {
    assert!(
        matches!(&result, Err(TransferError::Tsig(error)) if *error == expected),
        "{result:?}"
    );
}

#[test]
fn compressed_names_are_spelt_out_and_the_closing_soa_is_dropped() {
    let mx = RData::MX(MX::new(10, name("mail.koeln.")));
    let mx = rr::Record::from_rdata(name("NIC.koeln."), 5, mx);
    let zone = transfer(false, |server| {
        let first = server.plain(&opening());
        let last = server.edited(&[mx, soa("KOELN.", 7)], |it| it.queries.clear());
        vec![first, last]
    });
    let expected = "koeln.\t60\tIN\tSOA\tns.koeln. mail.koeln. 7 1 2 3 4\n\
                    koeln.\t60\tIN\tNS\tns.koeln.\n\
                    nic.koeln.\t5\tIN\tMX\t10 mail.koeln.\n";
    assert_eq!(zone.unwrap().as_deref(), Some(expected));
}

#[test]
fn up_to_99_messages_in_a_row_may_be_unsigned() {
    assert_eq!(with_gap(0).unwrap().unwrap().lines().count(), 3);
    assert_eq!(with_gap(99).unwrap().unwrap().lines().count(), 3 + 2 * 99);
    assert_tsig_error(with_gap(100), TsigChainError::LongGap);
}

#[test]
fn the_first_and_the_last_message_must_be_signed() {
    let closing = [soa("koeln.", 7)];
    let first = transfer(true, |it| vec![it.plain(&opening()), it.signed(&closing)]);
    assert_tsig_error(first, TsigChainError::FirstUnsigned);
    let last = transfer(true, |it| vec![it.signed(&opening()), it.plain(&closing)]);
    assert_tsig_error(last, TsigChainError::LastUnsigned);
}

#[test]
fn a_message_that_is_lost_or_altered_breaks_the_chain() {
    let edits: [fn(&mut Vec<Vec<u8>>); 3] = [
        |responses| drop(responses.remove(1)),
        |responses| drop(responses.remove(2)),
        // The flag RA, which nothing else looks at.
        |responses| responses[2][3] ^= 0x80,
    ];
    for edit in edits {
        let result = transfer(true, |server| {
            let mut responses = vec![
                server.signed(&opening()),
                server.signed(&[ns("a.koeln.")]),
                server.plain(&[ns("b.koeln.")]),
                server.signed(&[soa("koeln.", 7)]),
            ];
            edit(&mut responses);
            responses
        });
        assert_tsig_error(result, TsigChainError::WrongMac);
    }
}

#[test]
fn a_signature_from_another_time_is_refused() {
    let result = transfer(true, |server| {
        server.time = NOW - 301;
        vec![server.signed(&opening())]
    });
    assert_tsig_error(result, TsigChainError::WrongTime);
}

#[test]
fn a_series_that_is_not_one_whole_zone_is_an_error() {
    let [own, apex] = opening();
    let mut chaos = ns("a.koeln.");
    chaos.dns_class = DNSClass::CH;
    let changed = soa("koeln.", 8);
    for (answers, expected) in [
        (vec![], "NoOpeningSoa"),
        (vec![&apex, &own], "NoOpeningSoa"),
        (vec![&soa("cologne.", 7)], "OtherZone"),
        (vec![&own, &apex, &ns("a.cologne."), &own], "OutsideZone"),
        (vec![&own, &apex, &chaos, &own], "OtherClass"),
        (vec![&own, &apex, &changed], "SoaChanged"),
        (vec![&own, &apex, &soa("a.koeln.", 7)], "SoaChanged"),
        (vec![&own, &apex, &own, &apex], "AfterClosingSoa"),
        (vec![&own, &own], "NoNameservers"),
    ] {
        let answers: Vec<_> = answers.into_iter().cloned().collect();
        let error = transfer(false, |server| vec![server.plain(&answers)]).unwrap_err();
        assert!(format!("{error:?}").starts_with(expected), "{error:?}");
    }
    let without_end = transfer(false, |server| vec![server.plain(&opening())]);
    assert_eq!(without_end.unwrap(), None);
}

#[test]
fn a_bad_header_in_a_later_message_is_an_error() {
    let assert_fails = |expected: &str, edit: fn(&mut Message)| {
        let closing = [soa("koeln.", 7)];
        let result = transfer(false, |it| {
            vec![it.plain(&opening()), it.edited(&closing, edit)]
        });
        let error = format!("{:?}", result.unwrap_err());
        assert!(error.contains(expected), "{error}");
    };
    assert_fails("ServFail", |it| {
        it.metadata.response_code = ResponseCode::ServFail
    });
    assert_fails("Truncated", |it| it.metadata.truncation = true);
    assert_fails("OtherQuestion", |it| it.metadata.id ^= 1);
    assert_fails("OtherQuestion", |it| it.queries[0].name = name("cologne."));
}

#[test]
fn no_damage_to_a_signed_message_changes_the_zone_or_panics() {
    let whole = [
        soa("koeln.", 7),
        ns("koeln."),
        ns("a.koeln."),
        soa("koeln.", 7),
    ];
    let expected = transfer(true, |server| vec![server.signed(&whole)]).unwrap();
    assert!(expected.is_some());
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let result = transfer(true, |server| {
            let mut bytes = server.signed(&whole);
            let at = random.usize(..bytes.len());
            if random.bool() {
                bytes[at] = random.u8(..);
            } else {
                bytes.truncate(at);
            }
            vec![bytes]
        });
        if let Ok(zone) = result {
            assert_eq!(zone, expected);
        }
    }
}

//! Reading the DS and its TTL from the parent's servers.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};

use hickory_proto::op::{Message, MessageType};
use hickory_proto::rr::rdata::{NULL, SOA};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::Clocked;
use crate::harness::peers::{self, Port, Secondary, Serve, Software};
use crate::harness::{NS, Site, TEMPLATE};

#[derive(Clone)]
pub(super) enum Answer {
    Ds(String, u32),
    /// From a resolver's cache.
    Cached(String),
    /// No DS, by the authority of this zone.
    Nothing(&'static str),
}

pub(super) struct Parent {
    pub(super) address: SocketAddr,
    answer: Arc<Mutex<Answer>>,
}

impl Parent {
    pub(super) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let answer = Arc::new(Mutex::new(Answer::Nothing(".")));
        let shared = answer.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let mut length = [0; 2];
                stream.read_exact(&mut length).unwrap();
                let mut request = vec![0; u16::from_be_bytes(length).into()];
                stream.read_exact(&mut request).unwrap();
                let response = shared.lock().unwrap().to(&request);
                let length = (response.len() as u16).to_be_bytes();
                stream
                    .write_all(&[&length, &response[..]].concat())
                    .unwrap();
            }
        });
        Self { address, answer }
    }

    pub(super) fn set(&self, answer: Answer) {
        *self.answer.lock().unwrap() = answer;
    }
}

impl Answer {
    fn to(&self, request: &[u8]) -> Vec<u8> {
        let mut message = Message::from_vec(request).unwrap();
        message.metadata.message_type = MessageType::Response;
        message.metadata.authoritative = !matches!(self, Self::Cached(_));
        let owner = message.queries[0].name.clone();
        let ds = |text: &str, ttl| {
            let (tag, digest) = text.split_once(" 13 2 ").unwrap();
            let digest = data_encoding::HEXUPPER.decode(digest.as_bytes()).unwrap();
            let tag = tag.parse::<u16>().unwrap().to_be_bytes();
            let (code, rdata) = (RecordType::DS, [&tag, &[13, 2], &digest[..]].concat());
            let rdata = NULL::with(rdata);
            Record::from_rdata(owner, ttl, RData::Unknown { code, rdata })
        };
        match self {
            Self::Ds(text, ttl) => message.add_answer(ds(text, *ttl)),
            Self::Cached(text) => message.add_answer(ds(text, 5)),
            Self::Nothing(zone) => {
                let soa = RData::SOA(SOA::new(Name::root(), Name::root(), 1, 1, 1, 1, 1));
                message.add_authority(Record::from_rdata(zone.parse().unwrap(), 1, soa))
            }
        };
        message.to_vec().unwrap()
    }
}

pub(super) fn asking(servers: &[SocketAddr]) -> String {
    let servers: Vec<_> = servers.iter().map(SocketAddr::to_string).collect();
    format!("[defaults.keys]\nparent_servers = {servers:?}\n")
}

/// The old KSK is there `hours` from now, and gone after one more for propagation.
#[track_caller]
fn assert_old_ksk_stays(site: &mut Clocked, hours: i64) {
    site.build_after(hours);
    assert_eq!(site.apex("DNSKEY").len(), 3);
    site.build_after(1);
    assert_eq!(site.apex("DNSKEY").len(), 2);
}

/// .nz in 2023.
#[test]
fn the_old_ksk_stays_for_the_longest_ttl_that_any_parent_server_gave_the_ds() {
    let [first, second] = [Parent::start(), Parent::start()];
    let mut site = Clocked::new(&asking(&[first.address, second.address]));
    site.build();
    first.set(Answer::Ds(site.ds(), 3600));
    second.set(Answer::Ds(site.ds(), 4 * 86_400));
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);

    first.set(Answer::Ds(site.ds(), 3600));
    let lagging = format!("{} has no DS for KSK", second.address);
    site.at("keys ds-seen koeln").exits(3).says(&lagging);
    second.set(Answer::Cached(site.ds()));
    site.at("keys ds-seen koeln")
        .exits(2)
        .says("not authoritative");
    second.set(Answer::Ds(site.ds(), 3600));
    site.at("keys ds-seen koeln --ds-ttl 1h").exits(0);
    assert_old_ksk_stays(&mut site, 4 * 24);
}

#[test]
fn a_silent_parent_server_holds_up_the_confirmation_but_not_the_start() {
    let closed = Port::reserve();
    let mut site = Clocked::new(&(asking(&[closed.address]) + "parent_ds_ttl = \"2h\""));
    site.build();
    site.at("keys roll koeln ksk").exits(0).says("no answer");
    site.build_after(26);
    site.at("keys ds-seen koeln").exits(2).says("--no-lookup");
    site.at("keys ds-seen koeln --no-lookup").exits(0);
    assert_old_ksk_stays(&mut site, 2);
}

#[test]
fn only_the_parent_zone_can_say_that_the_ds_is_gone() {
    let parent = Parent::start();
    let mut site = Clocked::new("");
    site.build();
    parent.set(Answer::Ds(site.ds(), 7200));
    site.configure(&format!(
        "[defaults]\ndnssec = false\n{}",
        asking(&[parent.address])
    ));
    site.at("keys unsign koeln").exits(0);
    site.at("keys ds-gone koeln")
        .exits(3)
        .says("still has the DS");
    parent.set(Answer::Nothing("koeln."));
    site.at("keys ds-gone koeln")
        .exits(2)
        .says("not authoritative");
    parent.set(Answer::Nothing("."));
    site.at("keys ds-gone koeln").exits(0);
    site.build_after(2);
    assert_eq!(site.apex("DNSKEY").len(), 2);
    site.build_after(1);
    assert!(site.apex("DNSKEY").is_empty());
}

#[test]
#[ignore = "needs knotd"]
fn the_ds_and_its_ttl_are_read_from_a_real_parent() {
    let (primary, port) = (Port::reserve(), Port::reserve());
    let mut site = Clocked::new("");
    site.build();

    let root = Site::empty();
    let settings = peers::settings(primary.address, "", &[port.address]);
    let zone = "[zone.root]\ntemplate = \"root.zone\"\nds_ttl = \"30h\"\n";
    root.write("zonegen.toml", settings + zone);
    root.write("root.zone", TEMPLATE);
    peers::write_secret(&root);
    root.domains(&format!("koeln,,{NS},{}", site.ds()));
    let _serve = Serve::start(&root);
    let knot = Secondary::start(Software::Knot, &root, port.address);
    let serial = knot.client().wait_for_serial(".", |_| true);

    site.configure(&asking(&[knot.address]));
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);
    root.domains(&format!("koeln,,{NS},{}", site.ds()));
    knot.client().wait_for_serial(".", |new| new != serial);
    site.at("keys ds-seen koeln").exits(0);
    assert_old_ksk_stays(&mut site, 30);
}

#[test]
fn the_ttl_of_the_new_ds_does_not_stand_in_for_the_old_ones() {
    let (parent, mut site) = (Parent::start(), Clocked::new(""));
    site.build();
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);
    site.configure(&asking(&[parent.address]));
    parent.set(Answer::Ds(site.ds(), 3600));
    site.at("keys ds-seen koeln").exits(3).says("--ds-ttl");
    site.at("keys ds-seen koeln --ds-ttl 1d").exits(0);
    assert_old_ksk_stays(&mut site, 24);
}

#[test]
fn the_parents_ds_is_noticed_unaided_and_one_without_a_key_is_reported() {
    let parent = Parent::start();
    let mut site = Clocked::new(&asking(&[parent.address]));
    site.build();
    parent.set(Answer::Ds(site.ds(), 7200));
    site.build_after(26).says("the parent has the DS");
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);

    parent.set(Answer::Ds(format!("7 13 2 {}", "AB".repeat(32)), 60));
    site.build_after(1);
    site.at("status").exits(1);
    site.at("keys list koeln").says("DS for key 7");

    // It was asked a moment ago.
    parent.set(Answer::Ds(site.ds(), 60));
    site.build();
    assert_eq!(site.states(), "ksk active, ksk ready, zsk active");
    site.build_after(1);
    assert!(!site.at("keys list koeln").stdout.contains("DS for key 7"));
    assert_old_ksk_stays(&mut site, 2);
    let log = site.at("log koeln").exits(0).stdout;
    assert_eq!(log.matches("the parent has the DS of KSK").count(), 2);
}

#[test]
fn a_ksk_stays_while_the_parent_has_only_its_ds_and_holds_still_go_out() {
    let parent = Parent::start();
    let mut site = Clocked::new(&asking(&[parent.address]));
    site.build();
    parent.set(Answer::Ds(site.ds(), 3600));
    site.at("keys roll koeln ksk").exits(0);
    site.build_after(26);
    site.at("keys ds-seen koeln --no-lookup").exits(0);
    site.domains(&format!("plain.koeln,serverHold,{NS},"));
    site.now += jiff::SignedDuration::from_hours(3);
    site.at("build koeln").exits(3).says("has a DS for key");
    assert_eq!(site.apex("DNSKEY").len(), 3);
    assert!(!site.read("zones/koeln.zone").contains("plain.koeln."));
    parent.set(Answer::Ds(site.ds(), 3600));
    site.build();
    assert_eq!(site.apex("DNSKEY").len(), 2);
}

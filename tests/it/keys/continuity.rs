//! No version goes out that resolvers could not validate with what they hold.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};

use hickory_proto::op::{Message, MessageType, OpCode};
use hickory_proto::rr::rdata::{NULL, SOA};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::Clocked;
use crate::harness::Site;
use crate::harness::peers::{self, Port, Secondary, Serve, Software};

/// A secondary that keeps the apex of one version, and gives its DNSKEY set only over TCP.
#[derive(Clone)]
struct FrozenSecondary {
    serial: u32,
    /// Type and rdata, with the type that each answers.
    records: Vec<(RecordType, RecordType, Vec<u8>)>,
}

impl FrozenSecondary {
    fn start(site: &Clocked) -> SocketAddr {
        let secondary = Self::of(site);
        let (tcp, udp) = loop {
            let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
            if let Ok(udp) = UdpSocket::bind(tcp.local_addr().unwrap()) {
                break (tcp, udp);
            }
        };
        let address = tcp.local_addr().unwrap();
        let over_udp = secondary.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok((length, peer)) = udp.recv_from(&mut buffer) {
                let _ = udp.send_to(&over_udp.answer(&buffer[..length], false), peer);
            }
        });
        std::thread::spawn(move || {
            for mut stream in tcp.incoming().flatten() {
                let mut length = [0; 2];
                stream.read_exact(&mut length).unwrap();
                let mut request = vec![0; u16::from_be_bytes(length).into()];
                stream.read_exact(&mut request).unwrap();
                let response = secondary.answer(&request, true);
                let length = (response.len() as u16).to_be_bytes();
                stream
                    .write_all(&[&length, &response[..]].concat())
                    .unwrap();
            }
        });
        address
    }

    fn of(site: &Clocked) -> Self {
        let base64 = |text: &str| data_encoding::BASE64.decode(text.as_bytes()).unwrap();
        let number = |text: &str| text.parse::<u16>().unwrap().to_be_bytes();
        let mut records = Vec::new();
        for text in site.apex("DNSKEY") {
            let fields: Vec<_> = text.split(' ').collect();
            let rdata = [&number(fields[0])[..], &[3, 13], &base64(fields[3])].concat();
            records.push((RecordType::DNSKEY, RecordType::DNSKEY, rdata));
        }
        for text in site.apex("RRSIG") {
            let fields: Vec<_> = text.split(' ').collect();
            let Ok(covered) = fields[0].parse::<RecordType>() else {
                continue;
            };
            // The TTL and the times are left at zero.
            let rdata = [
                &u16::from(covered).to_be_bytes()[..],
                &[13, 1],
                &[0; 12],
                &number(fields[6]),
                b"\x05koeln\0",
                &base64(fields[8]),
            ];
            records.push((covered, RecordType::RRSIG, rdata.concat()));
        }
        Self {
            serial: site.serial("koeln"),
            records,
        }
    }

    fn answer(&self, request: &[u8], is_tcp: bool) -> Vec<u8> {
        let mut message = Message::from_vec(request).unwrap();
        message.metadata.message_type = MessageType::Response;
        message.metadata.authoritative = true;
        let owner = message.queries[0].name.clone();
        let asked = message.queries[0].query_type;
        message.metadata.truncation = asked == RecordType::DNSKEY && !is_tcp;
        if message.op_code == OpCode::Notify || message.truncation {
            return message.to_vec().unwrap();
        }
        if asked == RecordType::SOA {
            let soa = SOA::new(Name::root(), Name::root(), self.serial, 0, 0, 0, 0);
            message.add_answer(Record::from_rdata(owner.clone(), 0, RData::SOA(soa)));
        }
        for (answers, code, rdata) in self.records.clone() {
            if answers == asked {
                let rdata = NULL::with(rdata);
                message.add_answer(Record::from_rdata(
                    owner.clone(),
                    0,
                    RData::Unknown { code, rdata },
                ));
            }
        }
        message.to_vec().unwrap()
    }
}

/// Gives the settings that name the secondary.
fn add_secondary(site: &Clocked) -> (SocketAddr, String) {
    let address = FrozenSecondary::start(site);
    let settings = format!("[[secondary]]\naddress = \"{address}\"\n");
    site.configure(&settings);
    (address, settings)
}

fn move_away(site: &Site, folders: &[&str]) {
    for folder in folders {
        fs::rename(site.path(folder), site.path(&format!("{folder}.away"))).unwrap();
    }
}

#[test]
fn a_rebuilt_machine_makes_no_keys_and_goes_on_once_the_old_ones_are_back() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    let keys = site.apex("DNSKEY");
    let tag = site.ds().split(' ').next().unwrap().to_owned();
    let (_, settings) = add_secondary(&site);
    move_away(&site, &["keys", "state", "zones"]);
    for line in ["build koeln", "build koeln --force"] {
        site.at(line).exits(3).says(&format!("signed by key {tag}"));
    }
    site.configure(&format!("{settings}[defaults]\ndnssec = false"));
    site.at("build koeln").exits(3).says("is signed");
    assert!(!site.path("keys").exists() && !site.path("zones/koeln.zone").exists());

    site.configure(&settings);
    fs::rename(site.path("keys.away"), site.path("keys")).unwrap();
    site.build_after(1);
    assert_eq!(site.apex("DNSKEY"), keys);
}

#[test]
fn no_first_keys_are_made_while_all_servers_are_silent_or_the_zone_file_is_damaged() {
    let secondary = Port::reserve();
    let parent = Port::reserve();
    let silent = format!("[[secondary]]\naddress = \"{}\"\n", secondary.address);
    let site = Clocked::new(&(silent + &super::parent::asking(&[parent.address])));
    site.at("build koeln")
        .exits(3)
        .says("no secondary and no parent server answers");
    site.configure("");
    site.write("zones/koeln.zone", "koeln. 86400 IN SO");
    site.at("build koeln --force").exits(3).says("is damaged");
    assert!(!site.path("keys/koeln").exists());
}

#[test]
fn passing_over_the_secondary_starts_afresh() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    let keys = site.apex("DNSKEY");
    let (address, settings) = add_secondary(&site);
    move_away(&site, &["keys", "state", "zones"]);
    site.configure(&format!(
        "{settings}[defaults.keys]\npass_over = [\"{address}\"]"
    ));
    site.build_after(1);
    assert_ne!(site.apex("DNSKEY"), keys);
    site.configure(&settings);
    site.build_after(10 * 24);
}

#[test]
fn a_backup_from_before_a_rollover_does_not_bring_the_old_zsk_back() {
    let mut site = Clocked::on(Site::on_sqlite(""));
    site.build();
    site.tool("cp -a state state.old").exits(0);
    site.at("keys roll koeln zsk").exits(0);
    site.build_after(26);
    add_secondary(&site);
    move_away(&site, &["state", "zones"]);
    fs::rename(site.path("state.old"), site.path("state")).unwrap();
    // This would tell of the rollover too.
    fs::remove_file(site.path("keys/koeln.recovery.json")).unwrap();
    site.at("build koeln --full")
        .exits(3)
        .says("whose DNSKEY the next version would not have");
    fs::create_dir_all(site.path("zones")).unwrap();
    fs::copy(
        site.path("zones.away/koeln.zone"),
        site.path("zones/koeln.zone"),
    )
    .unwrap();
    site.build_after(1);
    assert_eq!(site.apex("DNSKEY").len(), 3);
}

#[test]
fn a_takeover_needs_the_keys_that_sign_unless_it_is_a_trial() {
    let old = Clocked::new("");
    old.build();
    let tag = old.ds().split(' ').next().unwrap().to_owned();
    for is_trial in [false, true] {
        let site = Site::empty();
        site.write("old.zone", old.read("zones/koeln.zone"));
        site.ok("init --from old.zone");
        if is_trial {
            site.write(
                "zonegen.toml",
                site.read("zonegen.toml").replace("generate = false", ""),
            );
            site.ok("build");
            continue;
        }
        super::import::write_pair(&site, "koeln");
        site.ok("keys import koeln K.+013+55648");
        let files = || fs::read_dir(site.path("keys/koeln")).unwrap().count();
        let before = files();
        site.run("build").exits(3).says(&tag);
        assert_eq!(files(), before);
    }
}

#[test]
#[ignore = "needs knotd"]
fn a_real_secondary_with_a_large_dnskey_set_stops_a_rebuilt_machine() {
    let (own, theirs) = (Port::reserve(), Port::reserve());
    let serving = peers::settings(own.address, "", &[theirs.address]);
    let large = "[defaults]\nalgorithm = \"rsasha256\"\nkeys.standby = true";
    let site = Clocked::on(Site::on_sqlite(&(serving + large)));
    peers::write_secret(&site);
    site.run("build koeln").exits(4);
    let mut serve = Serve::start(&site);
    let knot = Secondary::start(Software::Knot, &site, theirs.address);
    knot.client().wait_for_serial("koeln", |_| true);
    serve.stop();
    move_away(&site, &["keys/koeln", "state", "zones"]);
    site.run("build koeln")
        .exits(3)
        .says("has its DNSKEY set signed by key");
}

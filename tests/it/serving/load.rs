//! Many, slow and rude clients, and stopping in their midst.

use std::io::{Read, Write};
use std::net::UdpSocket;

use hickory_proto::rr::RecordType;

use super::{ANY_PORT, publish, register, serve};
use crate::harness::peers::{Client, Connection, Serve, Signal, question};
use crate::harness::{Site, TEMPLATE, wait_for};

const ZONE_BYTES: usize = 4 << 20;
/// No client is cut off because the machine is slow.
const PATIENT: &str = "stall_timeout = \"1h\"\nidle_timeout = \"1h\"";

/// Large records make a zone that no socket buffer holds, and that is quick to build.
fn large_site(serve: &str) -> Site {
    let site = super::site(&format!("metrics = \"{ANY_PORT}\"\n{serve}"), &[]);
    let text = format!(" \"{}\"", "x".repeat(255)).repeat(64);
    let filler = (0..ZONE_BYTES >> 14).map(|n| format!("t{n}.nic TXT{text}\n"));
    let template = TEMPLATE.to_owned() + &filler.collect::<String>();
    site.write("templates/large.zone", template);
    let settings = site.read("zonegen.toml");
    site.write(
        "zonegen.toml",
        settings.replacen("tld.zone", "large.zone", 1),
    );
    register(&site, 0..3);
    site
}

/// A transfer that has begun and that nobody reads.
fn stalled(client: &Client) -> Connection {
    let mut connection = client.connect();
    connection.send(question("koeln", RecordType::AXFR));
    assert_eq!(connection.stream.peek(&mut [0]).unwrap(), 1);
    connection
}

fn is_closed(connection: &mut Connection) -> bool {
    connection.stream.read(&mut [0]).map_or_else(
        |error| error.kind() == std::io::ErrorKind::ConnectionReset,
        |length| length == 0,
    )
}

fn wait_for_transfers(serve: &Serve, count: u32) {
    let running = || serve.metric("zonegen_transfers_running");
    wait_for("the transfers", || running() == Some(count.into()));
}

#[cfg(target_os = "linux")]
#[test]
fn fifty_transfers_keep_their_version_in_little_memory_while_publications_go_on() {
    let site = large_site(PATIENT);
    let serve = serve(&site);
    let resident = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", serve.id())).unwrap();
        let line = status.split_once("VmRSS:").unwrap().1;
        1024 * line
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<usize>()
            .unwrap()
    };
    let old = serve.client().axfr("koeln");
    let before = resident();
    let mut transfers: Vec<_> = (0..50).map(|_| stalled(&serve.client())).collect();
    wait_for_transfers(&serve, 50);
    assert!(resident() < before + 50 * ZONE_BYTES / 8);

    assert_ne!(publish(&site, &serve, 3..4), old.serial());
    // Ten hang up in mid-transfer, and the others read in turns.
    transfers.truncate(40);
    let mut checked = transfers.pop().unwrap();
    for _ in 0..old.messages {
        for transfer in &mut transfers {
            transfer.frame().unwrap();
        }
    }
    assert!(checked.transfer().unwrap().records == old.records);
    wait_for_transfers(&serve, 0);
    let failed = r#"zonegen_transfers_total{zone="koeln",kind="axfr",result="failed"}"#;
    assert_eq!(serve.metric(failed), Some(10.0));
}

#[test]
fn sigterm_lets_a_transfer_finish_and_takes_no_new_one() {
    let site = large_site(PATIENT);
    let mut serve = serve(&site);
    let (mut idle, mut transfer) = (serve.client().connect(), stalled(&serve.client()));
    serve.signal(Signal::TERM);
    assert!(is_closed(&mut idle));
    let connect = || std::net::TcpStream::connect(serve.address);
    wait_for("the port to close", || connect().is_err());
    assert!(serve.is_running());
    assert_eq!(transfer.transfer().unwrap().serial(), site.serial("koeln"));
    assert_eq!(serve.exit_code(), Some(0));
}

#[test]
fn sigterm_does_not_cut_a_transfer_short_that_has_a_request_behind_it() {
    let site = large_site(PATIENT);
    let mut serve = serve(&site);
    let messages = serve.client().axfr("koeln").messages;
    let mut transfer = stalled(&serve.client());
    transfer.send(question("koeln", RecordType::SOA));
    let mark = serve.mark();
    serve.signal(Signal::TERM);
    serve.wait_for_log(mark, "waiting for running transfers");
    for number in 0..messages {
        transfer.frame().unwrap();
        // More requests come while the end of the transfer is queued in the kernel.
        if number + 16 < messages {
            transfer.send(question("koeln", RecordType::SOA));
        }
    }
    assert!(is_closed(&mut transfer));
    assert_eq!(serve.exit_code(), Some(0));
}

#[test]
fn a_stalled_transfer_does_not_hold_up_the_stop_for_ever() {
    let site = large_site(&format!("{PATIENT}\nshutdown_timeout = 1"));
    let mut serve = serve(&site);
    let _transfer = stalled(&serve.client());
    let mark = serve.mark();
    serve.stop();
    serve.wait_for_log(mark, "transfers cut off: 1");
}

#[test]
fn clients_that_stall_or_send_half_a_request_are_cut_off() {
    let site = large_site("stall_timeout = 2\nidle_timeout = 2");
    let serve = serve(&site);
    let mark = serve.mark();
    let _transfer = stalled(&serve.client());
    let (mut silent, mut half) = (serve.client().connect(), serve.client().connect());
    half.stream.write_all(&[0, 30, 1, 2, 3]).unwrap();
    assert!(is_closed(&mut silent) && is_closed(&mut half));
    serve.wait_for_log(mark, "was interrupted: timed out (stall_timeout)");
    wait_for_transfers(&serve, 0);
}

#[test]
fn idle_and_strange_connections_leave_room_for_a_secondary() {
    let site = large_site(&format!("{PATIENT}\nmax_connections = 8"));
    let serve = serve(&site);
    let mut running = stalled(&serve.client());
    let mut crowd = Vec::new();
    for source in [[127, 0, 0, 2], [127, 0, 0, 1]] {
        crowd.extend((0..40).map(|_| serve.client().from(source).connect()));
        assert_eq!(
            serve.client().axfr("cologne").serial(),
            site.serial("cologne")
        );
        assert!(serve.metric("zonegen_connections").unwrap() <= 8.0);
    }
    assert!(crowd[..70].iter_mut().all(is_closed));
    assert_eq!(running.transfer().unwrap().serial(), site.serial("koeln"));
}

#[test]
fn malformed_requests_neither_stop_the_server_nor_flood_its_log() {
    let site = super::site("", &[]);
    register(&site, 0..3);
    let serve = serve(&site);
    let socket = UdpSocket::bind(ANY_PORT).unwrap();
    let mut random = fastrand::Rng::with_seed(1035);
    for round in 0..600 {
        let mut junk = vec![0; random.usize(12..600)];
        random.fill(&mut junk);
        junk[2] &= 0x7f;
        socket.send_to(&junk, serve.address).unwrap();
        if round % 10 == 0 {
            let length = random.choice([0, 5, junk.len() as u16, u16::MAX]).unwrap();
            let framed = [&length.to_be_bytes()[..], &junk].concat();
            let _ = serve.client().connect().stream.write_all(&framed);
            assert_eq!(serve.client().serial("koeln"), Some(site.serial("koeln")));
        }
    }
    let serial = publish(&site, &serve, 3..4);
    assert_eq!(serve.client().axfr("koeln").serial(), serial);
    let log = serve.log();
    assert!(log.lines().count() < 300 && !log.contains("panicked"));
}

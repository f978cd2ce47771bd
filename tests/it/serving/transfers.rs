//! SOA, AXFR and IXFR from the running server.

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use super::{ANY_PORT, build, publish, register, serve, site};
use crate::harness::peers::{self, Client, Port, SECRET, Serve, Signal, question};
use crate::harness::{NS, wait_for};

#[test]
fn a_signed_axfr_of_many_messages_holds_the_records_of_the_zone_file() {
    let site = site("", &[]);
    register(&site, 0..400);
    let serve = serve(&site);
    let transfer = serve.client().axfr("koeln");
    assert!(transfer.messages > 2 && transfer.without_aa == 0);
    assert_eq!(transfer.serial(), site.serial("koeln"));
    let sent = transfer.zone().into_iter().map(|record| {
        let rtype = match u16::from(record.rtype) {
            63 => "ZONEMD".to_owned(),
            _ => record.rtype.to_string(),
        };
        format!("{} {} IN {rtype}", record.name, record.ttl)
    });
    let mut sent: Vec<_> = sent.collect();
    sent.sort();
    let start = |line: &String| line.split(' ').take(4).collect::<Vec<_>>().join(" ");
    let written: Vec<_> = site.zone("koeln").iter().map(start).collect();
    assert_eq!(sent, written);
}

#[test]
fn several_publications_between_two_pulls_come_as_one_ixfr_also_after_a_restart() {
    let site = site("", &[]);
    register(&site, 0..100);
    let mut serve = serve(&site);
    let first = serve.client().axfr("koeln");
    let second = publish(&site, &serve, 100..102);
    site.domains(&format!(
        "d100.koeln,serverHold,{NS},\nd0.koeln,serverHold,{NS},"
    ));
    serve.client().wait_for_serial("koeln", |s| s != second);
    let last = publish(&site, &serve, 102..103);
    for _ in 0..2 {
        serve.client().wait_for_serial("koeln", |s| s == last);
        let ixfr = serve.client().ixfr("koeln", first.serial());
        assert!(ixfr.records.iter().all(|r| r.name != "d100.koeln."));
        let mut zone = first.zone();
        ixfr.apply(&mut zone);
        assert_eq!(zone, serve.client().axfr("koeln").zone());
        assert_eq!(serve.client().ixfr("koeln", last).records.len(), 1);
        serve.restart(&site);
    }
}

#[test]
fn one_connection_carries_several_requests() {
    let site = site("", &[]);
    register(&site, 0..3);
    let serve = serve(&site);
    let mut connection = serve.client().connect();
    for zone in ["koeln", "cologne"] {
        connection.send(question(zone, RecordType::SOA));
        assert!(connection.receive().authoritative);
        connection.send(question(zone, RecordType::AXFR));
        assert_eq!(connection.transfer().unwrap().serial(), site.serial(zone));
    }
}

#[test]
fn refusals_are_logged_and_counted_without_the_secret() {
    let site = site(&format!("metrics = \"{ANY_PORT}\""), &[]);
    register(&site, 0..3);
    let serve = serve(&site);
    let plain = Client::new(serve.address);
    let with_key = |name, secret| plain.clone().with_key(name, secret);
    let elsewhere = serve.client().from([127, 0, 0, 2]);
    let mark = serve.mark();
    for (client, code, reason) in [
        (plain.clone(), ResponseCode::Refused, "key_required"),
        (elsewhere, ResponseCode::Refused, "unknown_address"),
        (with_key("x", SECRET), ResponseCode::NotAuth, "tsig_badkey"),
        (with_key("xfr", b"x"), ResponseCode::NotAuth, "tsig_badsig"),
    ] {
        assert_eq!(client.try_axfr("koeln").unwrap_err(), code);
        let series = format!("zonegen_requests_refused_total{{reason=\"{reason}\"}}");
        assert_eq!(serve.metric(&series), Some(1.0));
    }
    serve.wait_for_log(mark, "AXFR koeln: the TSIG secrets differ");
    assert!(!serve.log().contains(&site.read("keys/xfr.secret")));
    serve.client().axfr("koeln");
    let done = r#"zonegen_transfers_total{zone="koeln",kind="axfr",result="done"}"#;
    wait_for("the count", || serve.metric(done) == Some(1.0));
    wait_for("health", || serve.http("/health").0 == 200);
    assert_eq!(serve.http("/other").0, 404);
}

#[test]
fn an_ipv4_client_of_an_ipv6_socket_is_known_by_its_own_address() {
    let listen = "[::ffff:127.0.0.1]:0".parse().unwrap();
    let site = peers::site(&peers::settings(listen, "", &[]));
    register(&site, 0..3);
    let serial = serve(&site).client().axfr("koeln").serial();
    assert_eq!(serial, site.serial("koeln"));
}

#[test]
#[ignore = "needs IPv6 on the loopback interface"]
fn ipv6_serves_like_ipv4() {
    let settings = peers::settings("[::1]:0".parse().unwrap(), "", &[]);
    let site = peers::site(&settings.replace("127.0.0.1/32", "::1"));
    register(&site, 0..3);
    let serial = serve(&site).client().axfr("koeln").serial();
    assert_eq!(serial, site.serial("koeln"));
}

#[test]
fn a_new_secret_and_address_take_effect_and_bad_ones_leave_the_old() {
    let (old, new) = (Port::reserve(), Port::reserve());
    let site = peers::site(&peers::settings(old.address, "", &[]));
    register(&site, 0..3);
    let mut serve = serve(&site);

    let mark = serve.mark();
    site.write("keys/xfr.secret", "not base64!");
    serve.signal(Signal::HUP);
    serve.wait_for_log(mark, "must contain a TSIG secret");
    peers::write_secret(&site);
    let taken = std::net::TcpListener::bind(ANY_PORT).unwrap();
    let mark = serve.mark();
    site.configure(&peers::settings(taken.local_addr().unwrap(), "", &[]));
    serve.wait_for_log(mark, "cannot listen on");
    serve.client().axfr("koeln");

    site.configure(&peers::settings(new.address, "", &[]));
    site.write("keys/xfr.secret", "bmV3\r\n");
    let client = Client::new(new.address).with_key("xfr", b"new");
    client.wait_for_serial("koeln", |_| true);
    client.axfr("koeln");
    let old_key = Client::new(new.address).signed().try_axfr("koeln");
    assert_eq!(old_key.unwrap_err(), ResponseCode::NotAuth);
    let old_port = Client::new(old.address);
    wait_for("the old port to close", || {
        old_port.serial("koeln").is_none()
    });
}

#[test]
fn a_port_in_use_is_named_with_the_remedy() {
    let taken = std::net::UdpSocket::bind(ANY_PORT).unwrap();
    let address = taken.local_addr().unwrap();
    let site = peers::site(&peers::settings(address, "", &[]));
    register(&site, 0..3);
    build(&site);
    let run = site.run("serve").exits(2);
    run.says(&address.to_string()).says("change the port");
}

#[test]
fn a_zone_without_a_version_gets_servfail_and_fails_the_health_check() {
    let site = site(
        &format!("metrics = \"{ANY_PORT}\"\nfollow_store = false"),
        &[],
    );
    register(&site, 0..3);
    site.ok("build koeln");
    let serve = Serve::start(&site);
    serve.client().wait_for_serial("koeln", |_| true);
    let refusal = serve.client().try_axfr("cologne").unwrap_err();
    assert_eq!(refusal, ResponseCode::ServFail);
    let (status, problems) = serve.http("/health");
    assert!(status == 503 && problems.contains("cologne"), "{problems}");
    site.ok("build cologne");
    wait_for("health", || serve.http("/health").0 == 200);
}

//! `verify`, on zones that BIND signed.

use super::*;
use crate::harness::{DS, NS};

fn verify_at(time: &str, text: &str) -> Run {
    let site = Site::empty();
    site.write("input", text);
    site.run(&format!("verify input --now {time}"))
}

fn verify(text: &str) -> Run {
    verify_at("2026-06-01T00:00:00Z", text)
}

#[test]
fn zones_that_bind_signed_are_valid() {
    verify(NSEC)
        .exits(0)
        .says("(nsec)")
        .says("until 2027-02-01T00:00:00Z");
    verify(NSEC3).exits(0).says("(nsec3-opt-out)");
}

#[test]
fn every_type_is_read_to_the_bytes_that_bind_signed() {
    let run = verify(&[TYPES, include_str!("samples/types-signatures.zone")].concat());
    assert_eq!(run.exits(0).stderr, "");
}

#[test]
fn signatures_hold_from_their_first_second_to_their_last() {
    verify_at("2025-12-31T23:59:59Z", NSEC)
        .exits(1)
        .says("not valid before 2026-01-01");
    verify_at("2026-01-01T00:00:00Z", NSEC).exits(0);
    verify_at("2027-02-01T00:00:00Z", NSEC).exits(0);
    verify_at("2027-02-01T00:00:01Z", NSEC)
        .exits(1)
        .says("expired at 2027-02-01");
}

#[test]
fn damage_is_found_under_either_chain() {
    for zone in [NSEC, NSEC3] {
        let glue_signature =
            "ns.dom.koeln. 60 RRSIG A 15 3 60 20270201000000 20260101000000 1 koeln. AQID";
        for (text, message) in [
            (
                zone.replace("DS 51234", "DS 51235"),
                "\"dom.koeln DS\": the signature by key",
            ),
            (
                without(zone, "RRSIG DS"),
                "\"dom.koeln DS\": it has no signature",
            ),
            (
                without(&without(zone, "RRSIG DS"), "IN DS"),
                "lists [NS DS RRSIG",
            ),
            (without(zone, "DNSKEY 256"), "has no DNSKEY"),
            (without(zone, "IN DNSKEY"), "no zone key"),
            (without(zone, "IN TXT"), "the name has no such records"),
            (format!("{zone}new.koeln. NS x.\n DS {DS}\n"), "has no NSEC"),
            (
                format!("{zone}{glue_signature}\n"),
                "the zone must not sign",
            ),
            (format!("{zone}koeln. SOA a b 1 2 3 4 5\n"), "only one SOA"),
        ] {
            verify(&text).exits(1).says(message);
        }
    }
}

#[test]
fn a_broken_chain_is_found() {
    let last = |zone: &'static str| zone.lines().last().unwrap().split(' ').next().unwrap();
    verify(&without(NSEC3, &format!("{} 3600", last(NSEC3))))
        .exits(1)
        .says("but the next hash is");
    verify(&without(NSEC, "ring.koeln. 3600"))
        .exits(1)
        .says("but the next name is koeln");
    verify(&without(NSEC3, "dom.koeln. 3600"))
        .exits(1)
        .says("no name of the zone has this hash");
    verify(&without(NSEC3, " 0 IN "))
        .exits(1)
        .says("neither NSEC nor NSEC3PARAM");
    verify(&NSEC3.replace("PARAM 1 0 2", "PARAM 1 0 65535"))
        .exits(1)
        .says("2500 iterations");
}

#[test]
fn only_opt_out_lets_a_delegation_go_without_nsec3() {
    verify(&format!("{NSEC3}new.koeln. NS x.\n")).exits(0);
    verify(&NSEC3.replace("NSEC3 1 1", "NSEC3 1 0"))
        .exits(1)
        .says("ring.koeln has no NSEC3 record, and");
}

#[test]
fn a_signature_without_its_key_is_harmless_beside_a_valid_one() {
    verify(&format!(
        "{NSEC}koeln. 3600 RRSIG SOA 13 1 3600 20270201000000 20260101000000 1 koeln. AQID\n"
    ))
    .exits(0);
}

#[test]
fn what_cannot_be_checked_is_named() {
    verify(&format!("{NSEC}x PURSE a b\n"))
        .exits(2)
        .says("\"PURSE\": unknown record type");
    verify(&NSEC.replace(" 3 15 ", " 3 16 "))
        .exits(1)
        .says("algorithm 16 cannot be checked");
    verify(PLAIN).exits(1).says("nothing can be verified");
    verify(&without(NSEC, "IN SOA")).exits(2).says("no SOA");
}

#[test]
fn our_own_zones_are_valid_and_the_zonemd_guards_unsigned_records() {
    for setting in [
        "denial = \"nsec\"",
        "denial = \"nsec3\"",
        "algorithm = \"ed25519\"",
        "dnssec = false",
    ] {
        let site = Site::new(&format!("[defaults]\n{setting}"));
        site.domains(&format!("a.koeln,ok,{NS},{DS}\nb.c.koeln,ok,{NS},"));
        site.ok("build koeln");
        let json = site.ok("verify zones/koeln.zone --json").json();
        assert_eq!(
            (&json["valid"], &json["zonemd"]),
            (&true.into(), &"valid".into())
        );
        assert_eq!(site.ok("verify -q zones/koeln.zone").stdout, "");
        site.write(
            "changed",
            site.read("zones/koeln.zone")
                .replace("ns2.host", "ns3.host"),
        );
        site.run("verify -q changed")
            .exits(1)
            .says("the digest does not match");
    }
}

#[test]
#[ignore = "needs dnssec-signzone"]
fn every_algorithm_and_chain_of_dnssec_signzone_is_verified() {
    for algorithm in [
        "NSEC3RSASHA1",
        "RSASHA256",
        "RSASHA512",
        "ECDSAP256SHA256",
        "ECDSAP384SHA384",
        "ED25519",
    ] {
        let site = Site::empty();
        site.write("plain", PLAIN);
        site.tool(&format!("dnssec-keygen -a {algorithm} -f KSK koeln"))
            .exits(0);
        for chain in ["", "-3 -", "-3 AB -H 3 -A"] {
            site.tool(&format!(
                "dnssec-signzone -n 1 -S -z {chain} -o koeln -f signed plain"
            ))
            .exits(0);
            site.ok("verify signed");
            site.write(
                "signed",
                site.read("signed").replace("192.0.2.53", "192.0.2.54"),
            );
            site.run("verify signed")
                .exits(1)
                .says("does not match the records");
        }
    }
}

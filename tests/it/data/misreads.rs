//! Files that could be read as something that they are not.

use super::*;
use crate::harness::{DS, NS};

#[test]
fn a_list_of_hosts_is_read_as_hosts_or_refused() {
    for text in [
        "Host,Status,IP,Domain\nns.a.koeln,ok,192.0.2.1,a.koeln\n",
        "Host,Domain,IP,Status\nns.a.koeln,a.koeln,192.0.2.1,linked\n",
        "Domain,Host,IP\na.koeln,ns.a.koeln,192.0.2.1\n",
        "Host,IP,Status\nns.a.koeln,192.0.2.1,reachable\n",
    ] {
        assert_eq!(imported(text), [",,,,,,,,ns.a.koeln 192.0.2.1"], "{text}");
    }
    for text in [
        "Domain,Host,Status,IP\na.koeln,ns.a.koeln,ok,192.0.2.1\n",
        "Domain,Host,Status,IP\na.koeln,ns.a.koeln,serverUpdateProhibited,192.0.2.1\n",
        "Nameserver,IP,Domain\nns.a.koeln,192.0.2.1,a.koeln\n",
        "Hostname,Domain,Glue IP\nns.a.koeln,a.koeln,192.0.2.1\n",
    ] {
        refused(text).says("may be a list of hosts");
    }
    refused("Host,Status,IP,Domain\nns.a.koeln,serverHold,192.0.2.1,a.koeln\n")
        .says("only a domain");
    refused("Host,Status,IP\nns.a.koeln,serverUpdateProhibted,192.0.2.1\n").says("unknown status");

    let site = Site::new("");
    site.write(
        "in.csv",
        "domain,nameserver,ip\na.koeln,ns.a.koeln,192.0.2.1\n",
    );
    site.ok("import -q in.csv").says("may be a list of hosts");
}

#[test]
fn a_row_for_each_nameserver_is_still_a_list_of_domains() {
    let text = "domain,host\na.koeln,ns.a.koeln\na.koeln,ns.example.net\n";
    assert_eq!(
        imported(text),
        ["a.koeln,ok,ns.a.koeln ns.example.net,,,,,,"]
    );
    let text = format!("domain,host,ip,ds\na.koeln,ns.a.koeln,192.0.2.1,{DS}\n");
    assert_eq!(
        imported(text),
        [format!(
            "a.koeln,ok,ns.a.koeln,{DS},,,,,ns.a.koeln 192.0.2.1"
        )]
    );
}

#[test]
fn text_that_was_decoded_twice_is_refused() {
    for text in [
        "name,ns\nstraÃŸe.koeln,\n".to_owned(),
        "name,ns\na.koeln,ns.straÃŸe.example\n".to_owned(),
        "name,ns,registrar\na.koeln,,straÃŸe\n".to_owned(),
        format!("{PLAIN}straÃŸe NS ns.example.\n"),
        DEPOSIT
            .replace("m&#252;ller", "straße")
            .replace("UTF-8", "ISO-8859-1"),
    ] {
        refused(text).says("decoded twice");
    }
    // One byte of Windows-1252 must not spoil the UTF-8 beside it.
    refused(b"name,ns,registrar\nstra\xc3\x9fe.koeln,,b\xe4cker\n");
    refused(b"name,ns,registrar\ncr\xc3\xaape.koeln,,b\xe4cker\n").says("decoded twice");
}

#[test]
fn a_ds_in_unknown_columns_is_refused_however_it_is_written() {
    let digest = DS.rsplit(' ').next().unwrap();
    for (titles, cells) in [
        ("x", DS.to_owned()),
        ("x", format!("{DS}|{}", DS.replace("51234", "7"))),
        ("x", format!("a.koeln. 3600 IN DS {DS}")),
        ("x", DS.replace(' ', ":")),
        ("x", format!("51234 ECDSAP256SHA256 SHA-256 {digest}")),
        (
            "x",
            format!("51234 13 2 {} {}", &digest[..56], &digest[56..]),
        ),
        ("hash,tag,algo,kind", format!("{digest},51234,13,2")),
        ("DNSSEC", digest.to_owned()),
    ] {
        refused(format!("name,ns,{titles}\na.koeln,{NS},{cells}\n")).says("call that column ds");
    }
    let harmless = format!("name,ns,row_hash,id,DNSSEC\na.koeln,,{digest},2,unsigned\n");
    assert_eq!(imported(harmless), ["a.koeln,inactive,,,,,,,"]);
}

#[test]
fn a_header_with_an_absurd_number_of_columns_is_refused() {
    for filler in [",x", ",ns", ","] {
        let run = refused(format!("name,ns{}\na.koeln,\n", filler.repeat(300_000)));
        assert!(run.says("300002 columns").stderr.len() < 300);
    }
    // A spreadsheet with 1,024 columns may write them all.
    let empty = ",".repeat(1022);
    assert_eq!(
        imported(format!("name,ns{empty}\na.koeln,{empty}\n")).len(),
        1
    );
}

//! Data for which a server would reject a whole zone.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use super::*;
use crate::dns::{Name, Record, Rtype};
use crate::registry::{Domain, Host, NameserverLimits};

const RULES: ZoneRules = ZoneRules {
    nameservers: NameserverLimits { min: 1, max: 500 },
    ns_ttl: 100,
    ds_ttl: 200,
    glue_ttl: 300,
    glue: Glue::Orphan,
};

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn record(owner: &str, rtype: Rtype, rdata: &[u8]) -> Record {
    Record {
        owner: name(owner),
        rtype,
        rdata: rdata.to_vec(),
        ttl: 3600,
    }
}

/// An NS, CNAME or DNAME record.
fn pointer(owner: &str, rtype: Rtype, target: &str) -> Record {
    record(owner, rtype, name(target).wire())
}

fn template(more: &[Record]) -> Result<Template, TemplateError> {
    let host = name("ns.example");
    let soa = [host.wire(), host.wire(), &[1; 20]].concat();
    let mut records = vec![
        record("koeln", Rtype::SOA, &soa),
        pointer("koeln", Rtype::NS, "ns.example"),
    ];
    records.extend_from_slice(more);
    Template::new(&name("koeln"), &records).map_err(|(_, error)| error)
}

fn domain(text: &str, nameservers: &[&str]) -> Domain {
    Domain {
        nameservers: nameservers.iter().map(|it| name(it)).collect(),
        ..Domain::new(name(text))
    }
}

/// Builds from all domains, and checks that adding them to an empty registry gives the same.
fn build(template: &Template, domains: &[Domain], hosts: &[Host]) -> Content {
    let judged = || {
        let mut judged = DelegationsBuilder::default();
        for domain in domains {
            judged.add(domain.clone(), template, &RULES);
        }
        judged.finish()
    };
    let nothing = Tree::default();
    let whole = Draft::whole(template, &RULES, &nothing, vec![judged()]).finish(hosts.to_vec());

    let empty = Draft::whole(template, &RULES, &nothing, Vec::new()).finish(Vec::new());
    let amendment = Amendment {
        domains: &domains.iter().map(|it| it.name.clone()).collect(),
        found: judged(),
        hosts: BTreeSet::new(),
    };
    let draft = Draft::amend(template, &RULES, &empty.names, empty.glue_refs, amendment);
    let amended = draft.finish(hosts.to_vec());
    assert!(amended.names.nodes().eq(whole.names.nodes()));
    assert_eq!(amended.withheld, whole.withheld);
    whole
}

fn owners(names: &Tree) -> Vec<String> {
    names.nodes().map(|it| it.name().to_string()).collect()
}

#[test]
fn an_rrset_keeps_its_first_100_records_whatever_their_order() {
    let template = template(&[]).unwrap();
    for (count, warnings) in [(100, 0), (101, 4)] {
        let mut domain = domain("a.koeln", &[]);
        let mut host = Host {
            name: name("ns000.a.koeln"),
            addresses: Vec::new(),
        };
        for number in (0..count).rev() {
            let ds = format!("{number} 13 2 {}", "AB".repeat(32));
            domain.ds.push(ds.parse().unwrap());
            let parent = if number == 0 { "a.koeln" } else { "z.example" };
            let nameserver = name(&format!("ns{number:03}.{parent}"));
            domain.nameservers.push(nameserver);
            let v6 = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, number.into());
            host.addresses.push(IpAddr::from([192, 0, 2, number]));
            host.addresses.push(v6.into());
        }
        let content = build(&template, &[domain], &[host]);
        let below_apex = content.names.nodes().skip(1);
        let rrsets: Vec<_> = below_apex.flat_map(Node::rrsets).collect();
        let sizes: Vec<_> = rrsets.iter().map(|it| it.rdatas().count()).collect();
        assert_eq!(sizes, [100; 4]);
        assert_eq!(rrsets[1].rdatas().last().unwrap()[..2], [0, 99]);
        assert_eq!(rrsets[2].rdatas().last().unwrap(), [192, 0, 2, 99]);
        assert_eq!(content.warnings.len(), warnings);
    }
}

#[test]
fn nothing_is_published_below_a_dname() {
    let template = template(&[
        pointer("old.a.koeln", Rtype::DNAME, "new.example"),
        pointer("older.old.a.koeln", Rtype::DNAME, "new.example"),
        record("www.old.a.koeln", Rtype::A, &[192, 0, 2, 1]),
    ])
    .unwrap();
    let domains = [
        domain("a.koeln", &["ns.old.a.koeln"]),
        domain("bold.a.koeln", &["ns.example"]),
        domain("www.old.a.koeln", &["ns.example"]),
    ];
    let host = Host {
        name: name("ns.old.a.koeln"),
        addresses: vec![[192, 0, 2, 2].into()],
    };
    let content = build(&template, &domains, &[host]);
    assert_eq!(
        owners(&content.names),
        ["koeln", "a.koeln", "bold.a.koeln", "old.a.koeln"]
    );
    let [(withheld, reasons)] = &content.withheld[..] else {
        panic!("{:?}", content.withheld);
    };
    assert_eq!(*withheld, name("www.old.a.koeln"));
    assert_eq!(reasons.to_string(), "belowDname");
    assert!(content.warnings.contains(&Warning::Alias {
        domain: name("a.koeln"),
        host: name("ns.old.a.koeln"),
    }));
    assert!(content.warnings.contains(&Warning::BelowDname {
        name: name("older.old.a.koeln"),
        dname: name("old.a.koeln"),
    }));
}

/// NSD 4.6 loads an NSEC3 zone with a name of 251 characters, and crashes on one of 252.
#[test]
fn no_owner_has_over_251_characters() {
    for (length, published) in [(251, 3), (252, 0)] {
        let long = |letter: &str| {
            let labels = format!("{}.", "x".repeat(63)).repeat(3);
            format!("{labels}{}.koeln", letter.repeat(length - 3 * 64 - 6))
        };
        assert_eq!(long("a").len(), length);
        let template = template(&[record(&long("a"), Rtype::A, &[192, 0, 2, 1])]).unwrap();
        let domains = [
            domain(&long("b"), &["ns.example"]),
            domain("short.koeln", &[&long("c")]),
        ];
        let host = Host {
            name: name(&long("c")),
            addresses: vec![[192, 0, 2, 2].into()],
        };
        let content = build(&template, &domains, &[host]);
        assert_eq!(owners(&content.names).len(), 2 + published);
        let warnings = content.warnings.iter();
        let left_out = warnings.filter(|it| matches!(it, Warning::TooLong { .. }));
        assert_eq!(left_out.count(), 3 - published);
    }
}

#[test]
fn a_template_that_no_server_would_load_is_refused() {
    let delegation = pointer("a.koeln", Rtype::NS, "ns.example");
    let dname = pointer("a.koeln", Rtype::DNAME, "new.example");
    assert!(matches!(
        template(&[delegation.clone(), dname]),
        Err(TemplateError::DnameBesideNs(_))
    ));
    let short_ds = record("a.koeln", Rtype::DS, &[0, 1, 13, 2, 0xab]);
    assert!(matches!(
        template(&[delegation, short_ds]),
        Err(TemplateError::Digest(..))
    ));
    let large = |byte| record("a.koeln", Rtype(65_280), &[byte; 33_000]);
    assert!(template(&[large(1)]).is_ok());
    assert!(matches!(
        template(&[large(1), large(2)]),
        Err(TemplateError::TooLarge(..))
    ));
}

#[test]
fn an_apex_nameserver_that_depends_on_the_store_gets_a_warning() {
    let warnings = |more: Record| {
        let in_zone = pointer("koeln", Rtype::NS, "a.nic.koeln");
        template(&[in_zone, more]).unwrap().warnings
    };
    let address = record("a.nic.koeln", Rtype::A, &[192, 0, 2, 1]);
    assert_eq!(warnings(address), []);
    assert_eq!(warnings(pointer("nic.koeln", Rtype::NS, "ns.example")), []);
    let host = name("a.nic.koeln");
    assert_eq!(
        warnings(pointer("nic.koeln", Rtype::NS, "a.nic.koeln")),
        [Warning::ApexNeedsStore { host }]
    );
}

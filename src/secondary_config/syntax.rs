//! One secondary's set-up in the words of Knot, NSD and BIND.

use std::net::IpAddr;

use super::Software;
use super::setup::{ClientCertificate, SecondarySetup};
use crate::dns::Name;

impl Software {
    pub fn configuration(self, setup: &SecondarySetup<'_>) -> String {
        let (file, lines) = match self {
            Self::Knot => ("knot.conf", knot(setup)),
            Self::Nsd => ("nsd.conf", nsd(setup)),
            Self::Bind => ("named.conf", bind(setup)),
        };
        let mut heading = format!("# Include this in {file}.");
        if !setup.keys.is_empty() {
            heading += " It contains a secret: let only the server read it.";
        }
        format!("{heading}\n{}\n", lines.join("\n"))
    }
}

/// Each key's name, or one `None` without TSIG. A primary is listed once for each.
fn key_choices<'a>(setup: &SecondarySetup<'a>) -> Vec<Option<&'a Name>> {
    if setup.keys.is_empty() {
        return vec![None];
    }
    setup.keys.iter().map(|key| Some(key.name)).collect()
}

fn knot(setup: &SecondarySetup<'_>) -> Vec<String> {
    let mut lines = Vec::new();
    if !setup.keys.is_empty() {
        lines.push("\nkey:".into());
    }
    for key in &setup.keys {
        lines.push(format!("  - id: {}", key.name));
        lines.push(format!("    algorithm: {}", key.algorithm));
        lines.push(format!("    secret: {}", key.secret));
    }

    // Knot takes the addresses of one remote for one server, so each primary is its own.
    let mut remotes = Vec::new();
    lines.push("\nremote:".into());
    for &primary in &setup.primaries {
        for key in key_choices(setup) {
            let id = format!("zonegen-{}", remotes.len() + 1);
            lines.push(format!("  - id: {id}"));
            lines.push(format!("    address: {}@{}", primary.ip(), primary.port()));
            if let Some(source) = setup.transfer_source(&[primary]) {
                lines.push(format!("    via: {source}"));
            }
            if let Some(key) = key {
                lines.push(format!("    key: {key}"));
            }
            remotes.push(id);
        }
    }

    let trusted: Vec<_> = setup.trusted.iter().map(IpAddr::to_string).collect();
    let keys: Vec<_> = setup.keys.iter().map(|key| key.name.to_string()).collect();
    lines.push("\nacl:\n  - id: zonegen\n    action: [notify, transfer]".into());
    lines.push(format!("    address: [{}]", trusted.join(", ")));
    if !keys.is_empty() {
        lines.push(format!("    key: [{}]", keys.join(", ")));
    }

    lines.push("\nzone:".into());
    for zone in &setup.zones {
        lines.push(format!("  - domain: {}", zone.origin));
        lines.push(format!("    master: [{}]", remotes.join(", ")));
        lines.push("    acl: zonegen".into());
        if setup.verify_zonemd && zone.zonemd {
            lines
                .push("    # Remove the next line before you turn off `zonemd` in zonegen.".into());
            lines.push("    zonemd-verify: on".into());
        }
    }
    lines
}

fn nsd(setup: &SecondarySetup<'_>) -> Vec<String> {
    let mut lines = Vec::new();
    for key in &setup.keys {
        lines.push(format!("\nkey:\n    name: \"{}\"", key.name));
        lines.push(format!("    algorithm: {}", key.algorithm));
        lines.push(format!("    secret: \"{}\"", key.secret));
    }
    if let Some(tls) = &setup.tls {
        lines.push(format!("\nserver:\n    tls-cert-bundle: \"{}\"", tls.ca));
        lines.push("\ntls-auth:\n    name: \"zonegen\"".into());
        lines.push(format!("    auth-domain-name: \"{}\"", tls.name));
        if let Some(ClientCertificate { certificate, key }) = tls.client {
            lines.push(format!("    client-cert: \"{certificate}\""));
            lines.push(format!("    client-key: \"{key}\""));
        }
    }

    let tls = if setup.tls.is_some() { " zonegen" } else { "" };
    lines.push("\npattern:\n    name: \"zonegen\"".into());
    for key in key_choices(setup) {
        let key = key.map_or("NOKEY".into(), Name::to_string);
        for primary in &setup.primaries {
            lines.push(format!(
                "    request-xfr: {}@{} {key}{tls}",
                primary.ip(),
                primary.port()
            ));
        }
        for ip in &setup.trusted {
            lines.push(format!("    allow-notify: {ip} {key}"));
            lines.push(format!("    provide-xfr: {ip} {key}"));
        }
    }
    if let Some(source) = setup.transfer_source(&setup.primaries) {
        lines.push(format!("    outgoing-interface: {source}"));
    }

    for zone in &setup.zones {
        lines.push(format!("\nzone:\n    name: \"{}\"", zone.origin));
        lines.push(format!("    zonefile: \"{}.zone\"", zone.file_stem()));
        lines.push("    include-pattern: \"zonegen\"".into());
    }
    lines
}

fn bind(setup: &SecondarySetup<'_>) -> Vec<String> {
    let mut lines = Vec::new();
    for key in &setup.keys {
        lines.push(format!("\nkey \"{}\" {{", key.name));
        lines.push(format!("    algorithm {};", key.algorithm));
        lines.push(format!("    secret \"{}\";\n}};", key.secret));
    }
    if let Some(tls) = &setup.tls {
        lines.push("\ntls zonegen {\n    protocols { TLSv1.3; };".into());
        lines.push(format!("    remote-hostname \"{}\";", tls.name));
        lines.push(format!("    ca-file \"{}\";", tls.ca));
        if let Some(ClientCertificate { certificate, key }) = tls.client {
            lines.push(format!("    cert-file \"{certificate}\";"));
            lines.push(format!("    key-file \"{key}\";"));
        }
        lines.push("};".into());
    }

    let tls = if setup.tls.is_some() {
        " tls zonegen"
    } else {
        ""
    };
    lines.push("\nprimaries zonegen {".into());
    for primary in &setup.primaries {
        for key in key_choices(setup) {
            let key = key.map_or(String::new(), |key| format!(" key \"{key}\""));
            lines.push(format!(
                "    {} port {}{key}{tls};",
                primary.ip(),
                primary.port()
            ));
        }
    }
    lines.push("};".into());

    let trusted: Vec<_> = setup.trusted.iter().map(|ip| format!("{ip};")).collect();
    let trusted = trusted.join(" ");
    lines.push("\nacl zonegen-primary {".into());
    if setup.keys.is_empty() {
        lines.push(format!("    {trusted}"));
    } else {
        // BIND has no "and": first reject every other address, then accept the keys.
        lines.push(format!("    !{{ !{{ {trusted} }}; any; }};"));
        for key in &setup.keys {
            lines.push(format!("    key \"{}\";", key.name));
        }
    }
    lines.push("};".into());

    lines.push(
        "\n# Before BIND 9.18.28, remove max-records-per-type and max-types-per-name.".into(),
    );
    for zone in &setup.zones {
        lines.push(format!("\nzone \"{}\" {{", zone.origin));
        lines.push("    type secondary;\n    primaries { zonegen; };".into());
        lines.push(format!("    file \"{}.db\";", zone.file_stem()));
        match setup.transfer_source(&setup.primaries) {
            Some(IpAddr::V4(source)) => lines.push(format!("    transfer-source {source};")),
            Some(IpAddr::V6(source)) => lines.push(format!("    transfer-source-v6 {source};")),
            None => {}
        }
        lines.push("    allow-notify { zonegen-primary; };".into());
        // By default BIND 9.18 lets anyone transfer.
        lines.push("    allow-transfer { zonegen-primary; };".into());
        // Each of these checks lets one domain's records make BIND reject the whole zone.
        lines.push("    check-names ignore;".into());
        lines.push("    max-records-per-type 0;".into());
        lines.push("    max-types-per-name 0;".into());
        // By default BIND would NOTIFY the whole NS set, which zonegen's list replaces.
        lines.push("    notify explicit;\n};".into());
    }
    lines
}

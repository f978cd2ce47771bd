//! Transfers over TLS (RFC 9103).

use std::net::SocketAddr;

use super::interop::assert_follows;
use super::{ANY_PORT, publish, register, serve};
use crate::harness::peers::{self, Port, Secondary, Software};
use crate::harness::{Site, wait_for};

fn table(listen: SocketAddr) -> String {
    format!(
        "[serve.tls]\nlisten = [\"{listen}\"]\n\
         certificate_file = \"primary.pem\"\nkey_file = \"primary.key\"\n"
    )
}

/// Makes `NAME.pem` and `NAME.key` for `NAME.example`, signed by `ca` or else by itself.
fn certificate(site: &Site, name: &str, ca: Option<&str>) {
    let mut line = format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2 \
         -subj /CN={name} -keyout {name}.key -out {name}.pem"
    );
    if let Some(ca) = ca {
        line += &format!(
            " -CA {ca}.pem -CAkey {ca}.key -addext basicConstraints=CA:FALSE \
             -addext subjectAltName=DNS:{name}.example"
        );
    }
    site.tool(&line).exits(0);
}

fn site_with_certificates(settings: &str) -> Site {
    let site = peers::site(settings);
    certificate(&site, "ca", None);
    certificate(&site, "primary", Some("ca"));
    certificate(&site, "secondary", Some("ca"));
    register(&site, 0..400);
    site
}

fn follows_over_tls(software: Software) {
    let (own, theirs) = (Port::reserve(), Port::reserve());
    let tls = table(own.address) + "client_ca_file = \"ca.pem\"";
    // A secondary that hangs in the last message is not rescued by the connection's end.
    let tls = format!("idle_timeout = \"1h\"\n{tls}");
    let settings = peers::settings(ANY_PORT.parse().unwrap(), &tls, &[theirs.address]);
    let site = site_with_certificates(&(settings + "tls = true"));
    let serve = serve(&site);
    let root = site.root().display();
    let options = format!(
        "--tls-name primary.example --tls-ca {root}/ca.pem \
         --tls-certificate {root}/secondary.pem --tls-key {root}/secondary.key"
    );
    // It is told only the TLS port.
    let secondary = Secondary::start_with(software, &site, theirs.address, &options);
    // NSD 4.6 shows no certificate on its first connection, and is slow to try again unasked.
    wait_for("both zones", || {
        site.run("notify");
        ["koeln", "cologne"]
            .iter()
            .all(|zone| secondary.client().serial(zone).is_some())
    });
    assert_follows(&secondary, &serve);
    let mark = serve.mark();
    publish(&site, &serve, 400..401);
    assert_follows(&secondary, &serve);
    serve.wait_for_log(mark, "sent IXFR");
}

#[test]
#[ignore = "needs named and openssl"]
fn bind_follows_over_tls_with_a_client_certificate() {
    follows_over_tls(Software::Bind);
}

#[test]
#[ignore = "needs nsd and openssl"]
fn nsd_follows_over_tls_with_a_client_certificate() {
    follows_over_tls(Software::Nsd);
}

#[test]
#[ignore = "needs kdig and openssl"]
fn a_client_certificate_is_needed_only_once_an_authority_is_set() {
    let port = Port::reserve();
    let settings = |more: &str| {
        let tls = table(port.address) + more;
        let open = "[[secondary]]\nnetwork = \"127.0.0.1\"\ntls = true";
        peers::settings(ANY_PORT.parse().unwrap(), &tls, &[]) + open
    };
    let site = site_with_certificates(&settings(""));
    certificate(&site, "other", None);
    certificate(&site, "stranger", Some("other"));
    let serve = serve(&site);
    let gets_zone = |port: u16, options: &str| {
        let run = site.tool(&format!("kdig @127.0.0.1 -p {port} {options} koeln AXFR"));
        run.stdout.contains("d399.koeln.")
    };
    let over_tls = |own: Option<&str>| {
        let own = own.map(|name| format!("+tls-certfile={name}.pem +tls-keyfile={name}.key"));
        let server = "+tls-ca=ca.pem +tls-hostname=primary.example";
        let options = format!("{server} {}", own.unwrap_or_default());
        gets_zone(port.address.port(), &options)
    };
    assert!(over_tls(None));
    let mark = serve.mark();
    assert!(!gets_zone(serve.address.port(), ""));
    serve.wait_for_log(mark, "only over TLS");

    site.configure(&settings("client_ca_file = \"ca.pem\""));
    wait_for("the new settings", || !over_tls(None));
    assert!(!over_tls(Some("stranger")));
    assert!(over_tls(Some("secondary")));
    let old_version = format!(
        "openssl s_client -tls1_2 -connect {} -cert secondary.pem -key secondary.key",
        port.address
    );
    site.tool(&old_version).exits(1);
}

#[test]
fn a_certificate_that_is_missing_or_no_pem_is_named() {
    let listen = ANY_PORT.parse().unwrap();
    let site = peers::site(&peers::settings(listen, &table(listen), &[]));
    register(&site, 0..3);
    site.run("serve").exits(2).says("there is no primary.pem");
    site.write("primary.pem", "text");
    let run = site.run("serve").exits(2);
    run.says("primary.pem contains no certificate");
}

//! An `axfr://` source stands wherever a zone file is read.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use data_encoding::BASE64;

use super::{Primary, rows};
use crate::harness::Site;
use crate::harness::peers::{self, Port, SECRET};

const KEY_TABLE: &str = "[[tsig]]\nname = \"xfr\"\nsecret_file = \"keys/xfr.secret\"\n";

fn write_key_file(site: &Site, secret: &[u8]) {
    let secret = BASE64.encode(secret);
    let text = format!("key \"xfr\" {{\n\talgorithm hmac-sha256;\n\tsecret \"{secret}\";\n}};\n");
    site.write("xfr.key", text);
}

/// Passes one request to `server`, and only the first `bytes` of its response back.
fn cutting_relay(server: SocketAddr, bytes: u64) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let (mut client, _) = listener.accept().unwrap();
        let mut length = [0; 2];
        client.read_exact(&mut length).unwrap();
        let mut request = vec![0; u16::from_be_bytes(length).into()];
        client.read_exact(&mut request).unwrap();
        let mut server = TcpStream::connect(server).unwrap();
        server.write_all(&[&length[..], &request].concat()).unwrap();
        std::io::copy(&mut server.take(bytes), &mut client).unwrap();
    });
    address
}

#[test]
fn init_diff_and_verify_transfer_with_a_key_file_and_no_settings() {
    let primary = Primary::start(600);
    assert!(primary.serve.client().axfr("koeln").messages > 1);
    let url = primary.url();
    let site = Site::empty();
    write_key_file(&site, SECRET);
    site.write("koeln.zone", primary.site.read("zones/koeln.zone"));

    // The ZONEMD covers every byte of every record.
    let verified = site.ok(&format!("verify {url} --tsig-file xfr.key --json"));
    assert_eq!(verified.json()["zonemd"], "valid");
    // The file's only key needs no name.
    let unnamed = url.replace("xfr@", "");
    site.ok(&format!(
        "diff --files koeln.zone {unnamed} --tsig-file xfr.key"
    ));
    let taken = site.ok(&format!("init --from {url} --tsig-file xfr.key --json"));
    assert_eq!(taken.json()["imported"]["domains"], 600);
    site.ok(&format!(
        "diff koeln --against {url} --tsig-file xfr.key --ignore dnssec"
    ));
}

#[test]
fn import_takes_the_key_from_the_settings_and_nothing_from_a_cut_off_transfer() {
    let primary = Primary::start(600);
    let site = peers::site(KEY_TABLE);
    site.domains(&rows(700));
    let export = || site.ok("export koeln --format csv").stdout;
    let before = export();
    for (bytes, message) in [(0, "without an answer"), (20_000, "cut off after")] {
        let relay = cutting_relay(primary.serve.address, bytes);
        site.run(&format!("import --replace axfr://xfr@{relay}/koeln"))
            .exits(2)
            .says(&format!("axfr://xfr@{relay}/koeln"))
            .says(message);
        assert_eq!(export(), before);
    }
    site.ok(&format!("import --replace {}", primary.url()));
    assert!(export().contains("d599.koeln") && !export().contains("d600.koeln"));
}

#[test]
fn a_transfer_that_fails_says_why_and_shows_no_secret() {
    let primary = Primary::start(3);
    let server = primary.serve.address;
    let closed = Port::reserve();
    let site = peers::site(KEY_TABLE);
    write_key_file(&site, b"another secret");
    for (arguments, message) in [
        (format!("axfr://{server}/koeln"), "REFUSED"),
        (format!("axfr://xfr@{server}/bonn"), "NOTAUTH"),
        (
            format!("axfr://xfr@{server}/koeln --tsig-file xfr.key"),
            "secrets differ",
        ),
        (
            format!("axfr://xfr@{server}/koeln --tsig-file zonegen.toml"),
            "not a key file",
        ),
        (
            format!("axfr://c2VjcmV0@{server}/koeln"),
            "the keys are xfr",
        ),
        (
            format!("axfr://xfr:c2VjcmV0@{server}/koeln"),
            "only the name",
        ),
        (format!("axfr://xfr@{server}"), "the zone is missing"),
        (
            format!("axfr://{}/koeln", closed.address),
            "nothing listens",
        ),
        (
            "koeln.zone --tsig-file xfr.key".to_owned(),
            "needs a source like",
        ),
    ] {
        let run = site
            .run(&format!("verify {arguments}"))
            .exits(2)
            .says(message);
        assert!(!run.stderr.to_lowercase().contains("c2vjcmv0"), "{run:?}");
    }
}

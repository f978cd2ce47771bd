//! The page on import and export.

use super::{Reader, published};
use crate::harness::peers::{self, Serve};
use crate::harness::{NS, Site};

const PAGE: &str = include_str!("../../../docs/import.md");
const DEPOSIT: &str = include_str!("../data/samples/deposit.xml");

/// Follows [`DEPOSIT`], and deletes one of its domains (RFC 8909 §5).
const DIFFERENTIAL: &str = r#"<deposit xmlns="urn:ietf:params:xml:ns:rde-1.0"
    xmlns:d="urn:ietf:params:xml:ns:rdeDomain-1.0" type="DIFF" id="2" prevId="1">
  <watermark>2027-01-04T00:00:00Z</watermark>
  <deletes><d:delete><d:name>ring.koeln</d:name></d:delete></deletes>
</deposit>
"#;

#[test]
fn files_are_imported_and_exported() {
    let mut reader = Reader::new(PAGE, published(1));
    for name in ["domains.csv", "hosts.csv"] {
        let text = reader.page.take("CSV", "csv").join("\n") + "\n";
        reader.site.write(name, text);
    }
    reader.ok("Import").says("phishing.koeln");
    reader.site.ok("diff");
    reader.ok("Import");
    reader.exits("Import", &[1, 0]);
    assert!(reader.publishes("xn--mller-kva.koeln"));
    assert!(!reader.publishes("dom.koeln") && !reader.publishes("phishing.koeln"));

    // The line for cron keeps a hold that the files do not have.
    let hold = "domain update müller.koeln --add-status serverHold";
    reader.site.ok(hold);
    reader.ok("Import");
    reader.site.ok("explain müller.koeln").says("serverHold");

    reader.ok("Export");
    reader.site.ok("verify koeln.zone.gz");
    assert!(reader.site.read("koeln.csv").contains("dom.koeln"));
    assert!(reader.site.read("hosts.csv").contains("2001:db8::2"));

    let listen = "127.0.0.1:0".parse().unwrap();
    let open = "[[secondary]]\nnetwork = \"127.0.0.1\"\n";
    let primary = Site::on_sqlite(&(peers::settings(listen, "", &[]) + open));
    peers::write_secret(&primary);
    primary.domains(&format!("served.koeln,ok,{NS},"));
    let serve = Serve::start(&primary);
    serve.client().wait_for_serial("koeln", |_| true);
    reader.page.replace("192.0.2.10", serve.address);
    reader.site.write("full.xml", DEPOSIT);
    reader.site.write("diff.xml", DIFFERENTIAL);
    reader.ok("Import");
    reader.site.ok("domain show served.koeln");
    reader.site.ok("domain show dom.koeln").says("a&b");
    reader.site.run("domain show ring.koeln").exits(3);
    reader.page.assert_all_taken();
}

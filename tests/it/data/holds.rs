//! An import loses no hold unnoticed, and no more of the store than it must.

use crate::harness::{NS, Site};

fn import(site: &Site, flags: &str, text: &str) -> crate::harness::Run {
    site.write("input.csv", text);
    site.run(&format!("import {flags} input.csv"))
}

fn reasons(site: &Site, name: &str) -> serde_json::Value {
    site.ok(&format!("explain {name} --json")).json()["reasons"].clone()
}

#[test]
fn a_hold_is_read_or_refused_wherever_it_stands() {
    let site = Site::new("");
    let second_column = format!("name,status,nameservers,Lock\na.koeln,ok,{NS},serverHold\n");
    import(&site, "", &second_column)
        .exits(2)
        .says("serverHold");
    for text in [
        format!("name,status,nameservers\na.koeln,https://icann.org/epp#serverHold,{NS}\n"),
        "domain,status,host,ip\na.koeln,serverHold,ns1.a.koeln,192.0.2.1\n".to_owned(),
    ] {
        site.domains(&format!("a.koeln,ok,{NS},"));
        import(&site, "", &text).exits(0);
        assert_eq!(reasons(&site, "a.koeln")[0], "serverHold");
    }
}

#[test]
fn a_lifted_hold_earns_a_warning_and_like_a_removal_a_line_of_history() {
    let site = Site::new("");
    site.domains(&format!("a.koeln,serverHold,{NS},\nb.koeln,ok,{NS},"));
    let plain = format!("name,nameservers\na.koeln,{NS}\n");
    import(&site, "--replace", &plain)
        .exits(0)
        .says("the hold of a.koeln, so the hold is lifted");
    site.ok("domain history a.koeln")
        .says("statuses [serverHold] became []");
    site.ok("domain history b.koeln")
        .says("removed from the store");
}

#[test]
fn replacing_one_zone_leaves_the_hosts_of_another() {
    let site = Site::new("");
    site.hosts("ns1.k.cologne,192.0.2.1");
    import(
        &site,
        "--replace",
        "domain,nameserver,ip\nq.koeln,ns1.q.cologne,192.0.2.3\n",
    )
    .exits(0);
    site.ok("host show ns1.k.cologne").says("192.0.2.1");
}

#[test]
fn importing_an_export_leaves_the_timers_running() {
    let site = Site::new("");
    site.ok("domain create a.koeln --ns ns2.example --ns ns1.example --registrar alpha --now 2027-01-01");
    import(&site, "", &site.ok("export koeln --format csv").stdout).exits(0);
    let later = site
        .ok("domain show a.koeln --json --now 2027-06-01")
        .json();
    assert_eq!(later["status"], serde_json::json!(["ok"]));
}

#[test]
fn a_renewal_that_an_import_undoes_is_charged_once() {
    let site = Site::new("");
    for _ in 0..2 {
        let text = format!("name,nameservers,registrar,expires\na.koeln,{NS},alpha,2027-01-01\n");
        import(&site, "", &text).exits(0);
        site.ok("tick --now 2027-01-02");
    }
    let history = site
        .ok("domain history a.koeln --json --now 2027-01-02")
        .stdout;
    assert_eq!(history.matches("\"charge\"").count(), 1, "{history}");
}

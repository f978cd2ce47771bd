//! Policies as files, chosen per zone.

use super::*;

#[test]
fn each_zone_has_its_own_policy_and_koeln_is_the_default() {
    let r = Registry::new("koeln");
    r.site.configure("");
    let settings = r.site.read("zonegen.toml");
    let own = "[zone.cologne]\npolicy = \"citic\"";
    let settings = settings.replace("[zone.cologne]", own);
    r.site.write("zonegen.toml", settings);
    r.create("dom.cologne").create("dom.koeln");
    let status = &r.json("domain show dom.cologne")["status"];
    assert_eq!(words(status), "pendingCreate");
    // Only koeln charges for a transfer when it is requested.
    r.day(100).ok("beta", REQUEST);
    r.billed(&["charge alpha create 1", "charge beta transfer 1"]);
}

#[test]
fn every_built_in_policy_can_be_copied_and_changed() {
    let names = words(&Site::empty().ok("policy --json").json()["policies"]);
    assert_eq!(names, "koeln afilias reviewed top citic");
    for name in names.split(' ') {
        let r = Registry::changed(name, &[("add = \"5d\"", "add = \"1d12h\"")]);
        r.ok("alpha", "create dom.koeln --pending");
        r.ok(STAFF, "approve dom.koeln");
        r.day(1)
            .is("serverTransferProhibited inactive", "addPeriod");
        r.day(2).is("serverTransferProhibited inactive", "");
    }
}

#[test]
fn waits_of_zero_are_skipped() {
    let r = Registry::changed("koeln", &[("\"5d\"", "\"0s\""), ("\"30d\"", "\"0s\"")]);
    r.create("dom.koeln").is("serverTransferProhibited", "");
    r.ok("alpha", "delete dom.koeln").is_free();
}

#[test]
fn a_faulty_policy_is_refused_with_its_file_and_line() {
    let faults = [
        (
            "redemption = \"30d\"",
            "redemtion = \"30d\"",
            "did you mean `redemption`",
        ),
        (
            "lock = \"60d\"",
            "lock = \"-1d\"",
            "\"-1d\" is not a length of time",
        ),
        ("max_years = 10", "max_years = 0", "from 1 to 99, not 0"),
        ("min_years = 1", "min_years = 11", "to max_years, not 11"),
        (
            "reserved = []",
            "reserved = [\"nic.koeln\"]",
            "without the zone",
        ),
        (
            "locks = []",
            "locks = [\"clientHold\"]",
            "serverUpdateProhibited",
        ),
        ("format = 1", "format = 2\nnew = true", "upgrade zonegen"),
    ];
    let text = Site::empty().ok("policy koeln").stdout;
    for (good, bad, message) in faults {
        let line = 1 + text.lines().position(|line| line == good).unwrap();
        let r = Registry::changed("koeln", &[(good, bad)]);
        let run = r.run(STAFF, "domain create dom.koeln").exits(2);
        run.says(&format!("policy.toml:{line}:")).says(message);
    }
    let run = Registry::new("kolen").run(STAFF, "tick").exits(2);
    run.says("one of koeln, afilias, reviewed, top, citic");
}

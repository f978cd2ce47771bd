//! `init`, `init --from`, `demo`, and what is printed for shells and `man`.

use serde_json::json;

use super::*;
use crate::harness::{DS, test_data};

#[test]
fn init_writes_settings_that_work_and_never_overwrites() {
    let site = Site::empty();
    site.write(
        "templates/cologne.zone",
        "@ 60 SOA a. b. 1 1 1 1 1\n@ NS ns.example.\n",
    );
    site.ok("init");
    site.domains(&plain(1));
    site.ok("build");
    assert!(
        site.zone("cologne")
            .contains("cologne. 60 IN NS ns.example.")
    );
    site.run("init").exits(3).says("exists already");
}

#[test]
fn the_demo_has_the_real_size_and_every_reason_and_is_safe_to_repeat() {
    let site = Site::empty();
    let zones = &site.ok("demo --json").json()["zones"];
    for (zone, size) in zones.as_array().unwrap().iter().zip([18_000, 4_000]) {
        assert_eq!(
            zone["published"].as_u64().unwrap() + zone["withheld"].as_u64().unwrap(),
            size
        );
        assert_eq!(zone["withheld_by_reason"].as_object().unwrap().len(), 7);
        assert_eq!(zone["warnings"], json!([]));
    }
    assert_eq!(under(&site, "rheinhosting.koeln").len(), 6);
    assert_eq!(site.ok("status --json").json()["problems"], json!([]));
    site.ok("domain update müller.koeln --add-status serverHold");
    site.ok("demo")
        .says("- müller.koeln  serverHold")
        .says("cologne: unchanged")
        .says("Try next");
    site.ok("domain create mine.koeln --ns ns1.example --ns ns2.example");
    let zone = &site.ok("demo --domains 110 --json").json()["zones"][0];
    assert_eq!(
        zone["published"].as_u64().unwrap() + zone["withheld"].as_u64().unwrap(),
        91
    );
    site.ok("demo").says("koeln: unchanged");
    site.ok("check");
    site.ok("verify zones/koeln.zone");
}

#[test]
fn the_demo_leaves_a_real_store_and_real_zones_alone() {
    let site = Site::on_sqlite("");
    site.domains(&plain(1));
    site.ok("build");
    for gone in [None, Some("zonegen.toml"), Some("registry.db")] {
        gone.into_iter()
            .for_each(|name| std::fs::remove_file(site.path(name)).unwrap());
        let before = stamps(site.root());
        site.run("demo").exits(3).says("did not make");
        assert_eq!(stamps(site.root()), before);
    }
}

#[test]
fn init_from_takes_over_a_zone_and_reports_what_will_differ() {
    let site = Site::empty();
    let kept = format!(
        "koeln. 900 IN NS a.nic.koeln.\nkoeln. 900 IN MX 10 mail.example.\na.nic.koeln. 900 IN A 192.0.2.53\n\
         a.koeln. 3600 IN NS ns.a.koeln.\na.koeln. 3600 IN NS ns.gone.koeln.\na.koeln. 600 IN DS {DS}\n\
         ns.a.koeln. 7200 IN A 192.0.2.1\nns.gone.koeln. 7200 IN A 192.0.2.2\n"
    );
    let dropped = format!("lame.koeln. 3600 IN NS ns.example.\nstray.koeln. 600 IN DS {DS}\n");
    // BIND's note on a key is of no use to another signer.
    let dropped = dropped + "koeln. 0 IN TYPE65534 \\# 5 0D30390001\n";
    site.write(
        "old.zone",
        format!("koeln. 900 IN SOA a.nic.koeln. h.example. 2023159809 1 2 3 4\n{kept}{dropped}"),
    );
    site.ok("init --from old.zone")
        .says("- lame.koeln  tooFewNameservers")
        .says("stray.koeln has a DS but no NS");
    assert!(!site.path("zones").exists());
    site.ok("build");
    assert_eq!(site.serial("koeln"), 2_023_159_810);
    assert_eq!(content(site.zone("koeln")), lines(&kept).collect());
}

#[test]
fn init_from_a_signed_zone_makes_no_keys_unasked() {
    let old = built(
        "[defaults]\ndenial = \"nsec3\"\nalgorithm = \"ed25519\"\nserial = \"date\"",
        &plain(3),
    );
    let site = Site::empty();
    site.write("old.zone", old.read("zones/koeln.zone"));
    site.ok("init --from old.zone")
        .says("no changes")
        .says("zonegen keys import koeln");
    site.run("build").exits(3).says("keys import");
    assert!(!site.path("zones/koeln.zone").exists() && !site.path("keys/koeln").exists());
    site.write(
        "zonegen.toml",
        site.read("zonegen.toml").replace("generate = false\n", ""),
    );
    site.ok("build");
    assert_eq!(content(site.zone("koeln")), content(old.zone("koeln")));
    assert_eq!(field(&of_type(&site, "DNSKEY")[0], 6), "15");
    assert_eq!(
        site.serial("koeln") / 1_000_000,
        old.serial("koeln") / 1_000_000
    );
}

#[test]
fn init_from_a_bad_file_leaves_nothing() {
    let site = Site::empty();
    site.write("old.zone", "koeln. 60 SOA a. b. 1 1 1 1 1\nkoeln. NS a.example.\nx.koeln. NS a.example.\nx.koeln. DS 1 13 2 AB\n");
    site.run("init --from old.zone").exits(2).says("old.zone:4");
    assert_eq!(stamps(site.root()).len(), 1);
}

#[test]
#[ignore = "needs the public test data"]
fn init_from_reproduces_the_real_root_zone() {
    let (site, original) = (Site::empty(), test_data("root/root-2018022202.zone"));
    let original = original.to_str().unwrap();
    site.run_args(&["init", "--from", original])
        .exits(0)
        .says("no changes");
    site.write(
        "zonegen.toml",
        site.read("zonegen.toml").replace("generate = false\n", ""),
    );
    site.write(
        "zonegen.toml",
        site.read("zonegen.toml")
            .replace("\"rsasha256\"", "\"ed25519\""),
    );
    site.ok("build");
    let zone = &site
        .run_args(&["diff", "--json", "--files", original, "zones/root.zone"])
        .json()["zones"][0];
    assert_eq!(zone["changes"], json!([]));
    assert_eq!(
        zone["other"],
        json!({"added_records": [], "removed_records": []})
    );
}

#[test]
fn every_command_has_examples_completions_and_a_man_page() {
    let site = Site::empty();
    let help = site.ok("--help").stdout;
    let listed = help
        .lines()
        .skip_while(|line| !line.ends_with(" commands:"))
        .take_while(|line| *line != "Options:")
        .filter(|line| line.starts_with("  "));
    let commands = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    let commands: Vec<_> = commands.filter(|&command| command != "help").collect();
    assert!(commands.len() > 20, "{commands:?}");
    let completions = site.ok("completions bash").stdout;
    site.ok("man pages");
    for command in commands {
        site.ok(&format!("{command} --help")).says("Examples:");
        assert!(completions.contains(command));
        assert!(
            site.read(&format!("pages/zonegen-{command}.1"))
                .contains(".SH SYNOPSIS")
        );
    }
}

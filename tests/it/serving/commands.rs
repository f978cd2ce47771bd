//! `tsig`, `secondary-config` and the settings behind them.

use std::os::unix::fs::PermissionsExt;

use super::register;
use crate::harness::Site;
use crate::harness::peers::{self, Mock};

const KEY: &str = "[[tsig]]\nname = \"xfr\"\nsecret_file = \"keys/xfr.secret\"\n";

#[test]
fn tsig_makes_the_private_secret_that_the_settings_name_and_never_replaces_it() {
    let site = Site::new(&format!("{KEY}algorithm = \"hmac-sha512\""));
    site.run("serve").exits(2).says("`zonegen tsig xfr`");
    let run = site.ok("tsig --json");
    assert_eq!(run.json()["keys"][0]["created"], true);
    let secret = site.read("keys/xfr.secret");
    let bytes = data_encoding::BASE64.decode(secret.trim().as_bytes());
    assert_eq!(bytes.unwrap().len(), 64);
    assert!(!run.stdout.contains(secret.trim()));
    let metadata = site.path("keys/xfr.secret").metadata().unwrap();
    assert_eq!(metadata.permissions().mode() & 0o777, 0o600);
    site.ok("tsig XFR").says("kept");
    assert_eq!(site.read("keys/xfr.secret"), secret);
}

#[test]
fn the_tables_that_tsig_prints_for_a_new_key_are_good_settings() {
    let site = Site::new("");
    site.run("tsig").exits(2);
    site.run("secondary-config knot").exits(3);
    let printed = site.ok("tsig new.example").stdout;
    site.configure(&printed[printed.find("[[tsig]]").unwrap()..]);
    let secret = site.read("keys/new.example.secret");
    let run = site.ok("secondary-config knot -q");
    run.says(secret.trim()).says("127.0.0.1@5300");
}

#[test]
fn a_missing_secret_fails_the_notify_but_not_the_publication() {
    let mock = Mock::start();
    let listen = super::ANY_PORT.parse().unwrap();
    let site = Site::new(&peers::settings(listen, "", &[mock.address]));
    register(&site, 0..3);
    site.run("build").exits(4).says("`zonegen tsig xfr`");
    site.run("check").exits(1).says("keys/xfr.secret");
    assert!(site.read("zones/koeln.zone").contains("d2.koeln."));
}

#[test]
fn secondary_config_asks_for_what_the_settings_cannot_tell() {
    let site = peers::site(&format!(
        "[serve]\nlisten = [\"127.0.0.1:5300\", \"192.0.2.1\"]\n{KEY}\
         [[secondary]]\naddress = \"192.0.2.53\"\nzones = [\"koeln\"]\n\
         [[secondary]]\naddress = \"2001:db8::53@5353\"\ntsig = \"xfr\"\n\
         [[secondary]]\nnetwork = \"198.51.100.0/24\""
    ));
    let run = |rest: &str| site.run(&format!("secondary-config nsd {rest}"));
    run("").exits(2).says("192.0.2.53:53, [2001:db8::53]:5353");
    run("203.0.113.1").exits(3);
    let one_zone = run("192.0.2.53").exits(0).says("192.0.2.1@53 NOKEY");
    assert!(!one_zone.stdout.contains("cologne"));
    run("198.51.100.7").exits(0).says("cologne");
    run("2001:db8::53").exits(2).says("--primary");
    let given = run("2001:db8::53 --primary [2001:db8::1]:54").exits(0);
    given.says("2001:db8::1@54 xfr");
}

#[test]
fn secondary_config_warns_of_knots_zonemd_check_with_nsec3() {
    let print = |denial: &str| {
        let site = peers::site(&format!(
            "[defaults]\ndenial = \"{denial}\"\n[[secondary]]\naddress = \"127.0.0.1@5353\""
        ));
        site.ok("secondary-config knot --verify-zonemd").stderr
    };
    assert!(print("nsec3").contains("leave the option out"));
    assert!(!print("nsec").contains("leave the option out"));
}

#[test]
fn a_bad_setting_is_named_with_its_line() {
    let secondary = |rest: &str| format!("[[secondary]]\naddress = \"127.0.0.1:1\"\n{rest}");
    for (settings, line, words) in [
        (secondary("tsig = \"nope\""), 3, "no [[tsig]] table"),
        (secondary("zones = [\"bonn\"]"), 3, "bonn"),
        (secondary("tls = true"), 3, "[serve.tls]"),
        (secondary("source = \"::1\""), 3, "cannot reach"),
        (secondary("network = \"::1/128\""), 3, "either"),
        (secondary("tsgi = \"xfr\""), 3, "did you mean `tsig`"),
        (secondary(&secondary("")), 4, "appears twice"),
        (
            "[[secondary]]\naddress = \"ns.example\"".into(),
            2,
            "not an IP",
        ),
        ("[[secondary]]\naddress = \"0.0.0.0\"".into(), 2, "network"),
        (
            "[[secondary]]\nnetwork = \"::/129\"".into(),
            2,
            "not a network",
        ),
        ("[serve]\nidle_timeout = 0".into(), 2, "at least 1"),
        (format!("{KEY}algorithm = \"hmac-md5\""), 4, "hmac-sha256"),
        (KEY.repeat(2), 5, "appears twice"),
    ] {
        let run = Site::new(&settings).run("secondary-config nsd").exits(2);
        run.says(&format!("zonegen.toml:{line}: ")).says(words);
    }
}

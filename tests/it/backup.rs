//! `backup` and `restore`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};

use crate::harness::peers::{self, Port, Secondary, Serve, Software};
use crate::harness::{NS, Site, wait_for};
use crate::postgres::cluster::Cluster;
use crate::publishing::{plain, stamps};
use crate::serving::interop::{assert_follows, transfers};

/// What must be the same after a move.
const QUESTIONS: [&str; 7] = [
    "log",
    "keys list",
    "domain list",
    "domain show moving.koeln",
    "domain history deleted.koeln",
    "host show ns.moving.koeln",
    "explain d1.koeln",
];

/// Gives the site timers, auth info, a hold, a rollover under way and a frozen zone.
fn fill(site: &Site) {
    site.domains(&plain(300));
    for line in [
        "domain create moving.koeln --registrar alpha --auth-info secret-Pw1",
        "host set ns.moving.koeln --address 192.0.2.1 --registrar alpha",
        "domain create deleted.koeln --registrar alpha --now 2026-01-01T00:00:00Z",
        "domain delete deleted.koeln --registrar alpha",
        "build",
        "domain update d1.koeln --add-status serverHold",
        "build",
        "keys roll koeln zsk",
        "freeze cologne --reason audit",
    ] {
        site.ok(line);
    }
}

fn answers(site: &Site) -> Vec<Value> {
    let ask = |question| site.ok(&format!("{question} --json")).json();
    QUESTIONS.map(ask).into()
}

/// A filled site, and the path of its backup.
fn backed_up() -> (Site, String) {
    let site = Site::new("");
    fill(&site);
    site.ok("backup copy").says("302 domains, 4 versions");
    let folder = site.path("copy").display().to_string();
    (site, folder)
}

fn has_no_trace_of_a_restore(site: &Site) -> bool {
    !site.path("keys").exists() && site.run("domain list").code == Some(2)
}

#[test]
fn a_new_machine_carries_on_where_the_backup_was_taken() {
    let (old, folder) = backed_up();
    let new = Site::new("");
    new.ok(&format!("restore {folder}"))
        .says("302 domains")
        .says("zonegen diff --full");
    assert_eq!(answers(&new), answers(&old));

    let built = new.ok("build --full --json").json();
    assert_eq!(built["zones"][0]["changed"], false);
    assert_eq!(built["zones"][1]["frozen"], true);
    assert_eq!(new.read("zones/koeln.zone"), old.read("zones/koeln.zone"));
    // The feed works again.
    new.domains(&format!("new.koeln,ok,{NS},"));
    new.ok("build koeln").says("+ new.koeln");
    new.ok("verify zones/koeln.zone");
    let transfer = "domain transfer request moving.koeln --registrar beta --auth-info";
    let later = "--now 2099-01-01T00:00:00Z";
    new.run(&format!("{transfer} wrong-Pw1 {later}")).exits(3);
    new.run(&format!("domain show deleted.koeln {later}"))
        .exits(3);
}

#[test]
fn only_the_owner_can_read_a_backup_and_sha256sum_agrees_with_it() {
    fn assert_private(path: &Path) {
        let mode = path.metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{}", path.display());
        for entry in path.read_dir().into_iter().flatten() {
            assert_private(&entry.unwrap().path());
        }
    }
    let (site, _) = backed_up();
    fs::create_dir(site.path("empty")).unwrap();
    site.ok("backup empty");
    for folder in ["copy", "empty"] {
        assert_private(&site.path(folder));
    }
    let mut check = std::process::Command::new("sha256sum");
    check.args(["--check", "--strict", "--quiet", "SHA256SUMS"]);
    assert!(
        check
            .current_dir(site.path("copy"))
            .status()
            .unwrap()
            .success()
    );
}

#[test]
fn neither_command_overwrites_anything() {
    let (site, folder) = backed_up();
    let before = stamps(&site.path("copy"));
    site.run("backup copy").exits(2).says("copy is not empty");
    assert_eq!(stamps(&site.path("copy")), before);
    site.run("backup keys/copy").exits(2).says("inside keys/");
    assert!(!site.path("keys/copy").exists());
    site.run("backup zones/copy").exits(2).says("inside zones/");
    assert!(!site.path("zones/copy").exists());
    site.run("backup other --registrar alpha").exits(3);

    // The history is empty here, and stays so because the store is not.
    let other = Site::new("");
    other.domains(&plain(1));
    other.write("keys/koeln.recovery.json", "mine");
    other
        .run(&format!("restore {folder}"))
        .exits(2)
        .says("the store at")
        .says("--only");
    assert!(!other.path("keys/koeln").exists());
    other
        .ok(&format!("restore {folder} --only history,keys -q"))
        .says("keys/koeln.recovery.json differs");
    assert_eq!(other.read("keys/koeln.recovery.json"), "mine");
    assert_eq!(other.ok("log --json").json(), site.ok("log --json").json());
    other.run("domain show moving.koeln").exits(3);
}

#[test]
fn a_restore_of_a_part_that_the_backup_lacks_fails() {
    let site = Site::on_sqlite("");
    site.domains(&plain(1));
    site.ok("backup copy");
    site.run("restore copy --only history")
        .exits(2)
        .says("nothing was restored");
}

#[test]
fn a_backup_without_a_published_zones_keys_or_history_says_so() {
    let site = Site::on_sqlite("");
    site.domains(&plain(1));
    assert_eq!(site.ok("-q backup unpublished").stderr, "");
    site.ok("build");
    assert_eq!(site.ok("-q backup complete").stderr, "");

    fs::remove_dir_all(site.path("keys/koeln")).unwrap();
    site.ok("-q backup keyless").says("no keys for koeln");
    fs::remove_dir_all(site.path("state")).unwrap();
    site.ok("-q backup bare").says("no history");
}

#[test]
fn a_backup_with_any_file_cut_altered_or_missing_restores_nothing() {
    let (old, folder) = backed_up();
    let new = Site::new("");
    let sums = old.read("copy/SHA256SUMS");
    let mut names = Vec::from_iter(sums.lines().map(|line| &line[66..]));
    names.push("SHA256SUMS");
    assert!(names.len() > 20, "{names:?}");
    for name in names {
        let path = old.path("copy").join(name);
        let whole = fs::read(&path).unwrap();
        let mut altered = whole.clone();
        altered.insert(whole.len() / 3, b'1');
        let mut damages = vec![Some(altered), None];
        if !whole.is_empty() {
            damages.push(Some(whole[..whole.len() / 2].to_vec()));
        }
        for damage in damages {
            match damage {
                Some(bytes) => fs::write(&path, bytes).unwrap(),
                None => fs::remove_file(&path).unwrap(),
            }
            new.run(&format!("restore {folder}")).exits(2).says(&folder);
        }
        fs::write(&path, whole).unwrap();
    }
    assert!(has_no_trace_of_a_restore(&new));
    new.ok(&format!("restore {folder} --check"))
        .says("is whole");
    assert!(has_no_trace_of_a_restore(&new));
}

#[test]
fn a_newer_format_and_paths_outside_the_site_are_refused() {
    let (old, folder) = backed_up();
    let new = Site::new("");
    let manifest: Value = serde_json::from_str(&old.read("copy/manifest.json")).unwrap();
    for (pointer, value, message) in [
        ("/format", json!(2), "the backup has format 2"),
        ("/store/format", json!(99), "its store has format 99"),
        ("/history/format", json!(99), "its history has format 99"),
        ("/keys/0", json!("keys/../x"), "is not in keys/"),
        ("/store/tables/0/name", json!("other"), "no table \"other\""),
    ] {
        let mut edited = manifest.clone();
        *edited.pointer_mut(pointer).unwrap() = value;
        old.write("copy/manifest.json", edited.to_string());
        new.run(&format!("restore {folder}")).exits(2).says(message);
    }
    assert!(has_no_trace_of_a_restore(&new));
}

#[test]
fn each_backup_of_a_busy_serve_is_of_one_moment() {
    let site = peers::site(&peers::settings("127.0.0.1:0".parse().unwrap(), "", &[]));
    site.domains(&plain(20));
    site.ok("build");
    let _serve = Serve::start(&site);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for number in 0..8 {
                site.domains(&format!("new{number}.koeln,ok,{NS},"));
                site.ok("keys roll koeln zsk --emergency");
            }
        });
        for number in 0.. {
            site.ok(&format!("backup copy{number}"));
            let new = Site::new("");
            let folder = site.path(&format!("copy{number}"));
            new.ok(&format!("restore {}", folder.display()));
            // The keys suit the history, and the store has all that the history has published.
            new.domains(&format!("last.koeln,ok,{NS},"));
            let built = new.ok("build koeln --json").json();
            assert_eq!(built["zones"][0]["removed"], 0);
            new.ok("verify zones/koeln.zone");
            if writer.is_finished() {
                break;
            }
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn values_that_only_sqlite_takes_come_back_there_and_are_named_on_postgresql() {
    let old = Site::on_sqlite("");
    old.domains(&plain(3));
    old.sql(
        "registry.db",
        "UPDATE domain SET status = CAST(x'68ff' AS TEXT) WHERE name = 'd0.koeln';
         UPDATE domain SET expires = 'soon' WHERE name = 'd1.koeln';
         ALTER TABLE domain ADD COLUMN colour TEXT",
    );
    old.ok("backup copy");
    let restore = format!("restore {} -q", old.path("copy").display());

    let same = Site::on_sqlite("");
    same.ok(&restore).says("the column colour is left out");
    same.ok("backup copy");
    let rows = old.read("copy/store/domain.jsonl").replace(",null]", "]");
    assert_eq!(same.read("copy/store/domain.jsonl"), rows);

    let cluster = Cluster::start();
    let new = Site::on_sqlite(&format!("store.url = '{}'", cluster.url()));
    new.ok(&restore)
        .says("line 1: status is not plain text, and becomes \"h\u{fffd}\"")
        .says("line 2: expires has a value of the wrong type");
    let explained = new.ok("explain d0.koeln --json").json();
    assert_eq!(explained["reasons"], json!(["unknownStatus"]));
}

#[test]
#[ignore = "needs PostgreSQL and knotd"]
fn a_site_moves_to_postgresql_and_back_while_knot_follows_by_ixfr() {
    let (own, theirs) = (Port::reserve(), Port::reserve());
    let serving = peers::settings(own.address, "metrics = \"127.0.0.1:0\"", &[theirs.address]);
    let site = Site::on_sqlite("");
    peers::write_secret(&site);
    fill(&site);
    site.configure(&serving);
    let mut serve = Serve::start(&site);
    let knot = Secondary::start(Software::Knot, &site, theirs.address);
    assert_follows(&knot, &serve);

    let cluster = Cluster::start();
    for (number, url) in [cluster.url(), "sqlite:new.db".to_owned()]
        .iter()
        .enumerate()
    {
        serve.stop();
        let before = answers(&site);
        site.ok(&format!("backup copy{number}"));
        site.configure(&format!(
            "store.url = '{url}'\nhistory.url = '{url}'\n{serving}"
        ));
        site.ok(&format!("restore copy{number}"));
        assert_eq!(answers(&site)[2..], before[2..]);
        assert_eq!(answers(&site)[0], before[0]);

        serve = Serve::start(&site);
        let serial = serve.client().wait_for_serial("koeln", |_| true);
        site.domains(&format!("new{number}.koeln,ok,{NS},"));
        let serial = serve.client().wait_for_serial("koeln", |it| it != serial);
        knot.client().wait_for_serial("koeln", |it| it == serial);
        wait_for("the IXFR to be counted", || transfers(&serve).0 > 0.0);
        assert_eq!(transfers(&serve), (1.0, 0.0));
        assert_follows(&knot, &serve);
    }

    // The rollover and the timer come to their ends.
    serve.stop();
    site.configure("store.url = 'sqlite:new.db'\nhistory.url = 'sqlite:new.db'");
    let keys = || site.ok("keys list koeln --json").json()["zones"][0]["keys"].clone();
    let successor = keys()[2]["tag"].clone();
    for days in [1, 2, 7, 12, 14, 19] {
        let now = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24 * days);
        site.ok(&format!("build koeln --now {now}"));
    }
    assert_eq!(keys().as_array().unwrap().len(), 2);
    assert_eq!(keys()[1]["tag"], successor);
    site.ok("tick --now 2099-01-01T00:00:00Z");
    site.run("domain show deleted.koeln").exits(3);
}

//! No fault loses a good zone: kills, full disks, damage, clocks and races.

mod machine;

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::time::Instant;

use crate::harness::peers::{self, Behaviour, Mark, Mock, Port, Serve, Signal};
use crate::harness::{Child, DS, NS, Run, Site, wait_for};
use crate::publishing::{NOON, apply_ixfr, content, of_type, plain, rows, under};

const INCREMENT: &str = "[defaults]\nserial = \"increment\"\nmax_changed_percent = 100\n";
const DOMAINS: usize = 300;

/// Every domain with the nameserver `vN.example`, so that a zone shows which import it is from.
fn generation(number: usize) -> String {
    let rows = rows(0..DOMAINS, &format!("ok,v{number}.example ns.example,{DS}"));
    format!("name,status,nameservers,ds\n{rows}")
}

/// Remembers each serial's zone file.
#[derive(Default)]
struct Witness(BTreeMap<u32, String>);

impl Witness {
    /// The zone file is whole, from one import, and the only content that its serial has had.
    #[track_caller]
    fn look(&mut self, site: &Site) {
        let Ok(text) = std::fs::read_to_string(site.path("zones/koeln.zone")) else {
            return assert!(self.0.is_empty());
        };
        let serial = text.split_whitespace().nth(6).unwrap().parse().unwrap();
        assert!(
            self.0
                .last_key_value()
                .is_none_or(|(&last, _)| last <= serial)
        );
        if let Some(known) = self.0.insert(serial, text.clone()) {
            return assert!(known == text, "serial {serial} names two contents");
        }
        let first = text
            .split_whitespace()
            .find(|word| word.starts_with('v') && word.ends_with(".example."));
        assert_eq!(
            text.matches(&format!("\t{}", first.unwrap())).count(),
            DOMAINS
        );
        site.write("seen.zone", text);
        site.ok("verify seen.zone");
    }

    /// The IXFR files lead from the first version seen through all the others.
    #[track_caller]
    fn check_ixfrs(&self, site: &Site) {
        let (&first, text) = self.0.first_key_value().unwrap();
        let mut zone = crate::harness::lines(text).collect();
        for serial in first + 1..=site.serial("koeln") {
            apply_ixfr(
                &mut zone,
                &site.read(&format!("zones/ixfr/koeln/{}-{serial}.ixfr", serial - 1)),
            );
            assert!(
                self.0
                    .get(&serial)
                    .is_none_or(|seen| zone == crate::harness::lines(seen).collect())
            );
        }
    }
}

/// Runs a command to its end, and then kills it `rounds` times, at moments spread over the time
/// that it took. Only a kill that hits the running process counts.
fn kill_sweep(
    site: &Site,
    args: &[&str],
    rounds: u32,
    mut before: impl FnMut(usize),
    mut after: impl FnMut(usize),
) {
    before(1);
    let start = Instant::now();
    site.run_args(args).exits(0);
    let mut whole = start.elapsed();
    after(1);
    let mut hits = 0;
    let mut misses = 0;
    while hits < rounds {
        let number = (2 + hits + misses) as usize;
        before(number);
        let child = Child::start(&mut site.command(args));
        std::thread::sleep(whole * (hits + 1) / rounds);
        child.signal(Signal::KILL);
        if child.wait().signal() == Some(Signal::KILL.as_raw()) {
            hits += 1;
        } else {
            // It had ended by itself, so the round is repeated with an earlier kill.
            child.finish().exits(0);
            whole = whole * 4 / 5;
            misses += 1;
            assert!(misses < 20, "only {hits} of {rounds} kills hit a process");
        }
        after(number);
    }
}

fn import_generation(site: &Site, number: usize) {
    site.write("all.csv", generation(number));
    site.ok("import all.csv");
}

#[test]
fn a_build_killed_at_any_moment_is_made_up_for_by_the_next() {
    let mock = Mock::start();
    let site = Site::new(&format!(
        "[[secondary]]\naddress = \"{}\"\n{INCREMENT}",
        mock.address
    ));
    let mut witness = Witness::default();
    import_generation(&site, 0);
    site.ok("build koeln");
    kill_sweep(
        &site,
        &["build", "koeln"],
        16,
        |number| import_generation(&site, number),
        |number| {
            witness.look(&site);
            site.ok("build koeln");
            witness.look(&site);
            assert!(
                site.read("zones/koeln.zone")
                    .contains(&format!("v{number}.example"))
            );
            assert_eq!(mock.notified("koeln").last(), Some(&site.serial("koeln")));
        },
    );
    witness.check_ixfrs(&site);
}

#[test]
fn a_first_build_killed_at_any_moment_leaves_one_pair_of_keys() {
    let site = Site::on_sqlite(INCREMENT);
    import_generation(&site, 0);
    let wipe = |_| {
        ["keys", "state", "zones"]
            .into_iter()
            .for_each(|f| drop(std::fs::remove_dir_all(site.path(f))))
    };
    kill_sweep(&site, &["build", "koeln"], 10, wipe, |_| {
        let mut witness = Witness::default();
        witness.look(&site);
        site.ok("build koeln");
        witness.look(&site);
        assert_eq!((witness.0.len(), of_type(&site, "DNSKEY").len()), (1, 2));
    });
}

#[test]
fn an_import_killed_at_any_moment_is_all_or_nothing() {
    let (site, mut witness) = (Site::new(INCREMENT), Witness::default());
    import_generation(&site, 0);
    let write = |number| site.write("all.csv", generation(number));
    kill_sweep(
        &site,
        &["import", "--replace", "all.csv"],
        12,
        write,
        |_| {
            site.ok("build koeln");
            witness.look(&site);
        },
    );
}

#[test]
fn serve_killed_at_any_moment_loses_no_change_and_no_notify() {
    let (port, mock, mut witness) = (Port::reserve(), Mock::start(), Witness::default());
    let site = peers::site(&(peers::settings(port.address, "", &[mock.address]) + INCREMENT));
    import_generation(&site, 0);
    let start = Instant::now();
    site.ok("build");
    let whole = start.elapsed();
    for round in 1..=8 {
        let mut serve = Serve::start(&site);
        serve.wait_for_log(Mark::START, "ready");
        import_generation(&site, round);
        std::thread::sleep(whole * round as u32 / 8);
        assert!(serve.is_running(), "it ended before the kill");
        serve.signal(Signal::KILL);
        assert_eq!(serve.exit_code(), None);
        witness.look(&site);
    }
    site.ok("build");
    witness.look(&site);
    witness.check_ixfrs(&site);
    assert!(site.read("zones/koeln.zone").contains("v8.example"));
    assert_eq!(mock.notified("koeln").last(), Some(&site.serial("koeln")));
}

#[test]
fn builds_that_race_each_other_and_serve_agree_on_every_serial() {
    let (port, mut witness) = (Port::reserve(), Witness::default());
    let site = peers::site(&(peers::settings(port.address, "", &[]) + INCREMENT));
    import_generation(&site, 0);
    let mut serve = Serve::start(&site);
    for round in 1..=5 {
        let start = || Child::start(&mut site.command(&["build", "-q"]));
        let builds = [start(), start(), start()];
        import_generation(&site, round);
        for build in builds {
            build.finish().exits(0);
            witness.look(&site);
        }
    }
    wait_for("the last import", || {
        site.read("zones/koeln.zone").contains("v5.example")
    });
    assert_eq!(serve.client().serial("koeln"), Some(site.serial("koeln")));
    serve.stop();
    witness.look(&site);
    witness.check_ixfrs(&site);
    assert!(site.serial("koeln") <= 6, "a change was published twice");
}

#[test]
fn a_notify_that_failed_stays_owed_to_that_secondary_alone() {
    let (dead, live) = (Mock::start(), Mock::start());
    let site = Site::new(&format!(
        "[[secondary]]\naddress = \"{}\"\n[[secondary]]\naddress = \"{}\"\n{INCREMENT}",
        dead.address, live.address
    ));
    site.domains(&plain(1));
    dead.behave(Behaviour::Silent);
    site.run("build koeln -q")
        .exits(4)
        .says(&format!("NOTIFY to {} failed", dead.address));
    dead.behave(Behaviour::Answer);
    let heard = live.notified("koeln");
    site.ok("build koeln")
        .says(&format!("notified {}", dead.address));
    assert!(!site.ok("build koeln").stdout.contains("notified"));
    assert_eq!(live.notified("koeln"), heard);
}

#[test]
fn a_zone_file_that_is_altered_cut_or_gone_is_written_again_under_its_serial() {
    let site = Site::new("");
    site.domains(&plain(5));
    site.ok("build");
    let good = site.read("zones/koeln.zone");
    for damaged in [
        good.replace("d3.", "d9."),
        good[..good.len() / 2].to_owned(),
        "\0\0".to_owned(),
    ] {
        site.write("zones/koeln.zone", damaged);
        site.ok("build").says("wrote the zone file again");
        assert_eq!(site.read("zones/koeln.zone"), good);
    }
    std::fs::remove_dir_all(site.path("zones")).unwrap();
    site.write("state/koeln.files.json", "{ not json");
    site.ok("build");
    assert_eq!(site.read("zones/koeln.zone"), good);
}

#[test]
fn a_damaged_name_among_the_withheld_does_not_pass_for_two() {
    let site = Site::on_sqlite(INCREMENT);
    site.domains(&plain(2));
    site.ok("build");
    site.sql(
        "state/history.db",
        "INSERT INTO zone_withheld VALUES ('koeln', 'a b.koeln', 1), ('koeln', 'c.koeln', 1)",
    );
    site.run("build --full")
        .exits(2)
        .says("a name is unreadable");
}

#[test]
fn a_damaged_history_is_named_and_moving_it_away_fixes_it() {
    let damages: [fn(&Site); 5] = [
        |site| {
            site.sql(
                "state/history.db",
                "UPDATE zone_blob SET bytes = CAST(replace(bytes, 'host', 'evil') AS BLOB)",
            )
        },
        |site| site.sql("state/history.db", "DELETE FROM zone_blob WHERE part = 1"),
        |site| site.sql("state/history.db", "UPDATE zone_head SET head = '{}'"),
        |site| {
            site.write(
                "state/history.db",
                "this is no database, although it is long enough to have a header".repeat(9),
            )
        },
        |site| {
            std::fs::File::options()
                .write(true)
                .open(site.path("state/history.db"))
                .unwrap()
                .set_len(40_000)
                .unwrap()
        },
    ];
    for damage in damages {
        let site = Site::on_sqlite(INCREMENT);
        site.domains(&plain(2));
        site.ok("build");
        let good = site.zone("koeln");
        damage(&site);
        site.domains(&plain(3));
        site.run("build koeln")
            .exits(2)
            .says("history.db is damaged");
        assert_eq!(site.zone("koeln"), good);
        std::fs::remove_file(site.path("state/history.db")).unwrap();
        site.ok("build koeln").says("+ d2.koeln");
        assert_eq!(site.serial("koeln"), 2);
    }
}

#[test]
fn a_newer_format_is_refused_and_left_as_it_is() {
    for file in ["registry.db", "state/history.db"] {
        let site = Site::on_sqlite("");
        site.domains(&plain(1));
        site.ok("build");
        site.sql(file, "UPDATE zonegen_format SET version = 99");
        let before = std::fs::read(site.path(file)).unwrap();
        for command in ["build", "diff"] {
            site.run(command)
                .exits(2)
                .says("format 99")
                .says("upgrade zonegen");
        }
        assert_eq!(std::fs::read(site.path(file)).unwrap(), before);
    }
}

#[test]
fn a_writer_does_not_hold_up_a_build_and_a_lock_on_the_whole_store_is_named() {
    use sqlx::{ConnectOptions, Executor};
    let site = Site::on_sqlite("");
    site.domains(&plain(2));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let options = sqlx::sqlite::SqliteConnectOptions::new().filename(site.path("registry.db"));
    let mut other = runtime.block_on(options.connect()).unwrap();
    runtime
        .block_on(other.execute("BEGIN IMMEDIATE; DELETE FROM domain"))
        .unwrap();
    site.ok("build").says("2 published");
    runtime
        .block_on(other.execute("ROLLBACK; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE"))
        .unwrap();
    site.run("build")
        .exits(2)
        .says("registry.db is locked by another program");
}

#[test]
fn serve_outlives_a_vanished_store_and_history_and_takes_up_their_successors() {
    let (port, site) = (Port::reserve(), Site::on_sqlite(""));
    site.configure(&(peers::settings(port.address, "", &[]) + INCREMENT));
    peers::write_secret(&site);
    site.domains(&plain(2));
    let serve = Serve::start(&site);
    wait_for("the zone files", || {
        let is_noted = |zone: &&str| site.path(&format!("state/{zone}.files.json")).exists();
        ["koeln", "cologne"].iter().all(is_noted)
    });
    let remove = |name: &str| {
        for ending in ["-wal", "-shm", ""] {
            std::fs::remove_file(site.path(&format!("{name}{ending}"))).unwrap();
        }
    };
    let mark = serve.mark();
    remove("registry.db");
    serve.wait_for_log(mark, "there is no store");
    assert_eq!(serve.client().serial("koeln"), Some(1));
    site.domains(&plain(3));
    wait_for("the new store", || under(&site, "d2.koeln").len() == 2);
    remove("state/history.db");
    serve
        .client()
        .wait_for_serial("koeln", |serial| serial == 3);
    assert_eq!(of_type(&site, "NS").len(), 8);
}

#[test]
fn a_clock_set_either_way_gives_rising_serials_and_signatures_that_hold() {
    let site = Site::new("");
    site.domains(&format!("a.koeln,ok,{NS},{DS}"));
    site.ok(&format!("build {NOON}"));
    let (mut serial, before) = (site.serial("koeln"), content(site.zone("koeln")));
    for time in [
        "2027-03-15T00:00:00Z",
        "2027-01-31T13:00:00Z",
        "2027-01-31T10:00:00Z",
        "2026-01-01T00:00:00Z",
    ] {
        site.ok(&format!("build --now {time}"));
        site.ok(&format!("verify zones/koeln.zone --now {time}"));
        assert!(site.serial("koeln") > std::mem::replace(&mut serial, site.serial("koeln")));
        assert_eq!(content(site.zone("koeln")), before);
    }
}

//! Faults of the machine: its disk and its clock.

use super::*;

/// Runs a shell script in the site, where `$0` is zonegen.
fn shell(site: &Site, launcher: &[&str], script: &str) -> Run {
    let zonegen = crate::harness::binary();
    let words = [launcher, &["sh", "-c", script, &zonegen]].concat();
    Run::of(
        std::process::Command::new(words[0])
            .args(&words[1..])
            .current_dir(site.root()),
    )
}

/// Mounts made there are gone when the script ends.
const OWN_MOUNTS: [&str; 3] = ["unshare", "--map-root-user", "--mount"];

fn published() -> (Site, Witness) {
    let (site, mut witness) = (Site::on_sqlite(INCREMENT), Witness::default());
    import_generation(&site, 0);
    site.ok("build koeln");
    witness.look(&site);
    (site, witness)
}

#[test]
fn a_write_that_fails_at_any_size_is_named_and_made_up_for() {
    let (site, mut witness) = published();
    for (round, blocks) in [0, 70, 200, 330, 450].into_iter().enumerate() {
        import_generation(&site, round + 1);
        let run = shell(
            &site,
            &[],
            &format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" build koeln"),
        );
        assert!(
            matches!(run.code, Some(0 | 2 | 4))
                && (blocks > 200 || run.stderr.starts_with("error")),
            "{run:?}"
        );
        witness.look(&site);
        site.ok("build koeln");
        witness.look(&site);
    }
    witness.check_ixfrs(&site);
    assert_eq!(site.serial("koeln"), 6);
}

#[test]
#[ignore = "needs a mount namespace"]
fn a_full_disk_under_any_folder_changes_nothing() {
    for folder in ["zones", "state"] {
        let (site, mut witness) = published();
        import_generation(&site, 1);
        let script = format!(
            "cp -a {folder} saved && mount -t tmpfs -o size=2m none {folder} && cp -a saved/. {folder} || exit 99
             cat /dev/zero > {folder}/ballast 2> /dev/null; truncate -s -70000 {folder}/ballast
             \"$0\" build koeln; code=$?
             rm {folder}/ballast; rm -r saved; cp -a {folder} saved; exit $code"
        );
        let run = shell(&site, &OWN_MOUNTS, &script).exits(2);
        assert!(
            run.stderr.contains("No space left") || run.stderr.contains("disk is full"),
            "{run:?}"
        );
        std::fs::remove_dir_all(site.path(folder)).unwrap();
        std::fs::rename(site.path("saved"), site.path(folder)).unwrap();
        witness.look(&site);
        assert_eq!(witness.0.len(), 1);
        site.ok("build koeln").says("serial 1 → 2");
        witness.look(&site);
    }
}

#[test]
#[ignore = "needs a mount namespace"]
fn a_read_only_folder_is_named_and_changes_nothing() {
    for folder in ["zones", "state"] {
        let (site, mut witness) = published();
        import_generation(&site, 1);
        let script =
            format!("mount --bind -o ro {folder} {folder} || exit 99; exec \"$0\" build koeln");
        shell(&site, &OWN_MOUNTS, &script).exits(2).says(folder);
        witness.look(&site);
        site.ok("build koeln").says("serial 1 → 2");
    }
}

#[test]
#[ignore = "needs faketime"]
fn a_system_clock_far_behind_is_refused_and_one_that_ran_ahead_is_fixed() {
    let (site, mut witness) = published();
    let build = |offset| {
        shell(
            &site,
            &["faketime", "-f", offset],
            "exec \"$0\" build koeln",
        )
    };
    build("-400d").exits(3).says("correct the clock");
    witness.look(&site);
    build("+6d").exits(0).says("signatures renewed");
    site.ok("build koeln").says("signatures renewed");
    witness.look(&site);
    build("+40d").exits(3).says("the clock has jumped");
    witness.look(&site);
    let force = "exec \"$0\" build koeln --force";
    shell(&site, &["faketime", "-f", "+40d"], force).exits(0);
    site.run("build koeln").exits(3).says("--force");
    site.ok("build koeln --force");
    witness.look(&site);
}

//! Files keep their owner, group and mode, also when root runs a command in the service user's
//! folder. Whether someone can read a file is asked of the kernel, by reading it as that user.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::harness::peers::{self, Mark, Port, Serve};
use crate::harness::{NS, Run, Site, binary, wait_for};
use crate::keys::import::write_pair;

const ZONE_FILE: &str = "zones/koeln.zone";
const TWO_NS: &str = "--ns ns1.host.example --ns ns2.host.example";

/// Neither needs an entry in the system's lists.
#[derive(Clone, Copy, Debug, PartialEq)]
struct User {
    uid: u32,
    gid: u32,
}

const ROOT: User = User { uid: 0, gid: 0 };
const SERVICE: User = User {
    uid: 61001,
    gid: 61002,
};
const NAMESERVER: User = User {
    uid: 61053,
    gid: 61054,
};
const STRANGER: User = User {
    uid: 61098,
    gid: 61099,
};

impl User {
    fn owning(path: &Path) -> Self {
        let metadata = path.symlink_metadata().unwrap();
        Self {
            uid: metadata.uid(),
            gid: metadata.gid(),
        }
    }

    fn take(self, path: &Path) {
        chown(path, Some(self.uid), Some(self.gid)).unwrap();
    }

    /// The words that run a program as this user, in no other group.
    fn setpriv(self) -> String {
        format!(
            "setpriv --reuid={} --regid={} --clear-groups",
            self.uid, self.gid
        )
    }
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o7777
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// A folder and everything below it.
fn tree(path: &Path) -> Vec<PathBuf> {
    let mut paths = vec![path.to_owned()];
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            paths.extend(tree(&entry.unwrap().path()));
        }
    }
    paths
}

fn published_site() -> Site {
    let site = Site::on_sqlite("");
    site.domains(&format!("one.koeln,ok,{NS},"));
    site.ok("build");
    site
}

fn publish_another(site: &Site) -> Run {
    site.ok(&format!("domain create two.koeln {TWO_NS}"));
    site.run("build")
}

/// A site that belongs to [`SERVICE`].
struct ServiceFolder {
    site: Site,
    /// Holds a copy of zonegen that every user can reach.
    programs: Site,
}

impl ServiceFolder {
    fn new(site: Site) -> Self {
        let programs = Site::empty();
        Run::of(
            Command::new("cp")
                .arg(binary())
                .arg(programs.path("zonegen")),
        )
        .exits(0);
        for path in [programs.root(), &programs.path("zonegen"), site.root()] {
            set_mode(path, 0o755);
        }
        for path in tree(site.root()) {
            SERVICE.take(&path);
        }
        Self { site, programs }
    }

    /// In `script`, `$0` is zonegen.
    fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command
            .args(["-c", script])
            .arg(self.programs.path("zonegen"));
        command
            .current_dir(self.site.root())
            .env_remove("ZONEGEN_CONFIG")
            .stdin(Stdio::null());
        command
    }

    fn run_as(&self, user: User, line: &str) -> Run {
        Run::of(&mut self.shell(&format!("exec {} \"$0\" {line}", user.setpriv())))
    }

    /// Runs a command as root, with a umask that leaves nobody any right.
    #[track_caller]
    fn root_runs(&self, line: &str) {
        Run::of(&mut self.shell(&format!("umask 777; exec \"$0\" {line}"))).exits(0);
        self.assert_all_is_the_services(line);
    }

    #[track_caller]
    fn assert_all_is_the_services(&self, after: &str) {
        for path in tree(self.site.root()) {
            let what = format!("{} after `{after}`", path.display());
            assert_eq!(User::owning(&path), SERVICE, "{what}");
            let needed = if path.is_dir() { 0o700 } else { 0o600 };
            assert_eq!(mode(&path) & needed, needed, "{what}");
            if path.is_file() && path.starts_with(self.site.path("keys")) {
                assert_eq!(mode(&path), 0o600, "{what}");
            }
        }
    }

    fn write(&self, name: &str, content: &str) {
        self.site.write(name, content);
        SERVICE.take(&self.site.path(name));
    }

    /// Publishes a new domain as the service user.
    #[track_caller]
    fn publish(&self, domain: &str) {
        self.run_as(SERVICE, &format!("domain create {domain} {TWO_NS}"))
            .exits(0);
        self.run_as(SERVICE, "build").exits(0);
    }

    fn sees(&self, user: User, domain: &str) -> bool {
        let run = self
            .site
            .tool(&format!("{} cat {ZONE_FILE}", user.setpriv()));
        assert!(
            run.code == Some(0) || run.stderr.starts_with("cat:"),
            "{run:?}"
        );
        run.stdout.contains(domain)
    }

    /// Gives the zone file to the nameserver's group alone.
    fn restrict_zone_file(&self) {
        let path = self.site.path(ZONE_FILE);
        chown(&path, None, Some(NAMESERVER.gid)).unwrap();
        set_mode(&path, 0o640);
    }
}

#[test]
fn the_zone_file_has_its_mode_even_while_the_hook_looks_at_its_successor() {
    let site = published_site();
    site.configure(
        r#"[defaults]
before_publish = ["sh", "-c", "ls -l \"$ZONEGEN_ZONE_FILE\" > $ZONEGEN_ZONE.listing"]"#,
    );
    set_mode(&site.path(ZONE_FILE), 0o640);
    publish_another(&site).exits(0);
    assert!(site.read("koeln.listing").starts_with("-rw-r-----"));
    assert_eq!(mode(&site.path(ZONE_FILE)), 0o640);
}

#[test]
fn a_mode_that_is_set_during_a_build_is_kept() {
    let site = published_site();
    site.configure(&format!(
        "[defaults]\nbefore_publish = [\"chmod\", \"604\", \"{ZONE_FILE}\"]"
    ));
    publish_another(&site).exits(0);
    assert!(site.read(ZONE_FILE).contains("two.koeln"));
    assert_eq!(mode(&site.path(ZONE_FILE)), 0o604);
}

#[test]
fn a_zone_file_that_is_a_link_stays_one_and_its_target_is_replaced() {
    let site = published_site();
    fs::create_dir(site.path("server")).unwrap();
    fs::rename(site.path(ZONE_FILE), site.path("server/db.koeln")).unwrap();
    set_mode(&site.path("server/db.koeln"), 0o640);
    symlink("../server/db.koeln", site.path(ZONE_FILE)).unwrap();
    publish_another(&site).exits(0);
    assert!(site.path(ZONE_FILE).is_symlink());
    assert!(site.read("server/db.koeln").contains("two.koeln"));
    assert_eq!(mode(&site.path("server/db.koeln")), 0o640);

    // A lost target is written again, and no temporary file stays.
    fs::remove_file(site.path("server/db.koeln")).unwrap();
    site.ok("build");
    assert!(site.read("server/db.koeln").contains("two.koeln"));
    assert_eq!(fs::read_dir(site.path("server")).unwrap().count(), 1);
}

#[test]
fn a_link_that_leads_to_no_place_for_a_file_is_named() {
    for (target, words) in [
        ("../templates", "not a regular file"),
        ("../gone/koeln.zone", "whose folder cannot be opened"),
        ("koeln.zone", "symbolic links"),
    ] {
        let site = published_site();
        fs::remove_file(site.path(ZONE_FILE)).unwrap();
        symlink(target, site.path(ZONE_FILE)).unwrap();
        publish_another(&site).exits(2).says(ZONE_FILE).says(words);
        assert!(site.path(ZONE_FILE).is_symlink());
    }
}

#[test]
#[ignore = "needs root"]
fn whatever_root_writes_in_the_service_users_folder_is_that_users() {
    let folder = ServiceFolder::new(Site::empty());
    folder.root_runs("init");
    folder.write(
        "d.csv",
        &format!("name,status,nameservers,ds\none.koeln,ok,{NS},\n"),
    );
    write_pair(&folder.site, "cologne");
    for path in tree(folder.site.root()) {
        if path.to_string_lossy().contains("K.+013") {
            SERVICE.take(&path);
        }
    }
    let on_day = |day: u32, line: &str| {
        folder.root_runs(&format!("{line} --now 2027-01-{day:02}T12:00:00Z"));
    };
    for line in [
        "import d.csv",
        "tsig xfr",
        "keys import cologne K.+013+55648",
        "build",
    ] {
        on_day(1, line);
    }
    let first_serial = folder.site.serial("koeln");
    for line in [
        &format!("domain create two.koeln {TWO_NS}"),
        "host set ns1.two.koeln --address 192.0.2.1",
        "tick",
        "build --emit both",
        &format!("rollback koeln --to {first_serial}"),
        "thaw koeln",
        "freeze cologne",
        "thaw cologne",
        "build",
        "keys roll koeln zsk",
        "keys roll koeln ksk",
        "notify",
        "diff",
        "log",
        "export koeln --format czds",
        "man pages/man1",
    ] {
        on_day(1, line);
    }
    // The old ZSK leaves the zone, and the next rollover moves its file aside.
    for day in (4..=28).step_by(3) {
        on_day(day, "build");
    }
    on_day(28, "keys roll koeln zsk");
    assert_eq!(tree(&folder.site.path("keys/koeln/retired")).len(), 2);
    assert_eq!(mode(&folder.site.path("keys/koeln/retired")), 0o700);
    assert!(tree(&folder.site.path("zones/ixfr/koeln")).len() > 1);

    let serial = folder.site.serial("koeln");
    folder
        .run_as(SERVICE, "build --now 2027-02-07T12:00:00Z")
        .exits(0);
    assert!(folder.site.serial("koeln") > serial);
    assert!(folder.sees(NAMESERVER, "two.koeln"));
}

#[test]
#[ignore = "needs root"]
fn the_service_user_carries_on_from_roots_demo_and_takeover() {
    let demo = ServiceFolder::new(Site::empty());
    demo.root_runs("demo --domains 30");
    demo.publish("new.koeln");

    let takeover = ServiceFolder::new(Site::empty());
    takeover.write(
        "old.zone",
        "$ORIGIN koeln.\n$TTL 3600\n@ SOA a.example. b.example. 7 3600 900 432000 3600\n\
                                @ NS a.example.\n@ NS b.example.\n",
    );
    takeover.root_runs("init --from old.zone");
    takeover.publish("new.koeln");
}

#[test]
#[ignore = "needs root"]
fn the_service_user_can_write_while_root_has_the_databases_open() {
    let port = Port::reserve();
    let site = Site::on_sqlite(&peers::settings(port.address, "", &[]));
    site.domains(&format!("one.koeln,ok,{NS},"));
    let folder = ServiceFolder::new(site);
    folder.root_runs("tsig");
    let mut serve = Serve::spawn(&mut folder.shell("umask 777; exec \"$0\" serve"));
    serve.wait_for_log(Mark::START, "ready");
    for database in ["registry.db", "state/history.db"] {
        for ending in ["", "-wal", "-shm"] {
            let path = folder.site.path(&format!("{database}{ending}"));
            assert_eq!(User::owning(&path), SERVICE, "{path:?}");
        }
    }
    folder
        .run_as(SERVICE, &format!("domain create two.koeln {TWO_NS}"))
        .exits(0);
    wait_for("the zone file", || folder.sees(SERVICE, "two.koeln"));
    serve.stop();
    folder.assert_all_is_the_services("serve");
}

#[test]
#[ignore = "needs root"]
fn root_and_a_member_of_the_group_keep_owner_group_and_mode() {
    let folder = ServiceFolder::new(published_site());
    let path = folder.site.path(ZONE_FILE);
    folder.restrict_zone_file();
    folder.site.ok(&format!("domain create two.koeln {TWO_NS}"));
    let member = SERVICE
        .setpriv()
        .replace("--clear-groups", &format!("--groups={}", NAMESERVER.gid));
    Run::of(&mut folder.shell(&format!("{member} \"$0\" build"))).exits(0);
    assert!(folder.sees(NAMESERVER, "two.koeln"));
    assert_eq!(
        User::owning(&path),
        User {
            uid: SERVICE.uid,
            gid: NAMESERVER.gid
        }
    );
    assert_eq!(mode(&path), 0o640);

    for owner in [NAMESERVER, ROOT] {
        owner.take(&path);
        let domain = format!("of-{}.koeln", owner.uid);
        folder.site.ok(&format!("domain create {domain} {TWO_NS}"));
        folder.site.ok("build");
        assert!(folder.sees(owner, &domain));
        assert_eq!(User::owning(&path), owner);
        assert_eq!(mode(&path), 0o640);
    }
}

#[test]
#[ignore = "needs root"]
fn a_reader_whose_group_or_ownership_cannot_be_kept_can_still_read() {
    for by_group in [true, false] {
        let folder = ServiceFolder::new(published_site());
        if by_group {
            folder.restrict_zone_file();
        } else {
            chown(folder.site.path(ZONE_FILE), Some(NAMESERVER.uid), None).unwrap();
            set_mode(&folder.site.path(ZONE_FILE), 0o600);
        }
        // The first file gets an ACL, and the second takes it over.
        for domain in ["two.koeln", "three.koeln"] {
            folder.publish(domain);
            assert!(folder.sees(NAMESERVER, domain));
            assert!(!folder.sees(STRANGER, domain));
            assert!(!folder.sees(
                User {
                    gid: SERVICE.gid,
                    ..STRANGER
                },
                domain
            ));
        }
    }
}

#[test]
#[ignore = "needs root"]
fn without_acls_a_build_that_would_shut_the_reader_out_is_refused() {
    let folder = ServiceFolder::new(published_site());
    folder.restrict_zone_file();
    folder
        .run_as(SERVICE, &format!("domain create two.koeln {TWO_NS}"))
        .exits(0);
    // ramfs has no ACLs. The mount ends with the script.
    folder.write(
        "script",
        &format!(
            "cp -a zones saved && mount -t ramfs none zones && cp -a saved/. zones || exit 99
         {} \"$1\" build koeln; code=$?
         diff -r saved zones || exit 98; exit $code",
            SERVICE.setpriv()
        ),
    );
    Run::of(&mut folder.shell("exec unshare --mount sh script \"$0\""))
        .exits(2)
        .says(&format!(
            "{ZONE_FILE}: the file cannot keep its group {}",
            NAMESERVER.gid
        ));
    // Nothing was committed, so the change is still to come.
    folder
        .run_as(SERVICE, "diff koeln")
        .exits(1)
        .says("two.koeln");
}

#[test]
#[ignore = "needs root"]
fn root_gives_nothing_away_through_a_link() {
    let roots = Site::empty();
    roots.write("file", "root's own");
    set_mode(&roots.path("file"), 0o600);
    for (link, target, exit) in [
        (ZONE_FILE, "file", 2),
        (ZONE_FILE, "missing", 2),
        ("state/history.db", "missing", 2),
        ("zones/.koeln.zone.tmp", "file", 0),
        ("zones/.koeln.zone.tmp", "missing", 0),
        ("zones", "", 0),
    ] {
        let folder = ServiceFolder::new(published_site());
        let path = folder.site.path(link);
        if path.exists() {
            fs::rename(&path, folder.site.path("moved-aside")).unwrap();
        }
        symlink(roots.path(target), &path).unwrap();
        std::os::unix::fs::lchown(&path, Some(SERVICE.uid), None).unwrap();

        let run = publish_another(&folder.site).exits(exit);
        if exit != 0 {
            run.says(link)
                .says(&format!("outside the folders of user {}", SERVICE.uid));
        }
        assert_eq!(roots.read("file"), "root's own");
        assert_eq!(mode(&roots.path("file")), 0o600);
        assert!(!roots.path("missing").exists());
        for path in tree(roots.root()) {
            assert_eq!(User::owning(&path), ROOT, "{path:?}");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_root_that_cannot_give_files_away_makes_none() {
    let folder = ServiceFolder::new(published_site());
    let script = "exec setpriv --bounding-set=-chown --inh-caps=-chown \"$0\" tsig xfr";
    Run::of(&mut folder.shell(script))
        .exits(2)
        .says(&format!("cannot change its owner to user {}", SERVICE.uid));
    folder.assert_all_is_the_services("tsig");
}

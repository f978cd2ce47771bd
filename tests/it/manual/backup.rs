//! Taking a backup, and moving with it. `recovery.rs` restores one.

use super::{BACKUP, Reader, published};
use crate::harness::Site;
use crate::postgres::cluster::Cluster;

pub const PAGE: &str = include_str!("../../../docs/backup.md");

#[test]
fn a_backup_is_taken_and_checked_on_another_machine() {
    let backups = Site::empty();
    let mut reader = Reader::new(PAGE, published(9));
    // The folders above the backup do not exist yet, as on a new machine.
    let folder = backups.path("zonegen/2027-01-31");
    reader.page.replace(BACKUP, folder.display());
    reader.ok("Back up");
    reader.site = Site::empty();
    reader.ok("Back up").says("10 domains");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_site_moves_to_postgresql() {
    let cluster = Cluster::start();
    let mut reader = Reader::new(PAGE, published(9));
    let serial = reader.site.serial("koeln");
    let heading = "Move between SQLite and PostgreSQL";
    reader.ok(heading);
    let url = cluster.url();
    let settings = format!("[store]\nurl = \"{url}\"\n[history]\nurl = \"{url}\"\n");
    reader.site.configure(&settings);
    reader.ok(heading);

    assert_eq!(cluster.sql("SELECT count(*)::text FROM domain"), ["10"]);
    reader.site.ok("build");
    assert_eq!(reader.site.serial("koeln"), serial);
    reader.site.ok("log koeln").says(&serial.to_string());
}

//! CSV into an empty store, and out again.

use crate::measure::{Seconds, cost};
use crate::registry::Registry;
use crate::table::Table;

/// The plainest way to get the same files into keyed tables, as durably as zonegen does.
const SHELL_SCRIPT: &str = "\
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
CREATE TABLE domain (name TEXT PRIMARY KEY, status TEXT, nameservers TEXT, ds TEXT) WITHOUT ROWID;
CREATE TABLE host (name TEXT PRIMARY KEY, addresses TEXT) WITHOUT ROWID;
.import --csv --skip 1 domains.csv domain
.import --csv --skip 1 hosts.csv host
";

/// What one round measures, in this order.
struct ImportRound {
    shell: Seconds,
    import: Seconds,
    export: Seconds,
}

pub fn import_and_export(table: &Table, registry: &Registry) {
    let rounds = table.repeat(|_| {
        let site = registry.site("");
        registry.copy_files_to(&site);
        site.write("import.sql", SHELL_SCRIPT);
        ImportRound {
            shell: cost(&site, "sqlite3 -bail -init import.sql plain.db .quit").time,
            import: registry.import(&site).time,
            export: cost(&site, "zonegen export koeln --format csv").time,
        }
    });
    let times = rounds.iter().map(|it| (it.import, it.shell));
    table.row(
        "First `import` of CSV",
        "the sqlite3 shell's `.import`",
        times,
    );
    let times = rounds.iter().map(|it| (it.export, it.import));
    table.row("`export --format csv`", "zonegen, the import above", times);
}

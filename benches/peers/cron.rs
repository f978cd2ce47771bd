//! What a registry runs every few minutes, beside Knot's reload of a changed zone file.

use std::time::Instant;

use crate::building::first_build;
use crate::changes::until_served;
use crate::harness::Site;
use crate::measure::{Cost, Seconds, cost, cost_with_exit};
use crate::peers::Primary;
use crate::registry::{self, NewDomain, Registry, SAMPLE};
use crate::table::Table;
use crate::writer::Writer;

const CHANGES: usize = 100;

/// What one round measures, in this order.
struct CronRound {
    csv_dump: Seconds,
    zone_dump: Seconds,
    reload: Seconds,
    changed: Seconds,
    idle: Seconds,
    full: Cost,
    diff: Cost,
    czds: Cost,
}

/// The same registry four times. Each gets the same changes in its own way.
struct Copies<'a> {
    from_csv: Site,
    from_zone_file: Site,
    from_sql: &'a Site,
    knot: Primary,
    knot_folder: &'a Site,
}

impl Copies<'_> {
    fn measure(&self, round: usize) -> CronRound {
        let numbers = round * CHANGES..(round + 1) * CHANGES;
        let new: Vec<_> = numbers.map(|it| NewDomain::new("cron", it)).collect();
        let text_of = |form: fn(&NewDomain) -> String| new.iter().map(form).collect::<String>();

        let csv = self.from_csv.read("domains.csv") + &text_of(NewDomain::csv_row);
        self.from_csv.write("domains.csv", csv);
        let zone =
            with_next_serial(&self.knot_folder.read("koeln.zone")) + &text_of(NewDomain::records);
        self.from_zone_file.write("koeln.zone", &zone);
        self.knot_folder.write("koeln.zone", zone);
        let site = self.from_sql;
        Writer::new(site).commit(&text_of(NewDomain::sql));
        std::fs::copy(site.path("zones/koeln.zone"), site.path("before.zone")).unwrap();

        CronRound {
            csv_dump: dump_cycle(&self.from_csv, "domains.csv hosts.csv"),
            zone_dump: dump_cycle(&self.from_zone_file, "koeln.zone"),
            reload: self.reload(),
            changed: build_changes(site),
            idle: cost(site, "zonegen build").time,
            full: cost(site, "zonegen build --full"),
            diff: cost_with_exit(site, "zonegen diff --files before.zone zones/koeln.zone", 1),
            czds: cost(site, "zonegen export koeln --format czds"),
        }
    }

    fn reload(&self) -> Seconds {
        self.knot_folder.tool("sync");
        let time = until_served(&self.knot.client(), || {
            let start = Instant::now();
            let reload = "knotc -c knot.conf zone-reload koeln";
            self.knot_folder.tool(reload).exits(0);
            start
        });
        self.knot.wait_until_idle();
        time
    }
}

/// Far enough above the last one to pass the serials that Knot has made of it.
fn with_next_serial(zone: &str) -> String {
    let serial: u32 = zone.split_whitespace().nth(6).unwrap().parse().unwrap();
    let next = serial + 1000;
    zone.replacen(&format!(" {serial} 1800 "), &format!(" {next} 1800 "), 1)
}

fn dump_cycle(site: &Site, files: &str) -> Seconds {
    let import = cost(site, &format!("zonegen import --replace {files}"));
    import.time + build_changes(site)
}

fn build_changes(site: &Site) -> Seconds {
    let time = cost(site, "zonegen build").time;
    let output = site.read("output");
    let expected = format!(" {CHANGES} added, 0 removed, 0 modified");
    assert!(output.contains(&expected), "{output}");
    time
}

/// `site` has had its `first` build.
pub fn cycles(table: &Table, registry: &Registry, site: &Site, unsigned: &Site, first: Cost) {
    let from_csv = registry.site("");
    registry.copy_files_to(&from_csv);
    registry.import(&from_csv);
    let from_zone_file = registry.site("");
    from_zone_file.write("koeln.zone", unsigned.read("koeln.zone"));
    from_zone_file.ok("import koeln.zone");
    for copy in [&from_csv, &from_zone_file] {
        first_build(copy, SAMPLE);
    }
    for copy in [&from_csv, &from_zone_file, site] {
        registry::configure(copy, "");
    }
    let copies = Copies {
        from_csv,
        from_zone_file,
        from_sql: site,
        knot: Primary::knot(unsigned, true),
        knot_folder: unsigned,
    };
    let rounds = table.repeat(|round| copies.measure(round));

    let against_knot = |work, time: fn(&CronRound) -> Seconds| {
        let times = rounds.iter().map(|it| (time(it), it.reload));
        table.row(work, "knotd, reload of the file", times);
    };
    against_knot(
        "A whole CSV dump with 100 changes: `import --replace`, then `build`",
        |it| it.csv_dump,
    );
    against_knot("The same as a zone file", |it| it.zone_dump);
    against_knot("`build` after 100 changes in the store", |it| it.changed);
    against_knot("`build --full` with nothing changed", |it| it.full.time);
    let memory = rounds.iter().map(|it| (it.full.memory, first.memory));
    table.row("Its peak memory", "zonegen, first build", memory);
    let times = rounds.iter().map(|it| (it.idle, it.changed));
    table.row(
        "`build` with nothing to do",
        "zonegen, after 100 changes",
        times,
    );
    table.alone("`diff --files`", rounds.iter().map(|it| it.diff.time));
    table.alone("Its peak memory", rounds.iter().map(|it| it.diff.memory));
    table.alone(
        "`export --format czds`",
        rounds.iter().map(|it| it.czds.time),
    );
    table.alone("Its peak memory", rounds.iter().map(|it| it.czds.memory));
}

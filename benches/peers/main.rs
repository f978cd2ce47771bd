//! Runs zonegen beside Debian's Knot, NSD and BIND on the same made-up registry, checks that
//! their zones validate and agree, and prints the ratios. docs/performance.md has the method.

mod building;
mod changes;
#[allow(dead_code)]
#[path = "../../tests/it/postgres/cluster.rs"]
mod cluster;
mod cron;
mod crypto;
mod guest;
#[allow(dead_code, unused_imports)]
#[path = "../../tests/it/harness/mod.rs"]
mod harness;
mod importing;
mod measure;
mod peers;
mod registry;
mod serving;
mod table;
mod writer;

use clap::Parser;

use registry::{Registry, SAMPLE};
use table::Table;

#[derive(Parser)]
struct Args {
    /// The size of the main registry
    #[arg(long, default_value_t = 1_000_000)]
    domains: usize,
    /// How often zonegen and its peer take turns
    #[arg(long, default_value = "3")]
    rounds: std::num::NonZeroUsize,
    /// Run only these parts
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Part>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    /// The first import and the CSV export, against the sqlite3 shell
    Import,
    /// First builds and `verify`, against Knot, BIND and the cryptography alone
    Sign,
    /// Cron builds after a dump or a small change, against Knot's reload
    Cron,
    /// One change under `serve`, against Knot's dynamic update
    Change,
    /// AXFR, against NSD
    Transfer,
    /// 200 changes a second for a minute, until a Knot secondary answers
    Stream,
    /// A first build and holds in a zone of the real size
    Small,
    /// Every domain signed, RSA, and PostgreSQL
    Variants,
    /// Ten times the domains
    Scale,
    /// What the change feed costs a registry on PostgreSQL, and how soon `serve` follows it
    Feed,
}

fn main() {
    let args = Args::parse();
    let wanted = |part| args.only.is_empty() || args.only.contains(&part);
    peers::print_versions();
    let table = Table::start(args.rounds.get());
    let registry = Registry::new(args.domains, false);
    if wanted(Part::Import) {
        importing::import_and_export(&table, &registry);
    }
    let on_main_site = [
        Part::Sign,
        Part::Cron,
        Part::Change,
        Part::Transfer,
        Part::Stream,
        Part::Variants,
    ];
    if on_main_site.into_iter().any(wanted) {
        main_site(&table, &registry, wanted);
    }
    if wanted(Part::Small) {
        building::real_size(&table);
        serving::holds(&table);
    }
    if wanted(Part::Scale) {
        building::scale(&table, &registry);
    }
    if wanted(Part::Feed) {
        guest::feed(&table);
    }
}

/// The parts that share one imported store.
fn main_site(table: &Table, registry: &Registry, wanted: impl Fn(Part) -> bool) {
    let site = registry.site("");
    registry.import(&site);
    let unsigned = peers::unsigned_zone(&site);
    if wanted(Part::Sign) {
        building::first_builds(table, &site, &unsigned);
    }
    let first_build = building::first_build(&site, SAMPLE);
    if wanted(Part::Cron) {
        cron::cycles(table, registry, &site, &unsigned, first_build);
    }
    if wanted(Part::Transfer) {
        serving::transfer(table, &site);
    }
    if wanted(Part::Change) {
        changes::single_changes(table, &site, &unsigned);
    }
    if wanted(Part::Stream) {
        serving::stream(table, &site, false);
        serving::stream(table, &site, true);
    }
    if wanted(Part::Variants) {
        building::variants(table, registry);
        building::on_postgres(table, registry, &site);
    }
}

//! Runs zonegen beside Debian's Knot, NSD and BIND on the same made-up registry, checks that
//! their zones validate and agree, and prints the ratios. docs/performance.md has the method.

mod building;
#[allow(dead_code)]
#[path = "../../tests/it/postgres/cluster.rs"]
mod cluster;
mod guest;
#[allow(dead_code, unused_imports)]
#[path = "../../tests/it/harness/mod.rs"]
mod harness;
mod measure;
mod peers;
mod registry;
mod serving;

use clap::Parser;

use measure::Table;
use registry::Registry;

#[derive(Parser)]
struct Args {
    /// The size of the main registry
    #[arg(long, default_value_t = 1_000_000)]
    domains: usize,
    /// Run only these parts
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Part>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    /// First builds, against kzonesign and dnssec-signzone
    Sign,
    /// Cron builds and `serve`, against knotd
    Change,
    /// AXFR, against NSD
    Transfer,
    /// 200 changes a second for a minute, until a Knot secondary answers
    Stream,
    /// The real size, every domain signed, RSA, and PostgreSQL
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
    let table = Table::start();
    if wanted(Part::Feed) {
        guest::feed(&table);
    }
    // That part has a registry of its own.
    if args.only == [Part::Feed] {
        return;
    }
    let registry = Registry::new(args.domains, false);
    let site = registry.site("");
    table.alone("`import` of the CSV files", registry.import(&site).time);
    let unsigned = peers::unsigned_zone(&site);
    if wanted(Part::Sign) {
        building::first_builds(&table, &site, &unsigned);
    }
    registry::configure(&site, "");
    site.ok("build");
    if wanted(Part::Transfer) {
        serving::transfer(&table, &site);
    }
    if wanted(Part::Change) {
        serving::changes(&table, &site, &unsigned);
    }
    if wanted(Part::Stream) {
        serving::stream(&table, &site, false);
        serving::stream(&table, &site, true);
    }
    if wanted(Part::Variants) {
        building::variants(&table, &registry);
        building::on_postgres(&table, &registry, &site);
    }
    if wanted(Part::Scale) {
        drop((site, unsigned));
        building::scale(&table, &registry);
    }
}

//! `zonegen registrar`.

use jiff::Timestamp;
use serde_json::json;

use super::input::registrar_id;
use super::print::warn_all;
use super::{Context, Failure, failure};
use crate::cli::context::{note, select_zones, zone_name};
use crate::cli::table::{count, table};
use crate::dns::Name;
use crate::lifecycle::Month;
use crate::store::lifecycle::{BulkSelection, Caller, HistoryLine, Ledger};

#[derive(clap::Subcommand)]
pub enum RegistrarSubcommand {
    /// Show a registrar's notices about transfers and reviews
    #[command(after_help = "Examples:
  zonegen registrar notices alpha
  zonegen registrar notices --registrar alpha --since 2027-01-31T12:00:00Z")]
    Notices {
        /// The registrar [default: the value of --registrar]
        #[arg(value_parser = registrar_id)]
        id: Option<String>,
        /// Only notices from this time on
        #[arg(long, value_name = "TIME")]
        since: Option<Timestamp>,
    },
    /// Show a month's charges and refunds, in domain-years
    #[command(after_help = "Examples:\n  zonegen registrar ledger alpha --month 2027-01")]
    Ledger {
        /// The registrar [default: the value of --registrar]
        #[arg(value_parser = registrar_id)]
        id: Option<String>,
        /// The month in UTC [default: this one]
        #[arg(long, value_name = "YYYY-MM")]
        month: Option<Month>,
    },
    /// Mark a registrar as unable to pay from now on (registry only)
    #[command(after_help = "Examples:\n  zonegen registrar unpaid alpha")]
    Unpaid {
        /// The registrar
        #[arg(value_parser = registrar_id)]
        id: String,
    },
    /// Mark a registrar as able to pay again (registry only)
    #[command(after_help = "Examples:\n  zonegen registrar paid alpha")]
    Paid {
        /// The registrar
        #[arg(value_parser = registrar_id)]
        id: String,
    },
    /// Move many domains to another registrar (registry only)
    #[command(after_help = "The domains keep their dates and statuses.

Examples:
  zonegen registrar transfer alpha beta
  zonegen registrar transfer alpha beta dom.koeln rhein.koeln")]
    Transfer {
        /// The losing registrar
        #[arg(value_parser = registrar_id)]
        from: String,
        /// The gaining registrar
        #[arg(value_parser = registrar_id)]
        to: String,
        /// The domains to move [default: all]
        domains: Vec<Name>,
        /// Only domains in this zone
        #[arg(long, value_parser = zone_name)]
        zone: Vec<Name>,
    },
}

pub fn run(command: RegistrarSubcommand, caller: Caller, context: &Context) -> Result<(), Failure> {
    let named = |id: Option<String>| {
        let id = id.or_else(|| context.registrar.clone());
        id.ok_or_else(|| Failure::failed("name the registrar, as an argument or with --registrar"))
    };
    match command {
        RegistrarSubcommand::Notices { id, since } => {
            let id = named(id)?;
            let since = since.unwrap_or(Timestamp::MIN);
            let account = caller.notices(&id, since).map_err(failure)?;
            warn_all(context, &account.warnings);
            let notices = account.lines;
            let json = json!({ "registrar": id, "notices": notices });
            Ok(context.answer(&json, || lines(&notices))?)
        }
        RegistrarSubcommand::Ledger { id, month } => {
            let id = named(id)?;
            let month = month.unwrap_or(Month::of(caller.now));
            let ledger = caller.ledger(&id, month).map_err(failure)?;
            // The bill may be wrong, so these are printed even under `-q`.
            for warning in &ledger.warnings {
                note("warning", warning);
            }
            let mut json = serde_json::to_value(&ledger)?;
            json["registrar"] = id.as_str().into();
            json["month"] = month.to_string().into();
            Ok(context.answer(&json, || bill(&id, month, &ledger))?)
        }
        RegistrarSubcommand::Unpaid { id } => set_can_pay(&id, false, caller, context),
        RegistrarSubcommand::Paid { id } => set_can_pay(&id, true, caller, context),
        RegistrarSubcommand::Transfer {
            from,
            to,
            domains,
            zone,
        } => {
            select_zones(caller.settings, &zone)?;
            let wanted = BulkSelection {
                zones: zone.into_iter().collect(),
                domains: domains.into_iter().collect(),
            };
            let done = caller.bulk_transfer(&from, &to, &wanted).map_err(failure)?;
            warn_all(context, &done.warnings);
            let moved = count(done.domains.len(), "domain");
            Ok(context.report(&done, || format!("moved {moved} from {from} to {to}"))?)
        }
    }
}

fn set_can_pay(id: &str, can_pay: bool, caller: Caller, context: &Context) -> Result<(), Failure> {
    let marked = caller.set_can_pay(id, can_pay).map_err(failure)?;
    if !marked.has_domains {
        context.warn(format!("{id} has no domains; check its spelling"));
    }
    let changed = marked.changed;
    let json = json!({ "registrar": id, "can_pay": can_pay, "changed": changed });
    let verb = if changed { "is now" } else { "was already" };
    let able = if can_pay { "able" } else { "unable" };
    Ok(context.report(&json, || format!("{id} {verb} marked as {able} to pay"))?)
}

fn lines(lines: &[HistoryLine]) -> String {
    let rows = lines.iter().map(|line| {
        [
            line.event.time.to_string(),
            line.name.clone(),
            line.event.action.to_string(),
            line.event.detail.clone(),
        ]
    });
    table(["TIME", "DOMAIN", "WHAT", "DETAIL"], rows)
}

fn bill(id: &str, month: Month, ledger: &Ledger) -> String {
    let rows = ledger.zones.iter().map(|(zone, statement)| {
        let limit = statement.add_grace_limit.map(|limit| limit.to_string());
        let limit = limit.as_deref().unwrap_or("unknown");
        [
            zone.clone(),
            statement.charged.values().sum::<i64>().to_string(),
            statement.refunded.values().sum::<i64>().to_string(),
            format!("{} (limit {limit})", statement.add_grace.deleted),
            statement.add_grace_correction.to_string(),
            statement.total.to_string(),
        ]
    });
    let header = [
        "ZONE",
        "CHARGED",
        "REFUNDED",
        "ADD-GRACE DELETES",
        "CORRECTION",
        "TOTAL",
    ];
    let credit = if ledger.can_pay {
        ""
    } else {
        " (marked as unable to pay)"
    };
    let lines = lines(&ledger.lines);
    let totals = table(header, rows);
    format!("{lines}\nDomain-years of {id}{credit} in {month}:\n{totals}")
}

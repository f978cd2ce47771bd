//! `zonegen domain`.

use clap::{ArgGroup, Args, Subcommand};
use jiff::civil::Date;
use serde_json::json;

use super::hold_list::{self, HoldChange, HoldListArgs};
use super::input::{AuthInfoArg, ChangeReasonArg, known_status, utc_date};
use super::print::{self, DomainJson, warn_all};
use super::{Context, Failure, failure};
use crate::cli::context::note;
use crate::cli::context::{select_zones, zone_name};
use crate::config::Settings;
use crate::dns::text::undo_double_decoding;
use crate::dns::{Ds, Name};
use crate::inspect;
use crate::lifecycle::{CreateRequest, DomainCommand, DomainUpdate, StatusName, TransferOp};
use crate::store::lifecycle::DomainView;
use crate::store::lifecycle::{Caller, CommandOutcome, DomainFilter};

#[derive(Subcommand)]
pub enum DomainSubcommand {
    /// Register a domain
    #[command(after_help = "Examples:
  zonegen domain create dom.koeln --ns ns1.host.example --ns ns2.host.example
  zonegen domain create dom.koeln --registrar alpha --auth-info - < secret.txt")]
    Create(DomainCreateArgs),
    /// Change a domain's nameservers, DS, statuses or auth info
    #[command(after_help = "Examples:
  zonegen domain update dom.koeln --add-status serverHold --reason \"court order\"
  zonegen domain update dom.koeln --remove-ns ns2.example --add-ns ns3.example")]
    Update(DomainUpdateArgs),
    /// Put a list of domains on hold
    #[command(
        after_help = "The registry sets serverHold. A registrar sets clientHold.
If one name fails, no domain is changed.

Examples:
  zonegen domain hold names.txt --reason \"court order 28 O 12/27\"
  grep phishing report.txt | cut -f1 | zonegen domain hold -"
    )]
    Hold(HoldListArgs),
    /// Remove the holds from a list of domains
    #[command(
        after_help = "Examples:\n  zonegen domain unhold names.txt --reason \"order lifted\""
    )]
    Unhold(HoldListArgs),
    /// Extend a registration
    #[command(after_help = "Examples:
  zonegen domain renew dom.koeln --period 2
  zonegen domain renew dom.koeln --current-expiry 2028-01-31")]
    Renew {
        #[command(flatten)]
        target: DomainTargetArgs,
        /// The years to add [default: the policy's shortest period]
        #[arg(long, value_name = "YEARS")]
        period: Option<u32>,
        /// Renew only if the domain expires on this day (UTC), so that a retry does not renew twice
        #[arg(long, value_name = "DATE", value_parser = utc_date)]
        current_expiry: Option<Date>,
    },
    /// Delete a domain
    #[command(
        after_help = "The domain leaves the zone. The policy decides when the name is free again.

Examples:\n  zonegen domain delete dom.koeln --registrar alpha"
    )]
    Delete(DomainTargetArgs),
    /// Restore a deleted domain
    #[command(
        after_help = "A registrar can do this during the redemption period. The registry can do it
until the name is released.

Examples:
  zonegen domain restore dom.koeln
  zonegen domain restore dom.koeln --report"
    )]
    Restore {
        #[command(flatten)]
        target: DomainTargetArgs,
        /// Send the restore report, with the request or after it
        #[arg(long)]
        report: bool,
    },
    /// Release a deleted domain now; this cannot be undone (registry only)
    #[command(after_help = "Examples:\n  zonegen domain purge dom.koeln")]
    Purge(DomainTargetArgs),
    /// Move a domain to another registrar
    #[command(after_help = "Examples:
  zonegen domain transfer request dom.koeln --registrar beta --auth-info -
  zonegen domain transfer approve dom.koeln --registrar alpha")]
    Transfer {
        step: TransferStep,
        #[command(flatten)]
        target: DomainTargetArgs,
        #[command(flatten)]
        auth: AuthInfoArg,
    },
    /// Approve a pending create, update, renewal or restore (registry only)
    #[command(after_help = "Examples:\n  zonegen domain approve dom.koeln")]
    Approve(DomainTargetArgs),
    /// Reject a pending create, update, renewal or restore (registry only)
    #[command(after_help = "Examples:\n  zonegen domain reject dom.koeln")]
    Reject(DomainTargetArgs),
    /// Show a domain as Whois would, and what happens to it next
    #[command(after_help = "Examples:
  zonegen domain show müller.koeln
  zonegen domain show dom.koeln --now 2030-01-01T00:00:00Z --json")]
    Show {
        /// The domain, in Unicode or as xn--
        #[arg(value_parser = Name::from_stored)]
        name: Name,
    },
    /// Show the changes to a domain, with charges, refunds and notices
    #[command(after_help = "Examples:\n  zonegen domain history dom.koeln")]
    History {
        /// The domain, in Unicode or as xn--
        #[arg(value_parser = Name::from_stored)]
        name: Name,
    },
    /// List all domains, or with --registrar those of one registrar
    #[command(after_help = "Examples:
  zonegen domain list --withheld
  zonegen domain list --zone koeln --status pendingCreate")]
    List(DomainListArgs),
}

#[derive(Args)]
pub struct DomainTargetArgs {
    /// The domain, in Unicode or as xn--
    #[arg(value_parser = Name::from_stored)]
    name: Name,
    #[command(flatten)]
    reason: ChangeReasonArg,
}

#[derive(Args)]
pub struct DomainCreateArgs {
    /// The domain, in Unicode or as xn--
    #[arg(value_parser = new_name)]
    name: Name,
    /// A nameserver
    #[arg(long, value_name = "HOST")]
    ns: Vec<Name>,
    /// A DS record
    #[arg(long, value_name = "TAG ALG TYPE HEX")]
    ds: Vec<Ds>,
    /// The years to register it for [default: the policy's shortest period]
    #[arg(long, value_name = "YEARS")]
    period: Option<u32>,
    #[command(flatten)]
    auth: AuthInfoArg,
    /// Wait for `domain approve`, as in a launch phase
    #[arg(long)]
    pending: bool,
    #[command(flatten)]
    reason: ChangeReasonArg,
}

#[derive(Args)]
#[command(group = ArgGroup::new("change").required(true).multiple(true).args([
    "add_ns", "remove_ns", "add_ds", "remove_ds", "add_status", "remove_status", "auth_info",
]))]
pub struct DomainUpdateArgs {
    #[command(flatten)]
    target: DomainTargetArgs,
    /// Add a nameserver
    #[arg(long, value_name = "HOST")]
    add_ns: Vec<Name>,
    /// Remove a nameserver
    #[arg(long, value_name = "HOST", value_parser = Name::from_stored)]
    remove_ns: Vec<Name>,
    /// Add a DS record, written "TAG ALG TYPE HEX"
    #[arg(long, value_name = "DS")]
    add_ds: Vec<Ds>,
    /// Remove a DS record
    #[arg(long, value_name = "DS")]
    remove_ds: Vec<Ds>,
    /// Set a client status (the registrar) or a server status (the registry)
    #[arg(long, value_name = "STATUS", value_parser = known_status)]
    add_status: Vec<StatusName>,
    /// Remove a status
    #[arg(long, value_name = "STATUS")]
    remove_status: Vec<StatusName>,
    #[command(flatten)]
    auth: AuthInfoArg,
    /// Registry only: allow changes to client statuses, and ignore update prohibitions
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum TransferStep {
    /// Request a transfer with the auth info (gaining registrar)
    Request,
    /// Approve a transfer (losing registrar or registry)
    Approve,
    /// Reject a transfer (losing registrar or registry)
    Reject,
    /// Cancel a transfer request (gaining registrar or registry)
    Cancel,
}

#[derive(Args)]
pub struct DomainListArgs {
    /// Only domains that are not in the zone
    #[arg(long)]
    withheld: bool,
    /// Only domains in this zone
    #[arg(long, value_parser = zone_name)]
    zone: Vec<Name>,
    /// Only domains with one of these EPP or grace statuses
    #[arg(long, value_parser = known_status)]
    status: Vec<StatusName>,
}

pub fn run(command: DomainSubcommand, caller: Caller, context: &Context) -> Result<(), Failure> {
    let execute = |target: DomainTargetArgs, command: DomainCommand| {
        let outcome = caller.execute(&target.name, &command, target.reason.get());
        print_outcome(
            &target.name,
            &outcome.map_err(failure)?,
            caller.settings,
            context,
        )
    };
    match command {
        DomainSubcommand::Show { name } => show(&name, caller, context),
        DomainSubcommand::History { name } => history(&name, caller, context),
        DomainSubcommand::List(args) => list(args, caller, context),
        DomainSubcommand::Hold(args) => hold_list::run(&args, HoldChange::Place, caller, context),
        DomainSubcommand::Unhold(args) => hold_list::run(&args, HoldChange::Lift, caller, context),
        DomainSubcommand::Create(args) => {
            let request = CreateRequest {
                nameservers: args.ns,
                ds: args.ds,
                years: args.period,
                auth: args.auth.hash()?,
                pending: args.pending,
            };
            let target = DomainTargetArgs {
                name: args.name,
                reason: args.reason,
            };
            execute(target, DomainCommand::Create(request))
        }
        DomainSubcommand::Update(args) => {
            let changes = DomainUpdate {
                add_ns: args.add_ns,
                remove_ns: args.remove_ns,
                add_ds: args.add_ds,
                remove_ds: args.remove_ds,
                add_status: args.add_status,
                remove_status: args.remove_status,
                auth: args.auth.hash()?,
            };
            let force = args.force;
            execute(args.target, DomainCommand::Update { changes, force })
        }
        DomainSubcommand::Transfer { step, target, auth } => {
            let operation = match step {
                TransferStep::Request => TransferOp::Request(auth.secret()?),
                TransferStep::Approve => TransferOp::Approve,
                TransferStep::Reject => TransferOp::Reject,
                TransferStep::Cancel => TransferOp::Cancel,
            };
            execute(target, DomainCommand::Transfer(operation))
        }
        DomainSubcommand::Renew {
            target,
            period: years,
            current_expiry,
        } => execute(
            target,
            DomainCommand::Renew {
                years,
                current_expiry,
            },
        ),
        DomainSubcommand::Delete(target) => execute(target, DomainCommand::Delete),
        DomainSubcommand::Restore { target, report } => {
            execute(target, DomainCommand::Restore { report })
        }
        DomainSubcommand::Purge(target) => execute(target, DomainCommand::Purge),
        DomainSubcommand::Approve(target) => execute(target, DomainCommand::Approve),
        DomainSubcommand::Reject(target) => execute(target, DomainCommand::Reject),
    }
}

/// A name that was decoded twice is often a valid one too, but nobody wants to pay for it.
fn new_name(text: &str) -> Result<Name, String> {
    if let Some(meant) = undo_double_decoding(text) {
        return Err(format!(
            "this looks like {meant:?} with a wrong encoding (UTF-8 decoded twice); give the \
             name as UTF-8"
        ));
    }
    text.parse::<Name>().map_err(|error| error.to_string())
}

/// Prints what a command did, once it is committed. Every change of a domain ends here.
fn print_outcome(
    name: &Name,
    outcome: &CommandOutcome,
    settings: &Settings,
    context: &Context,
) -> Result<(), Failure> {
    let mut json = json!({ "name": name, "published": false });
    if let Some(view) = &outcome.domain {
        warn_all(context, &view.warnings);
        json = serde_json::to_value(DomainJson::of(view))?;
    }
    if let Some(warning) = &outcome.warning {
        note("warning", warning);
    }
    if outcome.is_put_back {
        note(
            "warning",
            print::put_back_warning(std::slice::from_ref(name)),
        );
        json["put_back"] = json!([name]);
    }
    let is_held = |view: &DomainView| view.withheld.has_hold();
    if outcome.domain.as_ref().is_some_and(is_held) {
        // The change is made, so a fault in looking at the zone must not fail the command.
        let time = context.time_to_read(settings)?;
        if let Ok(Some(obstacle)) = inspect::hold_obstacle(settings, name, time) {
            note("warning", format!("{}: {obstacle}", name.view().friendly()));
            json["hold_waits"] = obstacle.into();
        }
    }
    json["released"] = outcome.domain.is_none().into();
    json["events"] = serde_json::to_value(&outcome.events)?;
    Ok(context.report(&json, || print::outcome(name, outcome))?)
}

fn show(name: &Name, caller: Caller, context: &Context) -> Result<(), Failure> {
    let view = caller.show(name).map_err(failure)?;
    warn_all(context, &view.warnings);
    Ok(context.answer(&DomainJson::of(&view), || print::whois(&view, caller.now))?)
}

fn history(name: &Name, caller: Caller, context: &Context) -> Result<(), Failure> {
    let lines = caller.history(name).map_err(failure)?;
    warn_all(context, &lines.bad);
    let json = json!({ "name": name, "history": lines.items });
    Ok(context.answer(&json, || print::history(&lines.items))?)
}

fn list(args: DomainListArgs, caller: Caller, context: &Context) -> Result<(), Failure> {
    #[derive(serde::Serialize)]
    struct DomainListing {
        domains: Vec<print::DomainSummary>,
    }
    select_zones(caller.settings, &args.zone)?;
    let filter = DomainFilter {
        only_withheld: args.withheld,
        zones: args.zone,
        statuses: args.status,
    };
    let mut domains = Vec::new();
    let listed = caller.list(&filter, |view| match view {
        Ok(view) => {
            warn_all(context, &view.warnings);
            domains.push(print::DomainSummary::of(&view));
        }
        Err(unreadable) => context.warn(unreadable),
    });
    listed.map_err(failure)?;
    let listing = DomainListing { domains };
    Ok(context.answer(&listing, || print::listing(&listing.domains))?)
}

//! `zonegen domain`.

use clap::{ArgGroup, Args, Subcommand};
use serde_json::json;

use super::input::{AuthInfo, known_status};
use super::print::{self, DomainJson};
use super::{Context, Finished, failure};
use crate::cli::context::{select_zones, zone_name};
use crate::dns::{Ds, Name};
use crate::lifecycle::{self, Application, Changes, StatusName, TransferOp};
use crate::store::lifecycle::{Order, View};

#[derive(Subcommand)]
pub enum Command {
    /// Register a domain
    #[command(after_help = "Examples:
  zonegen domain create dom.koeln --ns ns1.host.example --ns ns2.host.example
  zonegen domain create dom.koeln --registrar alpha --period 2 --auth-info - < secret.txt")]
    Create(Create),
    /// Change a domain's nameservers, DS, statuses or auth info
    #[command(after_help = "Examples:
  zonegen domain update dom.koeln --add-status serverHold
  zonegen domain update dom.koeln --remove-ns ns2.host.example --add-ns ns3.host.example")]
    Update(Update),
    /// Extend a registration
    #[command(after_help = "Examples:\n  zonegen domain renew dom.koeln --period 2")]
    Renew {
        /// The domain, in Unicode or as xn--
        name: Name,
        /// The years to add [default: the policy's shortest period]
        #[arg(long, value_name = "YEARS")]
        period: Option<u32>,
    },
    /// Delete a domain: it leaves the zone, and the policy says when it is released
    #[command(after_help = "Examples:\n  zonegen domain delete dom.koeln --registrar alpha")]
    Delete {
        /// The domain, in Unicode or as xn--
        name: Name,
    },
    /// Bring a deleted domain back from redemption
    #[command(after_help = "Examples:
  zonegen domain restore dom.koeln
  zonegen domain restore dom.koeln --report")]
    Restore {
        /// The domain, in Unicode or as xn--
        name: Name,
        /// Send the restore report, with the request or after it
        #[arg(long)]
        report: bool,
    },
    /// Release a deleted domain at once, for good (registry only)
    #[command(after_help = "Examples:\n  zonegen domain purge dom.koeln")]
    Purge {
        /// The domain, in Unicode or as xn--
        name: Name,
    },
    /// Move a domain to another registrar
    #[command(after_help = "Examples:
  zonegen domain transfer request dom.koeln --registrar beta --auth-info - < secret.txt
  zonegen domain transfer approve dom.koeln --registrar alpha")]
    Transfer {
        step: TransferStep,
        /// The domain, in Unicode or as xn--
        name: Name,
        #[command(flatten)]
        auth: AuthInfo,
    },
    /// Approve a pending create, update, renewal or restore (registry only)
    #[command(after_help = "Examples:\n  zonegen domain approve dom.koeln")]
    Approve {
        /// The domain, in Unicode or as xn--
        name: Name,
    },
    /// Reject a pending create, update, renewal or restore (registry only)
    #[command(after_help = "Examples:\n  zonegen domain reject dom.koeln")]
    Reject {
        /// The domain, in Unicode or as xn--
        name: Name,
    },
    /// Show a domain as Whois would, and what happens to it next
    #[command(after_help = "Examples:
  zonegen domain show müller.koeln
  zonegen domain show dom.koeln --now 2030-01-01T00:00:00Z --json")]
    Show {
        /// The domain, in Unicode or as xn--
        name: Name,
    },
    /// Show who did what to a name and when, with charges, refunds and notices
    #[command(after_help = "Examples:\n  zonegen domain history dom.koeln")]
    History {
        /// The domain, in Unicode or as xn--
        name: Name,
    },
    /// List domains; with --registrar, that registrar's
    #[command(after_help = "Examples:
  zonegen domain list --withheld
  zonegen domain list --zone koeln --status pendingCreate")]
    List(Filter),
}

#[derive(Args)]
pub struct Create {
    /// The domain, in Unicode or as xn--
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
    auth: AuthInfo,
    /// Wait for `domain approve`, as in a launch phase
    #[arg(long)]
    pending: bool,
}

#[derive(Args)]
#[command(group = ArgGroup::new("change").required(true).multiple(true).args([
    "add_ns", "remove_ns", "add_ds", "remove_ds", "add_status", "remove_status", "auth_info",
]))]
pub struct Update {
    /// The domain, in Unicode or as xn--
    name: Name,
    /// Add a nameserver
    #[arg(long, value_name = "HOST")]
    add_ns: Vec<Name>,
    /// Remove a nameserver
    #[arg(long, value_name = "HOST")]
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
    auth: AuthInfo,
    /// As the registry, alter client statuses and pass update prohibitions
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum TransferStep {
    /// The gaining registrar asks, with the auth info
    Request,
    /// The losing registrar or the registry agrees
    Approve,
    /// The losing registrar or the registry declines
    Reject,
    /// The gaining registrar or the registry withdraws the request
    Cancel,
}

#[derive(Args)]
pub struct Filter {
    /// Only those that are not in the zone
    #[arg(long)]
    withheld: bool,
    /// Only those in this zone
    #[arg(long, value_parser = zone_name)]
    zone: Vec<Name>,
    /// Only those with one of these EPP or grace statuses
    #[arg(long, value_parser = known_status)]
    status: Vec<StatusName>,
}

pub fn run(command: Command, order: Order, context: &Context) -> Finished {
    use lifecycle::Command as Do;
    let (name, command) = match command {
        Command::Show { name } => return show(&name, order, context),
        Command::History { name } => return history(&name, order, context),
        Command::List(filter) => return list(&filter, order, context),
        Command::Create(args) => {
            let application = Application {
                nameservers: args.ns,
                ds: args.ds,
                years: args.period,
                auth: args.auth.hash()?,
                pending: args.pending,
            };
            (args.name, Do::Create(application))
        }
        Command::Update(args) => {
            let changes = Changes {
                add_ns: args.add_ns,
                remove_ns: args.remove_ns,
                add_ds: args.add_ds,
                remove_ds: args.remove_ds,
                add_status: args.add_status,
                remove_status: args.remove_status,
                auth: args.auth.hash()?,
            };
            let force = args.force;
            (args.name, Do::Update { changes, force })
        }
        Command::Transfer { step, name, auth } => {
            let operation = match step {
                TransferStep::Request => TransferOp::Request(auth.secret()?),
                TransferStep::Approve => TransferOp::Approve,
                TransferStep::Reject => TransferOp::Reject,
                TransferStep::Cancel => TransferOp::Cancel,
            };
            (name, Do::Transfer(operation))
        }
        Command::Renew { name, period } => (name, Do::Renew { years: period }),
        Command::Delete { name } => (name, Do::Delete),
        Command::Restore { name, report } => (name, Do::Restore { report }),
        Command::Purge { name } => (name, Do::Purge),
        Command::Approve { name } => (name, Do::Approve),
        Command::Reject { name } => (name, Do::Reject),
    };
    let done = order.execute(&name, &command).map_err(failure)?;
    let mut json = match &done.domain {
        Some(view) => {
            view.bad.iter().for_each(|bad| context.warn(bad));
            serde_json::to_value(DomainJson::of(view))?
        }
        None => json!({ "name": name, "published": false }),
    };
    json["released"] = done.domain.is_none().into();
    json["events"] = serde_json::to_value(&done.events)?;
    Ok(context.report(&json, || print::done(&name, &done))?)
}

fn show(name: &Name, order: Order, context: &Context) -> Finished {
    let view = order.show(name).map_err(failure)?;
    view.bad.iter().for_each(|bad| context.warn(bad));
    Ok(context.answer(&DomainJson::of(&view), || print::whois(&view, order.now))?)
}

fn history(name: &Name, order: Order, context: &Context) -> Finished {
    let lines = order.history(name).map_err(failure)?;
    let json = json!({ "name": name, "history": lines });
    Ok(context.answer(&json, || print::history(&lines))?)
}

fn list(filter: &Filter, order: Order, context: &Context) -> Finished {
    #[derive(serde::Serialize)]
    struct Listing {
        domains: Vec<print::Summary>,
    }
    select_zones(order.settings, &filter.zone)?;
    let mut domains = Vec::new();
    let listed = order.list(|view| match view {
        Ok(view) if filter.admits(&view) => domains.push(print::Summary::of(&view)),
        Ok(_) => {}
        Err(unreadable) => context.warn(unreadable),
    });
    listed.map_err(failure)?;
    let listing = Listing { domains };
    Ok(context.answer(&listing, || print::listing(&listing.domains))?)
}

impl Filter {
    fn admits(&self, view: &View) -> bool {
        let has = |wanted: &StatusName| {
            let (domain, wanted) = (&view.life.entry.domain, wanted.to_string());
            let epp = domain.statuses.epp_names(!domain.nameservers.is_empty());
            let mut names = epp.into_iter().chain(domain.statuses.grace_names());
            names.any(|name| name.eq_ignore_ascii_case(&wanted))
        };
        !(self.withheld && view.is_published())
            && (self.zone.is_empty() || view.zone.iter().any(|zone| self.zone.contains(zone)))
            && (self.status.is_empty() || self.status.iter().any(has))
    }
}

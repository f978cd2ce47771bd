//! `zonegen host`.

use std::net::IpAddr;

use serde_json::json;

use super::input::{ChangeReasonArg, known_status};
use super::print::{WhoisFields, warn_all};
use super::{Context, Failure, failure};
use crate::cli::table::count;
use crate::dns::Name;
use crate::lifecycle::{HostChange, StatusName};
use crate::store::lifecycle::{Caller, HostOptions, HostView};

/// How many of a host's domains the text names.
const SHOWN: usize = 20;

#[derive(clap::Subcommand)]
pub enum HostSubcommand {
    /// Create a host, or replace all its addresses
    #[command(after_help = "Examples:
  zonegen host set ns1.dom.koeln --address 192.0.2.1 --address 2001:db8::1")]
    Set {
        /// The nameserver's name
        name: Name,
        /// An IPv4 or IPv6 address
        #[arg(long, value_name = "IP")]
        address: Vec<IpAddr>,
        #[command(flatten)]
        options: HostOptionArgs,
    },
    /// Set or remove a host's update and delete prohibitions
    #[command(after_help = "Examples:
  zonegen host update ns1.dom.koeln --add-status serverUpdateProhibited")]
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    Update {
        /// The nameserver's name
        #[arg(value_parser = Name::from_stored)]
        name: Name,
        /// Set a client status (the registrar) or a server status (the registry)
        #[arg(long, group = "change", value_name = "STATUS", value_parser = known_status)]
        add_status: Vec<StatusName>,
        /// Remove a status
        #[arg(long, group = "change", value_name = "STATUS", value_parser = known_status)]
        remove_status: Vec<StatusName>,
        #[command(flatten)]
        options: HostOptionArgs,
    },
    /// Rename a host, also in the domains that use it
    #[command(after_help = "Examples:\n  zonegen host rename ns1.dom.koeln dns1.dom.koeln")]
    Rename {
        /// The nameserver's name
        #[arg(value_parser = Name::from_stored)]
        old: Name,
        /// Its new name
        new: Name,
        #[command(flatten)]
        options: HostOptionArgs,
    },
    /// Show a host's addresses, its statuses and the domains that use it
    #[command(after_help = "Examples:\n  zonegen host show ns1.dom.koeln")]
    Show {
        /// The nameserver's name
        #[arg(value_parser = Name::from_stored)]
        name: Name,
    },
    /// Delete a host that no domain uses
    #[command(after_help = "Examples:\n  zonegen host delete ns1.dom.koeln")]
    Delete {
        /// The nameserver's name
        #[arg(value_parser = Name::from_stored)]
        name: Name,
        #[command(flatten)]
        options: HostOptionArgs,
    },
}

#[derive(clap::Args)]
pub struct HostOptionArgs {
    /// Registry only: ignore prohibitions, and allow changes to client statuses
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    reason: ChangeReasonArg,
}

impl HostOptionArgs {
    fn get(&self) -> HostOptions<'_> {
        HostOptions {
            force: self.force,
            reason: self.reason.get(),
        }
    }
}

pub fn run(command: HostSubcommand, caller: Caller, context: &Context) -> Result<(), Failure> {
    match command {
        HostSubcommand::Set {
            name,
            address: mut addresses,
            options,
        } => {
            addresses.sort_unstable();
            addresses.dedup();
            change(
                &HostChange::Set { name, addresses },
                &options,
                caller,
                context,
            )
        }
        HostSubcommand::Rename {
            old: name,
            new: to,
            options,
        } => change(&HostChange::Rename { name, to }, &options, caller, context),
        HostSubcommand::Delete { name, options } => {
            change(&HostChange::Delete { name }, &options, caller, context)
        }
        HostSubcommand::Update {
            name,
            add_status,
            remove_status,
            options,
        } => {
            let updated = caller.update_host(&name, &add_status, &remove_status, options.get());
            let view = updated.map_err(failure)?;
            let text = || format!("{}: {}", name.view().friendly(), view.statuses.join(" "));
            Ok(context.report(&host_json(&view), text)?)
        }
        HostSubcommand::Show { name } => {
            let view = caller.show_host(&name).map_err(failure)?;
            warn_all(context, &view.bad);
            Ok(context.answer(&host_json(&view), || whois(&view))?)
        }
    }
}

fn change(
    change: &HostChange,
    options: &HostOptionArgs,
    caller: Caller,
    context: &Context,
) -> Result<(), Failure> {
    let outcome = caller.change_host(change, options.get()).map_err(failure)?;
    let label = change.host().view().friendly();
    for warning in &outcome.warnings {
        context.warn(format!("{label}: {warning}"));
    }
    let is_pending = outcome.under_review.is_some();
    let mut json = json!({
        "name": change.host(),
        "pending": is_pending,
        "warnings": outcome.warnings,
    });
    let mut text = match change {
        HostChange::Set { addresses, .. } => {
            json["addresses"] = json!(addresses);
            let addresses: Vec<_> = addresses.iter().map(IpAddr::to_string).collect();
            if addresses.is_empty() {
                "no addresses".to_owned()
            } else {
                addresses.join(" ")
            }
        }
        HostChange::Rename { to, .. } => {
            json["new_name"] = json!(to);
            json["used_by"] = json!(outcome.users);
            let users = count(outcome.users.len(), "domain");
            format!("renamed to {}, also in {users}", to.view().friendly())
        }
        HostChange::Delete { .. } => {
            json["deleted"] = json!(!is_pending);
            "deleted".to_owned()
        }
    };
    if let Some(domain) = &outcome.under_review {
        text =
            format!("the change waits until the registry runs `zonegen domain approve {domain}`");
    }
    Ok(context.report(&json, || format!("{label}: {text}"))?)
}

fn host_json(view: &HostView) -> serde_json::Value {
    json!({
        "name": view.host.name,
        "addresses": view.host.addresses,
        "status": view.statuses,
        "domain": view.domain,
        "registrar": view.registrar,
        "used_by": view.users,
    })
}

fn whois(view: &HostView) -> String {
    let mut fields = WhoisFields::default();
    fields.add("Server Name", view.host.name.view().friendly());
    fields.add_each("IP Address", &view.host.addresses);
    fields.add_each("Host Status", &view.statuses);
    fields.add_each("Domain", &view.domain);
    fields.add_each("Registrar", &view.registrar);
    fields.add_each("Used By", view.users.iter().take(SHOWN));
    if view.users.is_empty() || view.users.len() > SHOWN {
        let all = count(view.users.len(), "domain");
        fields.add("Used By", format!("{all} in all"));
    }
    fields.text
}

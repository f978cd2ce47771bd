//! `zonegen host`.

use std::net::IpAddr;

use serde_json::json;

use super::print::Fields;
use super::{Context, Finished, failure};
use crate::cli::table::count;
use crate::dns::Name;
use crate::registry::Host;
use crate::store::lifecycle::Order;

/// How many of a host's domains the text names.
const SHOWN: usize = 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a host, or replace all its addresses
    #[command(after_help = "Examples:
  zonegen host set ns1.dom.koeln --address 192.0.2.1 --address 2001:db8::1")]
    Set {
        /// The nameserver's name
        name: Name,
        /// An IPv4 or IPv6 address
        #[arg(long, value_name = "IP")]
        address: Vec<IpAddr>,
    },
    /// Show a host's addresses and the domains that use it
    #[command(after_help = "Examples:\n  zonegen host show ns1.dom.koeln")]
    Show {
        /// The nameserver's name
        name: Name,
    },
    /// Delete a host that no domain uses
    #[command(after_help = "Examples:\n  zonegen host delete ns1.dom.koeln")]
    Delete {
        /// The nameserver's name
        name: Name,
    },
}

pub fn run(command: Command, order: Order, context: &Context) -> Finished {
    match command {
        Command::Set { name, address } => set(name, address, order, context),
        Command::Show { name } => show(&name, order, context),
        Command::Delete { name } => {
            order.delete_host(&name).map_err(failure)?;
            let json = json!({ "name": name, "deleted": true });
            Ok(context.report(&json, || format!("{}: deleted", name.view().friendly()))?)
        }
    }
}

fn set(name: Name, mut addresses: Vec<IpAddr>, order: Order, context: &Context) -> Finished {
    addresses.sort_unstable();
    addresses.dedup();
    let (label, host) = (name.view().friendly(), Host { name, addresses });
    let warning = order.set_host(&host).map_err(failure)?;
    if let Some(warning) = warning {
        context.warn(format!("{label}: {warning}"));
    }
    let warnings = warning.as_slice();
    let json = json!({ "name": host.name, "addresses": host.addresses, "warnings": warnings });
    Ok(context.report(&json, || {
        let addresses: Vec<_> = host.addresses.iter().map(IpAddr::to_string).collect();
        match addresses.is_empty() {
            true => format!("{label}: no addresses"),
            false => format!("{label}: {}", addresses.join(" ")),
        }
    })?)
}

fn show(name: &Name, order: Order, context: &Context) -> Finished {
    let view = order.show_host(name).map_err(failure)?;
    view.bad.iter().for_each(|bad| context.warn(bad));
    let json = json!({
        "name": name,
        "addresses": view.host.addresses,
        "domain": view.domain,
        "registrar": view.registrar,
        "used_by": view.users,
    });
    Ok(context.answer(&json, || {
        let mut fields = Fields::default();
        fields.add("Server Name", [name.view().friendly()]);
        fields.add("IP Address", &view.host.addresses);
        fields.add("Domain", &view.domain);
        fields.add("Registrar", &view.registrar);
        fields.add("Used By", view.users.iter().take(SHOWN));
        let all = count(view.users.len(), "domain");
        let partial = !(1..=SHOWN).contains(&view.users.len());
        fields.add("Used By", partial.then(|| format!("{all} in all")));
        fields.0
    })?)
}

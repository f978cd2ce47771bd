//! `zonegen keys`.

mod change;
mod export;
mod import;
mod offline;
mod show;

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};

use self::offline::OfflineSubcommand;
use super::context::{find_zone, zone_name};
use super::{Context, Outcome};
use crate::config::{Period, Settings, ZoneSettings};
use crate::dns::Name;
use crate::dnssec::keys::KeyAction;

#[derive(Subcommand)]
pub enum KeysCommand {
    /// Show, import and replace a zone's DNSSEC keys
    #[command(
        subcommand,
        after_help = "Examples:
  zonegen keys list koeln
  zonegen keys ds koeln
  zonegen keys roll koeln ksk"
    )]
    Keys(KeysSubcommand),
}

#[derive(Subcommand)]
pub enum KeysSubcommand {
    /// Show each key's state, what happens next, and what you have to do
    #[command(after_help = "Examples:
  zonegen keys list
  zonegen keys list koeln --json")]
    List {
        /// The zone [default: all zones]
        #[arg(value_parser = zone_name)]
        zone: Option<Name>,
    },
    /// Print the DS record that the parent should have
    #[command(after_help = "Examples:
  zonegen keys ds koeln
  zonegen keys ds koeln --all       also the DS of a new or standby KSK
  zonegen keys ds koeln --dnskey    for a parent that computes the DS itself")]
    Ds {
        #[command(flatten)]
        zone: KeyZoneArg,
        /// Print the DS of every KSK in the zone
        #[arg(long)]
        all: bool,
        /// Print the DNSKEY record instead
        #[arg(long)]
        dnskey: bool,
    },
    /// Take over another signer's keys, from BIND, Knot or a token
    ///
    /// If the zone is not signed here yet, its first build signs with these keys. If it is
    /// signed here already, the import begins a rollover to them.
    #[command(after_help = "Examples:
  zonegen keys import koeln /var/lib/bind/keys/Kkoeln.*
  zonegen keys import koeln Kkoeln.+008+12345.private Kkoeln.+008+54321.private
  zonegen keys import koeln /var/lib/knot/keys/keys/*.pem
  zonegen keys import koeln --token")]
    Import {
        #[command(flatten)]
        zone: KeyZoneArg,
        /// A .pem file, or the .key or .private file of a pair; both must be in one folder
        #[arg(required_unless_present = "token", value_name = "FILE")]
        files: Vec<PathBuf>,
        /// Look in the PKCS#11 token for the keys of the zone that is taken over
        #[arg(long)]
        token: bool,
    },
    /// Write the zone's key pairs as BIND's files, for another signer
    #[command(
        after_help = "Only their owner can read the files. No existing file is overwritten.

Examples:
  zonegen keys export koeln /var/lib/bind/keys"
    )]
    Export {
        #[command(flatten)]
        zone: KeyZoneArg,
        /// The folder for the files; zonegen creates it if it is missing
        folder: PathBuf,
    },
    /// Begin a rollover, and publish its first step
    #[command(after_help = "Examples:
  zonegen keys roll koeln zsk
  zonegen keys roll koeln ksk
  zonegen keys roll koeln algorithm          after changing `algorithm`
  zonegen keys roll koeln zsk --emergency    the key is compromised")]
    Roll {
        #[command(flatten)]
        zone: KeyZoneArg,
        #[arg(ignore_case = true)]
        what: RollKind,
        /// Replace a compromised key as fast as caches allow, also during another rollover
        #[arg(long)]
        emergency: bool,
    },
    /// Confirm that the parent serves the new DS in place of the old
    #[command(after_help = "Examples:
  zonegen keys ds-seen koeln --ds-ttl 1d
  zonegen keys ds-seen koeln                            with parent_servers set
  zonegen keys ds-seen koeln --key 12345 --ds-ttl 1d    go back to the old KSK")]
    DsSeen {
        #[command(flatten)]
        zone: KeyZoneArg,
        /// The KSK whose DS the parent has; every other KSK is retired [default: the newest]
        #[arg(long, value_name = "TAG")]
        key: Option<u16>,
        #[command(flatten)]
        parent: ParentArgs,
    },
    #[command(flatten)]
    Offline(OfflineSubcommand),
    /// Begin to make a zone unsigned, after setting dnssec = false
    #[command(after_help = "Examples:
  zonegen keys unsign koeln")]
    Unsign {
        #[command(flatten)]
        zone: KeyZoneArg,
    },
    /// Confirm that the parent has removed the DS, so that the zone can go unsigned
    #[command(after_help = "Examples:
  zonegen keys ds-gone koeln --ds-ttl 1d")]
    DsGone {
        #[command(flatten)]
        zone: KeyZoneArg,
        #[command(flatten)]
        parent: ParentArgs,
    },
}

#[derive(Args, Clone)]
pub struct KeyZoneArg {
    /// The zone
    #[arg(value_name = "ZONE", value_parser = zone_name)]
    name: Name,
}

#[derive(Args)]
pub struct ParentArgs {
    /// The TTL that the parent gave the old DS, like 86400 or 1d
    #[arg(long, value_name = "TTL", aliases = ["ttl", "parent-ttl", "parent-ds-ttl"])]
    ds_ttl: Option<Period>,
    /// Do not ask the parent_servers of the settings
    #[arg(long)]
    no_lookup: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum RollKind {
    /// The key-signing key; the parent must then change its DS
    Ksk,
    /// The zone-signing key; the rest is automatic
    Zsk,
    /// Both keys, to the algorithm in the settings; the parent must then change its DS
    Algorithm,
}

/// The zone whose keys a command is about.
struct KeyTarget<'a> {
    context: &'a Context,
    settings: &'a Settings,
    zone: &'a ZoneSettings,
}

pub fn run(KeysCommand::Keys(command): KeysCommand, context: &Context) -> Outcome {
    let settings = &context.settings()?;
    let target = |zone: KeyZoneArg| {
        find_zone(settings, &zone.name).map(|zone| KeyTarget {
            context,
            settings,
            zone,
        })
    };
    match command {
        KeysSubcommand::List { zone } => show::list(context, settings, zone.as_slice()),
        KeysSubcommand::Ds { zone, all, dnskey } => target(zone)?.print_ds(all, dnskey),
        KeysSubcommand::Import { zone, files, token } => target(zone)?.import(&files, token),
        KeysSubcommand::Export { zone, folder } => target(zone)?.export(&folder),
        KeysSubcommand::Roll {
            zone,
            what,
            emergency,
        } => target(zone)?.roll(what, emergency),
        KeysSubcommand::DsSeen { zone, key, parent } => {
            target(zone)?.confirm(KeyAction::DsSeen(key), &parent)
        }
        KeysSubcommand::Offline(OfflineSubcommand::Ksr(args)) => {
            target(args.zone.clone())?.write_request(&args)
        }
        KeysSubcommand::Offline(OfflineSubcommand::SignKsr(args)) => {
            target(args.zone.clone())?.sign_request(&args)
        }
        KeysSubcommand::Offline(OfflineSubcommand::ImportSkr(args)) => {
            target(args.zone.clone())?.import_response(&args)
        }
        KeysSubcommand::Unsign { zone } => target(zone)?.begin(KeyAction::Unsign),
        KeysSubcommand::DsGone { zone, parent } => {
            target(zone)?.confirm(KeyAction::DsGone, &parent)
        }
    }
}

//! The lifecycle's commands: `domain`, `host`, `registrar`, `tick` and `policy`.

mod domain;
mod hold_list;
mod host;
mod input;
mod print;
mod registrar;

use serde_json::json;

use super::table::{count, table};
use super::{Context, Exit, Failure, Outcome};
use crate::config::Settings;
use crate::db::Access;
use crate::lifecycle::{Actor, BUILT_IN};
use crate::publish::PublishedDomains;
use crate::store::lifecycle::{Caller, LifecycleError};
use crate::store::{Store, StoreError};

#[derive(clap::Subcommand)]
pub enum LifecycleCommand {
    /// Create, change, transfer, delete and inspect domains
    #[command(
        subcommand,
        after_help = "Examples:
  zonegen domain create müller.koeln --ns ns1.host.example --ns ns2.host.example
  zonegen domain update müller.koeln --add-status serverHold
  zonegen domain show müller.koeln"
    )]
    Domain(domain::DomainSubcommand),
    /// Set, lock, rename, show and delete nameservers
    #[command(
        subcommand,
        after_help = "Examples:
  zonegen host set ns1.dom.koeln --address 192.0.2.1
  zonegen host show ns1.dom.koeln"
    )]
    Host(host::HostSubcommand),
    /// Show a registrar's notices and bill, or move its domains
    #[command(
        subcommand,
        after_help = "Examples:
  zonegen registrar ledger alpha --month 2027-01
  zonegen registrar transfer alpha beta"
    )]
    Registrar(registrar::RegistrarSubcommand),
    /// Apply the lifecycle timers that are due
    #[command(
        after_help = "`zonegen build` and `zonegen serve` also do this by themselves.

Examples:
  zonegen tick -q
  zonegen tick --all"
    )]
    Tick {
        /// Check every domain. Use this after you have changed dates with SQL
        #[arg(long)]
        all: bool,
    },
    /// List the built-in lifecycle policies, or print one
    #[command(after_help = "Examples:
  zonegen policy
  zonegen policy koeln > policy.toml")]
    Policy {
        /// The policy to print
        #[arg(value_parser = BUILT_IN.map(|(name, _)| name))]
        name: Option<String>,
    },
}

pub fn run(command: LifecycleCommand, context: &Context) -> Outcome {
    match command {
        LifecycleCommand::Domain(command) => {
            as_caller(context, |caller| domain::run(command, caller, context))?
        }
        LifecycleCommand::Host(command) => {
            as_caller(context, |caller| host::run(command, caller, context))?
        }
        LifecycleCommand::Registrar(command) => {
            as_caller(context, |caller| registrar::run(command, caller, context))?;
        }
        LifecycleCommand::Tick { all } => tick(&context.settings()?, all, context)?,
        LifecycleCommand::Policy { name } => policy(name.as_deref(), context)?,
    }
    Ok(Exit::Done)
}

/// Runs a command as the registrar of `--registrar`, or else as the registry.
fn as_caller(
    context: &Context,
    run: impl FnOnce(Caller) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let actor = match &context.registrar {
        Some(id) => Actor::Registrar(input::registrar_id(id)?),
        None => Actor::Registry,
    };
    let settings = context.settings()?;
    let time = context.time_for_store(&settings)?;
    let published = PublishedDomains::new(&settings);
    run(Caller {
        settings: &settings,
        actor: &actor,
        now: time.now,
        timers_now: time.for_timers(),
        warn: |text| super::context::note("warning", text),
        find_published: &|name| published.find(name),
    })
}

/// Gives a refusal its exit code, and its EPP result code in JSON.
fn failure(error: LifecycleError) -> Failure {
    if let Some(code) = error.code() {
        let mut failure = Failure::refused(error);
        failure.details.insert("code".into(), (code as u16).into());
        return failure;
    }
    match error {
        LifecycleError::Store(StoreError::Foreign { .. }) => Failure::refused(error),
        _ => Failure::failed(error),
    }
}

fn tick(settings: &Settings, all: bool, context: &Context) -> Result<(), Failure> {
    let store = Store::open(&settings.store, Access::Write).map_err(|it| failure(it.into()))?;
    if all {
        store.make_all_due().map_err(failure)?;
    }
    let summary = store
        .tick(settings, context.time_for_store(settings)?.for_timers())
        .map_err(failure)?;
    // Each warning is given only once, so it is printed even under `-q`.
    for warning in &summary.warnings {
        super::context::note("warning", warning);
    }
    if let Some(delay) = &summary.delay {
        return Err(Failure::failed(format!(
            "{delay}; try again when that has finished"
        )));
    }
    Ok(context.report(&summary, || {
        let actions = summary.actions.iter();
        let actions: Vec<_> = actions.map(|(it, n)| format!("{n} {it}")).collect();
        match summary.changed {
            0 => "nothing was due".to_owned(),
            n => format!("{} changed: {}", count(n, "domain"), actions.join(", ")),
        }
    })?)
}

fn policy(name: Option<&str>, context: &Context) -> Result<(), Failure> {
    if let Some((_, text)) = BUILT_IN.iter().find(|(it, _)| Some(*it) == name) {
        let values: toml::Table = toml::from_str(text)?;
        return Ok(context.answer(&values, || (*text).to_owned())?);
    }
    let json = json!({ "policies": BUILT_IN.map(|(name, _)| name) });
    let rows = BUILT_IN.map(|(name, text)| {
        let title = text.lines().next().unwrap_or_default();
        [name, title.trim_start_matches("# ")].map(str::to_owned)
    });
    Ok(context.answer(&json, || table(["POLICY", "ABOUT"], rows))?)
}

//! The lifecycle's commands: `domain`, `host`, `registrar`, `tick` and `policy`.

mod domain;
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
use crate::store::lifecycle::{LifecycleError, Order};
use crate::store::{Store, StoreError};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create, change, transfer, delete and inspect domains
    #[command(
        subcommand,
        after_help = "Examples:
  zonegen domain create müller.koeln --ns ns1.host.example --ns ns2.host.example
  zonegen domain update müller.koeln --add-status serverHold
  zonegen domain show müller.koeln"
    )]
    Domain(domain::Command),
    /// Set, show and delete nameservers' addresses
    #[command(
        subcommand,
        after_help = "Examples:
  zonegen host set ns1.dom.koeln --address 192.0.2.1
  zonegen host show ns1.dom.koeln"
    )]
    Host(host::Command),
    /// A registrar's notices, bill and credit, and bulk transfer
    #[command(
        subcommand,
        after_help = "Examples:
  zonegen registrar ledger alpha --month 2027-01
  zonegen registrar transfer alpha beta"
    )]
    Registrar(registrar::Command),
    /// Apply the lifecycle timers that are due (build and serve do so themselves)
    #[command(after_help = "Examples:
  zonegen tick -q
  zonegen tick --all")]
    Tick {
        /// Look at every domain, as is needed after dates were changed by SQL
        #[arg(long)]
        all: bool,
    },
    /// List the built-in lifecycle policies, or print one to copy and change
    #[command(after_help = "Examples:
  zonegen policy
  zonegen policy koeln > policy.toml")]
    Policy {
        /// The policy to print
        #[arg(value_parser = BUILT_IN.map(|(name, _)| name))]
        name: Option<String>,
    },
}

pub fn run(command: Command, context: &Context) -> Outcome {
    match command {
        Command::Domain(command) => with_order(context, |it| domain::run(command, it, context)),
        Command::Host(command) => with_order(context, |it| host::run(command, it, context)),
        Command::Registrar(command) => {
            with_order(context, |order| registrar::run(command, order, context))
        }
        Command::Tick { all } => tick(&context.settings()?, all, context),
        Command::Policy { name } => policy(name.as_deref(), context),
    }?;
    Ok(Exit::Done)
}

type Finished = Result<(), Failure>;

fn with_order(context: &Context, run: impl FnOnce(Order) -> Finished) -> Finished {
    let actor = match &context.registrar {
        Some(id) => Actor::Registrar(input::registrar_id(id)?),
        None => Actor::Registry,
    };
    run(Order {
        settings: &context.settings()?,
        actor: &actor,
        now: context.now(),
    })
}

/// Gives a refusal its exit code, and its EPP result code in JSON.
fn failure(error: LifecycleError) -> Failure {
    match (error.code(), &error) {
        (Some(code), _) => {
            let mut failure = Failure::refused(error);
            failure.details.insert("code".into(), (code as u16).into());
            failure
        }
        (_, LifecycleError::Store(StoreError::Foreign { .. })) => Failure::refused(error),
        _ => Failure::failed(error),
    }
}

fn tick(settings: &Settings, all: bool, context: &Context) -> Finished {
    let store = Store::open(&settings.store, Access::Write).map_err(|it| failure(it.into()))?;
    if all {
        store.make_all_due().map_err(failure)?;
    }
    let ticked = store.tick(settings, context.now()).map_err(failure)?;
    // Each is given only once, so cron must see it.
    for warning in &ticked.warnings {
        super::context::note("warning", warning);
    }
    Ok(context.report(&ticked, || {
        let actions = ticked.actions.iter();
        let actions: Vec<_> = actions.map(|(it, n)| format!("{n} {it}")).collect();
        match ticked.changed {
            0 => "nothing was due".to_owned(),
            n => format!("{} changed: {}", count(n, "domain"), actions.join(", ")),
        }
    })?)
}

fn policy(name: Option<&str>, context: &Context) -> Finished {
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

//! `zonegen mapping`.

use serde_json::json;

use super::table::table;
use super::{Context, Exit, Failure, Outcome};
use crate::db::Location;
use crate::mapping::{BUILT_IN_MAPPINGS, Mapping, feed};

/// List or print the mappings for other systems' databases
#[derive(clap::Args)]
#[command(
    after_help = "A mapping tells zonegen how to read the tables of another registry system.

Examples:
  zonegen mapping
  zonegen mapping namingo > mapping.toml
  zonegen mapping --feed | psql registry
  zonegen mapping --feed --remove | psql registry"
)]
pub struct MappingArgs {
    /// The mapping to print
    #[arg(value_parser = BUILT_IN_MAPPINGS.map(|(name, _)| name))]
    name: Option<String>,
    /// Print the SQL that installs the change feed. Without a name, use the mapping in the settings
    #[arg(long)]
    feed: bool,
    /// With --feed: print the SQL that removes the change feed
    #[arg(long, requires = "feed")]
    remove: bool,
}

pub fn run(args: &MappingArgs, context: &Context) -> Outcome {
    let mut built_in = BUILT_IN_MAPPINGS.into_iter();
    match built_in.find(|(name, _)| Some(*name) == args.name.as_deref()) {
        Some((_, text)) if args.feed => print_feed(&toml::from_str(text)?, args, context),
        Some((_, text)) => print_mapping(text, context),
        None if args.feed => print_feed_of_settings(args, context),
        None => list_mappings(context),
    }
}

fn list_mappings(context: &Context) -> Outcome {
    let json = json!({ "mappings": BUILT_IN_MAPPINGS.map(|(name, _)| name) });
    let rows = BUILT_IN_MAPPINGS.map(|(name, text)| {
        let about = text.lines().next().and_then(|it| it.strip_prefix("# "));
        [name, about.unwrap_or_default()].map(str::to_owned)
    });
    context.answer(&json, || table(["MAPPING", "ABOUT"], rows))?;
    Ok(Exit::Done)
}

fn print_mapping(text: &str, context: &Context) -> Outcome {
    let values: toml::Table = toml::from_str(text)?;
    context.answer(&values, || text.to_owned())?;
    Ok(Exit::Done)
}

fn print_feed_of_settings(args: &MappingArgs, context: &Context) -> Outcome {
    let store = context.settings()?.store;
    if matches!(store.location, Location::MySql(_)) {
        return Err(Failure::failed(
            "the change feed is only for PostgreSQL; with MariaDB, `serve` reads the whole store \
             at the interval set by [store] poll",
        ));
    }
    match &store.mapping {
        Some(mapping) => print_feed(mapping, args, context),
        None => Err(Failure::failed(
            "the settings name no mapping. zonegen's own store already has a change feed, so \
             there is nothing to install",
        )),
    }
}

fn print_feed(mapping: &Mapping, args: &MappingArgs, context: &Context) -> Outcome {
    let sql = if args.remove {
        Some(feed::removal_script(mapping))
    } else {
        feed::install_script(mapping)
    };
    let sql = sql.ok_or_else(|| {
        Failure::failed("the mapping has no [[feed]] tables; `zonegen mapping namingo` shows some")
    })?;
    context.answer(&json!({ "sql": sql }), || sql.clone())?;
    Ok(Exit::Done)
}

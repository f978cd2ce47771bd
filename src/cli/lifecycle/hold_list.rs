//! `zonegen domain hold` and `zonegen domain unhold`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::input::ChangeReasonArg;
use super::{Context, Failure, failure};
use crate::cli::context::note;
use crate::cli::table::count;
use crate::input::read_name_list;
use crate::inspect;
use crate::lifecycle::{DomainCommand, DomainUpdate, StatusName};
use crate::registry::Status;
use crate::store::lifecycle::{Caller, ListError};

#[derive(Args)]
pub struct HoldListArgs {
    /// A file with one name a line, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    reason: ChangeReasonArg,
}

#[derive(Clone, Copy, PartialEq)]
pub enum HoldChange {
    Place,
    Lift,
}

pub fn run(
    args: &HoldListArgs,
    change: HoldChange,
    caller: Caller,
    context: &Context,
) -> Result<(), Failure> {
    let listed = read_name_list(&args.file)?;
    let names = Vec::from_iter(listed.iter().map(|it| it.name.clone()));
    let status = match caller.actor.registrar() {
        Some(_) => Status::ClientHold,
        None => Status::ServerHold,
    };
    let mut changes = DomainUpdate::default();
    match change {
        HoldChange::Place => changes.add_status.push(StatusName::Known(status)),
        HoldChange::Lift => changes.remove_status.push(StatusName::Known(status)),
    }
    let command = DomainCommand::Update {
        changes,
        force: false,
    };
    if let Err(ListError { index, cause }) = caller.execute_all(&names, &command, args.reason.get())
    {
        let mut failure = failure(cause);
        if let Some(index) = index {
            let fault = listed[index].place.fault(&failure.error);
            failure.error = format!("{fault}; no name of the list was changed").into();
        }
        return Err(failure);
    }

    let mut json = json!({"status": status.to_string(), "names": names});
    if change == HoldChange::Place {
        let time = context.time_to_read(caller.settings)?;
        let shorthand = shell_shorthand(&args.file);
        let obstacles =
            inspect::first_hold_obstacles(caller.settings, &names, shorthand.as_deref(), time);
        for (name, obstacle) in obstacles {
            let name = name.view().friendly();
            note(
                "warning",
                format!("{name}: {obstacle}. `zonegen diff` shows all waiting changes"),
            );
            json["hold_waits"] = obstacle.into();
        }
    }
    let domains = count(names.len(), "domain");
    Ok(context.report(&json, || match change {
        HoldChange::Place => format!("added {status} to {domains}"),
        HoldChange::Lift => format!("removed {status} from {domains}"),
    })?)
}

/// `$(cat FILE)`, if a shell expands that to exactly the names of the list. Standard input, a
/// comment or a Windows line end rules it out.
fn shell_shorthand(file: &Path) -> Option<String> {
    let is_plain = |text: &str, signs: &str| {
        text.chars()
            .all(|it| it.is_alphanumeric() || signs.contains(it))
    };
    let path = file.to_str()?;
    if path.starts_with('-') || path.starts_with("/dev/") || !is_plain(path, "/._-") {
        return None;
    }
    // A pipe cannot be read again.
    if !file.is_file() || !is_plain(&fs::read_to_string(file).ok()?, ".-\n") {
        return None;
    }
    Some(format!("$(cat {path})"))
}

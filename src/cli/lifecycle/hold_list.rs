//! `zonegen domain hold` and `zonegen domain unhold`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::input::ChangeReasonArg;
use super::{Context, Failure, failure, print};
use crate::cli::context::note;
use crate::cli::table::count;
use crate::input::{Faults, ListedName, read_name_list};
use crate::inspect;
use crate::lifecycle::{DomainCommand, DomainUpdate, StatusName};
use crate::registry::Status;
use crate::store::lifecycle::{Caller, FailedName, LifecycleError};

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
    let put_back = match caller.execute_all(&names, &command, args.reason.get()) {
        Ok(put_back) => put_back,
        Err(LifecycleError::List(failed)) => return Err(list_failure(failed, &listed)),
        Err(error) => return Err(failure(error)),
    };
    if !put_back.is_empty() {
        note("warning", print::put_back_warning(&put_back));
    }

    let mut json = json!({"status": status.to_string(), "names": names, "put_back": put_back});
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
        HoldChange::Place => format!("added {status} to {domains}\n{}", print::NOT_PUBLISHED_YET),
        HoldChange::Lift => format!(
            "removed {status} from {domains}\n{}",
            print::NOT_PUBLISHED_YET
        ),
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

/// Lists the lines that failed. The first one decides the exit code and the EPP code.
fn list_failure(failed: Vec<FailedName>, listed: &[ListedName]) -> Failure {
    let mut faults = Faults::default();
    for FailedName { index, cause } in &failed {
        faults.push(listed[*index].place.fault(cause));
    }
    let mut failure = failure(LifecycleError::List(failed));
    let text = match faults.count() {
        1 => format!("{faults}; {}", failure.error),
        _ => format!("{}, because the list has {faults}", failure.error),
    };
    failure.error = text.into();
    failure.details.extend([
        ("faults".to_owned(), json!(faults.listed())),
        ("fault_count".to_owned(), json!(faults.count())),
    ]);
    failure
}

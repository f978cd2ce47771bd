//! The commands, called as the command line calls them.

use std::collections::BTreeSet;

use super::disk::{NOTES, SavedFiles};
use super::site::ModelSite;
use crate::dns::{Name, Serial};
use crate::guard::RefusalId;
use crate::output::Emit;
use crate::publish::{self, Operation, Override, PublishRequest};
use crate::{clock, inspect};

/// A command that may publish.
#[derive(Clone, Debug, PartialEq)]
pub enum ModelCommand {
    Build,
    BuildFull,
    /// A build that ends after its commit. It prints nothing and writes no file, like a pass of
    /// `serve` that is killed.
    CrashAfterCommit,
    /// A build that ends after it has written the zone file.
    CrashBeforeNotes,
    Accept(RefusalId),
    Force,
    Only {
        names: Vec<String>,
        force: bool,
    },
    Rollback(u32),
}

/// What a command told the operator.
#[derive(Debug, Default)]
pub struct CommandReply {
    /// By how much it says that the clock has jumped.
    pub clock_jump: Option<i64>,
    pub accepted_clock: bool,
    pub refusal_id: Option<RefusalId>,
    /// Refusals and errors; exit code 2 or 3.
    pub complaints: Vec<String>,
    /// What failed after the commit; exit code 4.
    pub failures: Vec<String>,
}

impl ModelCommand {
    pub fn run(&self, site: &ModelSite) -> CommandReply {
        let time = clock::read_and_note(&site.settings).unwrap();
        let named: BTreeSet<Name>;
        let mut request = PublishRequest::new(Operation::Build, time);
        request.emit = Some(Emit::Both);
        let mut old_notes = None;
        match self {
            Self::Build => {}
            Self::BuildFull => request.full = true,
            Self::CrashAfterCommit => request.emit = None,
            Self::CrashBeforeNotes => old_notes = Some(SavedFiles::of(site, NOTES)),
            Self::Accept(id) => request.overrides = Override::Accept(*id),
            Self::Force => request.overrides = Override::Force,
            Self::Only { names, force } => {
                named = names.iter().map(|name| name.parse().unwrap()).collect();
                request.operation = Operation::Only(&named);
                if *force {
                    request.overrides = Override::Force;
                }
            }
            Self::Rollback(serial) => request.operation = Operation::Rollback(Serial(*serial)),
        }
        let reply = publish_one(site, request);
        if let Some(notes) = old_notes {
            notes.put_back();
        }

        reply
    }

    /// Whether it takes all that the store has, as far as the guards let it.
    pub fn follows_store(&self) -> bool {
        !matches!(self, Self::Only { .. } | Self::Rollback(_))
    }
}

pub fn publish_one(site: &ModelSite, mut request: PublishRequest<'_>) -> CommandReply {
    let time = request.time;
    let outcomes = publish::publish_and_notify(&site.settings, &[site.zone()], &mut request);
    let jump = request.time.jump();
    let mut reply = CommandReply {
        clock_jump: jump.map(|it| it.system.as_second() - it.expected.as_second()),
        accepted_clock: time.jump().is_some() && jump.is_none(),
        ..CommandReply::default()
    };
    match outcomes.unwrap().remove(0).result {
        Ok(report) => {
            reply.refusal_id = report.refusal_id();
            let complaints = report.errors.iter().chain(&report.refusals);
            reply.complaints = complaints.map(ToString::to_string).collect();
            reply.failures = report.failures.iter().map(ToString::to_string).collect();
        }
        Err(error) => reply.complaints.push(error.to_string()),
    }
    reply
}

/// `freeze` or `thaw`. Tells whether the command succeeded.
pub fn set_frozen(site: &ModelSite, frozen: bool) -> bool {
    let now = clock::read(&site.settings).unwrap().now;
    publish::set_frozen(&site.settings, &site.zone().origin, frozen, None, now).is_ok()
}

/// The command that `domain update` and `explain` print for a hold that waits.
pub fn advice_on_hold(site: &ModelSite, name: &str) -> Option<ModelCommand> {
    let time = clock::read(&site.settings).unwrap();
    let notice = inspect::hold_obstacle(&site.settings, &name.parse().unwrap(), time).unwrap()?;
    let command = notice.rsplit('`').nth(1).unwrap();
    let only = |name: &str, force| ModelCommand::Only {
        names: vec![name.to_owned()],
        force,
    };
    match Vec::from_iter(command.split(' '))[..] {
        ["zonegen", "build", "--only", name] => Some(only(name, false)),
        ["zonegen", "build", "--only", name, "--force"] => Some(only(name, true)),
        _ => panic!("the manual does not have this advice: {notice}"),
    }
}

/// What `status` prints.
#[derive(Debug)]
pub struct StatusReply {
    pub problems: Vec<String>,
    pub refusal_id: Option<RefusalId>,
}

pub fn status(site: &ModelSite) -> StatusReply {
    let time = clock::read(&site.settings).unwrap();
    let status = inspect::status(&site.settings, &[site.zone()], time);
    StatusReply {
        problems: status.problems.iter().map(ToString::to_string).collect(),
        refusal_id: status.zones[0].refusal_id,
    }
}

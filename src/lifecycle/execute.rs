//! Running one command on one domain.

use jiff::Timestamp;

use super::machine::DomainMachine;
use super::{
    Actor, DomainCommand, DomainState, DomainTransition, LifecycleRules, PolicyRefusal, create,
};
use crate::dns::Name;

/// Runs a command on a domain that [`advance`](super::advance) has brought up to the present.
pub fn execute(
    rules: LifecycleRules<'_>,
    name: &Name,
    state: Option<DomainState>,
    actor: &Actor,
    command: &DomainCommand,
    now: Timestamp,
) -> Result<DomainTransition, PolicyRefusal> {
    let state = match (state, command) {
        (None, DomainCommand::Create(_)) => create::blank_domain(name, actor, now),
        (None, _) => return Err(PolicyRefusal::not_registered(name)),
        (Some(state), DomainCommand::Create(_)) => return Err(create::name_is_taken(&state)),
        (Some(state), _) => state,
    };
    let mut machine = DomainMachine::new(rules, state, actor.clone(), now);
    match command {
        DomainCommand::Create(request) => machine.create(request),
        DomainCommand::Update { changes, force } => machine.update(changes, *force),
        DomainCommand::Renew {
            years,
            current_expiry,
        } => machine.renew(*years, *current_expiry),
        DomainCommand::Delete => machine.delete(),
        DomainCommand::Purge => machine.purge(),
        DomainCommand::Restore { report } => machine.restore(*report),
        DomainCommand::Transfer(operation) => machine.transfer(operation),
        DomainCommand::Reassign { to } => machine.reassign(to),
        DomainCommand::Approve => machine.approve(),
        DomainCommand::Reject => machine.reject(),
    }?;
    machine.settle_locks();
    if !rules.timers_stopped {
        // A policy may set a wait of zero.
        machine.run_timers(machine.earliest_now());
    }
    Ok(machine.finish())
}

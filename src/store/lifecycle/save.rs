//! Writing what the state machine decided.

use jiff::Timestamp;

use super::context::PolicyContext;
use super::domain_row::DomainRow;
use super::unsaved::UnsavedDomain;
use super::{history, host_ties, links};
use crate::db::{Db, DbError, Param};
use crate::lifecycle::{self, DomainState, LifecycleData};
use crate::store::row;

/// Writes the domains, which must be distinct and in a zone, and their history. Gives a warning
/// if a release took other domains out of the zone.
pub fn save(
    db: &Db,
    context: &PolicyContext,
    domains: &[UnsavedDomain],
) -> Result<Option<String>, DbError> {
    let mut created = Vec::new();
    let mut updated = Vec::new();
    let mut released = Vec::new();
    for unsaved in domains {
        match (&unsaved.transition.state, &unsaved.original) {
            (Some(state), None) => created.push(new_row(unsaved, state)),
            (Some(state), Some(original)) => {
                updated.push(changed_columns(unsaved, state, original))
            }
            (None, _) => released.push(unsaved.name.to_string()),
        }
    }
    // No row was there to lock, so another program may have inserted one meanwhile.
    db.insert(
        "INSERT INTO domain (name, status, rgp_status, nameservers, ds,
                             registrar, created, expires, lifecycle, due, overdue)
         VALUES (...)
         ON CONFLICT (name) DO UPDATE SET
             status = excluded.status, rgp_status = excluded.rgp_status,
             nameservers = excluded.nameservers, ds = excluded.ds,
             registrar = excluded.registrar, created = excluded.created,
             expires = excluded.expires, lifecycle = excluded.lifecycle, due = excluded.due,
             overdue = excluded.overdue",
        created,
    )?;
    // Both engines call the columns of VALUES `column1`, `column2` and so on.
    db.insert(
        "UPDATE domain SET
             status = coalesce(column2, status), rgp_status = coalesce(column3, rgp_status),
             nameservers = coalesce(column4, nameservers), ds = coalesce(column5, ds),
             registrar = coalesce(column6, registrar), created = coalesce(column7, created),
             expires = coalesce(column8, expires), lifecycle = coalesce(column9, lifecycle),
             due = column10, overdue = column11
         FROM (VALUES (...)) AS changed WHERE name = column1",
        updated,
    )?;
    links::save(db, links::after_deletions(db, context, domains)?)?;
    let unlinked = links::after_releases(db, context, domains)?;
    let warning = links::stranding_warning(&unlinked);
    links::save(db, unlinked)?;
    host_ties::delete_hosts(db, &host_ties::released_with(db, domains)?)?;
    db.query_in("DELETE FROM domain WHERE name IN (...)", &[], &released)?;
    let lines: Vec<_> = domains.iter().flat_map(UnsavedDomain::lines).collect();
    history::append(db, &lines)?;
    Ok(warning)
}

fn new_row(unsaved: &UnsavedDomain, state: &DomainState) -> [Param<'static>; 11] {
    let new = &state.registration;
    let [name, status, grace, nameservers, ds] = row::domain_columns(&new.domain);
    [
        name.into(),
        status.into(),
        grace.into(),
        nameservers.into(),
        ds.into(),
        new.registrar.clone().into(),
        seconds(new.created),
        seconds(new.expires),
        state.lifecycle.to_json().into(),
        due(unsaved, state),
        overdue(unsaved, state),
    ]
}

/// The columns of [`new_row`], with NULL for each that stays as it is. So a value that could not
/// be read is not lost. No command takes a registrar or a date away, which NULL could also mean.
fn changed_columns(
    unsaved: &UnsavedDomain,
    state: &DomainState,
    original: &DomainRow,
) -> [Param<'static>; 11] {
    let old = &original.registration;
    let new = &state.registration;
    let [_, status, grace, nameservers, ds] = row::domain_columns(&new.domain);
    let statuses_changed = old.domain.statuses != new.domain.statuses
        || old.domain.unknown_statuses != new.domain.unknown_statuses;
    [
        original.key.clone().into(),
        null_unless(statuses_changed, status.into()),
        null_unless(statuses_changed, grace.into()),
        null_unless(
            old.domain.nameservers != new.domain.nameservers,
            nameservers.into(),
        ),
        null_unless(old.domain.ds != new.domain.ds, ds.into()),
        null_unless(old.registrar != new.registrar, new.registrar.clone().into()),
        null_unless(old.created != new.created, seconds(new.created)),
        null_unless(old.expires != new.expires, seconds(new.expires)),
        unsaved
            .lifecycle_to_write()
            .map(LifecycleData::to_json)
            .into(),
        due(unsaved, state),
        overdue(unsaved, state),
    ]
}

fn null_unless(changed: bool, value: Param<'static>) -> Param<'static> {
    match value {
        value if changed => value,
        Param::Int(_) => Param::Int(None),
        _ => Param::Text(None),
    }
}

fn due(unsaved: &UnsavedDomain, state: &DomainState) -> Param<'static> {
    seconds(
        unsaved
            .zone
            .and_then(|zone| lifecycle::next_due(&zone.policy, state)),
    )
}

fn overdue(unsaved: &UnsavedDomain, state: &DomainState) -> Param<'static> {
    if unsaved.stays_damaged() {
        return seconds(Some(Timestamp::UNIX_EPOCH));
    }
    let first = unsaved
        .zone
        .and_then(|zone| lifecycle::first_overdue(&zone.policy, state, None));
    seconds(first.map(|overdue| overdue.from.unwrap_or(Timestamp::UNIX_EPOCH)))
}

fn seconds(time: Option<Timestamp>) -> Param<'static> {
    time.map(|time| time.as_second()).into()
}

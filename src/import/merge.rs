//! From all entries of a name, in all files, to what becomes of its row in the store.

use std::cmp::Ordering;

use super::buffer::{EntryGroup, LocatedEntry, SourcePos};
use super::entry::ImportEntry;
use super::staging::{ImportInput, InputKind, Staging};
use crate::dns::Name;
use crate::input::{Fault, MAX_RECORDS_PER_NAME};
use crate::store::load::ObjectKind;

/// What becomes of a name's row.
pub enum RowAction {
    Put(Box<LocatedEntry>),
    Remove,
    /// Left out and reported: the name is in no configured zone, or not in the zone of its file.
    Outside(SourcePos),
    /// Left out silently: a zone's apex, or from a deposit that a later one supersedes.
    Skip,
}

/// Whether what an input says about a name counts.
enum Relevance {
    Counts,
    Outside,
    Skip,
}

/// `group` holds the entries of `name`. Entries that contradict each other are a fault.
pub fn row_action(
    staging: &Staging<'_>,
    kind: ObjectKind,
    name: &Name,
    group: &EntryGroup<'_>,
) -> Result<RowAction, Fault> {
    let zone = staging.settings.zone_of(name.view());
    let origin = zone.map(|zone| &zone.origin);
    let mut outside = None;
    let mut chosen: Option<LocatedEntry> = None;
    for entries in group.split_by(|pos| staging.input_index(pos)) {
        let pos = entries.last_pos();
        let input = &staging.inputs[staging.input_index(pos)];
        match relevance(input, kind, name, origin) {
            Relevance::Skip => continue,
            Relevance::Outside => {
                outside = Some(pos);
                continue;
            }
            Relevance::Counts => {}
        }
        let joined = join(staging, kind, name, input, &entries)?;
        chosen = Some(match chosen {
            Some(earlier) => choose(staging, name, earlier, joined)?,
            None => joined,
        });
    }
    Ok(match (chosen, outside) {
        (Some(located), _) if located.entry.removed => RowAction::Remove,
        (Some(located), _) => RowAction::Put(Box::new(located)),
        (None, Some(pos)) => RowAction::Outside(pos),
        (None, None) => RowAction::Skip,
    })
}

/// A domain or host that the files put into the store.
pub struct EntryToPut {
    /// See [`EntryGroup::position`].
    pub position: usize,
    pub name: Name,
    pub entry: ImportEntry,
}

/// Unpacks only the groups whose position is `wanted`. The files must be free of faults.
pub fn entries_to_put(
    staging: &Staging<'_>,
    kind: ObjectKind,
    wanted: impl Fn(usize) -> bool,
) -> impl Iterator<Item = EntryToPut> {
    let groups = staging.buffer(kind).groups();
    groups
        .filter(move |group| wanted(group.position))
        .filter_map(move |group| {
            let name = group.name();
            match row_action(staging, kind, &name, &group) {
                Ok(RowAction::Put(located)) => Some(EntryToPut {
                    position: group.position,
                    name,
                    entry: located.entry,
                }),
                _ => None,
            }
        })
}

/// `origin` is the configured zone that `name` lies in. [`InputKind::is_sure_to_count`] must agree.
fn relevance(
    input: &ImportInput,
    kind: ObjectKind,
    name: &Name,
    origin: Option<&Name>,
) -> Relevance {
    if matches!(&input.kind, InputKind::Zone { apex, .. } if apex == name) {
        return Relevance::Skip;
    }
    let Some(origin) = origin else {
        return Relevance::Outside;
    };
    match &input.kind {
        InputKind::Zone { apex, .. } if !name.view().is_below(apex.view()) => Relevance::Outside,
        InputKind::Deposit(deposit) if deposit.superseded => Relevance::Skip,
        // A deposit lists the hosts of other zones without addresses. They must not lose theirs.
        InputKind::Deposit(_) if kind == ObjectKind::Host && !input.host_zones.contains(origin) => {
            Relevance::Outside
        }
        _ => Relevance::Counts,
    }
}

/// Joins the entries that one input has for a name. The result has the position of the first.
fn join(
    staging: &Staging<'_>,
    kind: ObjectKind,
    name: &Name,
    input: &ImportInput,
    entries: &EntryGroup<'_>,
) -> Result<LocatedEntry, Fault> {
    if let Some(only) = entries.only_entry() {
        return Ok(only);
    }
    let may_conflict = match input.kind {
        InputKind::Csv => true,
        // The records of a name may stand anywhere in a zone file.
        InputKind::Zone { .. } | InputKind::PartOfZone => false,
        // Each domain that uses a host may give some of its addresses.
        InputKind::Deposit(_) => kind == ObjectKind::Domain,
    };
    let mut distinct: Vec<LocatedEntry> = Vec::new();
    for located in entries.entries() {
        if distinct.iter().any(|known| known.entry == located.entry) {
            continue;
        }
        // This also bounds the comparisons of this loop.
        if distinct.len() == MAX_RECORDS_PER_NAME {
            return Err(staging.place(located.pos).too_many_records(name.view()));
        }
        if may_conflict && let Some(cause) = conflict(&distinct, &located) {
            let place = staging.place(located.pos);
            return Err(place.bad_value(&name.to_string(), cause));
        }
        distinct.push(located);
    }

    let mut whole = distinct.remove(0);
    for part in distinct {
        whole.entry.absorb(part.entry);
    }
    whole.entry.sort_and_dedup();
    if whole.entry.record_count() > MAX_RECORDS_PER_NAME {
        return Err(staging.place(whole.pos).too_many_records(name.view()));
    }
    Ok(whole)
}

/// Says which of the earlier entries `new` contradicts, and in what.
fn conflict(earlier: &[LocatedEntry], new: &LocatedEntry) -> Option<String> {
    for known in earlier {
        if let Some(what) = known.entry.conflict(&new.entry) {
            let line = known.pos.line;
            return Some(format!(
                "line {line} has this name too, and the {what} differ; keep only one"
            ));
        }
    }
    None
}

/// Two inputs have the name. Of two deposits the newer one wins; other files must agree.
fn choose(
    staging: &Staging<'_>,
    name: &Name,
    mut earlier: LocatedEntry,
    mut later: LocatedEntry,
) -> Result<LocatedEntry, Fault> {
    let input_of = |pos| &staging.inputs[staging.input_index(pos)];
    if let InputKind::Deposit(first) = &input_of(earlier.pos).kind
        && let InputKind::Deposit(second) = &input_of(later.pos).kind
    {
        match first.rank.cmp(&second.rank) {
            Ordering::Greater => return Ok(earlier),
            Ordering::Less => return Ok(later),
            // Nothing tells which is newer.
            Ordering::Equal => {}
        }
    }
    earlier.entry.fill_gaps(&later.entry);
    later.entry.fill_gaps(&earlier.entry);
    if earlier.entry == later.entry {
        return Ok(later);
    }
    let cause = format!(
        "{} has this name too, with other data; import the files one after the other",
        staging.place(earlier.pos)
    );
    Err(staging.place(later.pos).bad_value(&name.to_string(), cause))
}

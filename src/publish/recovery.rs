//! Whether a zone file can stand in for versions that the journal has lost.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use super::inputs::ZoneInputs;
use crate::config::Settings;
use crate::dns::{Name, Rtype};
use crate::guard::{self, ZoneSize, count_signed};
use crate::input::{self, Source};
use crate::registry::Reasons;
use crate::zone::{ChangedDomain, Comparison, Node, Tree, Version};
use crate::{dnssec, output, verify};

pub struct RecoveredFile {
    pub version: Arc<Version>,
    /// Whether something shows that its end is not cut off. If not, it serves for comparison only.
    pub is_known_whole: bool,
}

/// Reads the zone's file. `last` is the journal's last version. The error says what is wrong.
pub(super) fn recover(
    settings: &Settings,
    zone: &ZoneInputs<'_>,
    last: Option<&Version>,
) -> Result<RecoveredFile, String> {
    let origin = zone.origin();
    let path = settings.zone_file(origin);
    let cut_off = || format!("{} is cut off or altered", path.display());
    let file = input::read_own_version(&path, origin).map_err(|error| error.to_string())?;
    let Some(version) = file.version else {
        return Err(cut_off());
    };
    if version.origin() != origin || dnssec::has_wrong_digest(&version) {
        return Err(cut_off());
    }
    let names = &version.records().names;
    let apex_has = |rtype| names.get(origin.view()).is_some_and(|it| it.has(rtype));

    let mut is_known_whole = apex_has(Rtype::ZONEMD) || output::is_as_written(settings, origin);
    if !is_known_whole {
        if !ends_with_newline(&path) {
            return Err(cut_off());
        }
        if apex_has(Rtype::RRSIG) || apex_has(Rtype::DNSKEY) {
            // An opt-out chain leaves out most names, so it can be whole in a file that is not.
            let denial = whole_denial_chain(&path, origin).ok_or_else(cut_off)?;
            is_known_whole = denial != "nsec3-opt-out";
        }
        if let Some(last) = last {
            if lacks_end_of(&last.records().names, names) {
                return Err(cut_off());
            }
            is_known_whole = true;
        }
    }
    if let Err(error) = guard::check_apex(names, origin) {
        return Err(format!("in {}, {error}", path.display()));
    }
    if let Some(last) = last
        && let Some(harm) = mass_harm(zone, &last.records().names, names)
    {
        return Err(format!("from the history to {}, {harm}", path.display()));
    }
    Ok(RecoveredFile {
        version: Arc::new(version),
        is_known_whole,
    })
}

fn ends_with_newline(path: &Path) -> bool {
    let last_byte = || {
        let file = File::open(path).ok()?;
        let mut byte = [0];
        let offset = file.metadata().ok()?.len().checked_sub(1)?;
        file.read_exact_at(&mut byte, offset).ok()?;
        Some(byte[0])
    };
    last_byte() == Some(b'\n')
}

/// The kind of the file's chain, as the setting `denial` names it; `None` if the chain is broken.
fn whole_denial_chain(path: &Path, origin: &Name) -> Option<&'static str> {
    let report = verify::verify_denial(Source::open(path).ok()?, origin).ok()?;
    if report.is_valid() {
        report.denial
    } else {
        None
    }
}

/// Whether `file` has less than `known` from its own last name on. Files are in canonical order, so
/// that is how one looks when it is cut off.
fn lacks_end_of(known: &Tree, file: &Tree) -> bool {
    let Some(last) = file.last() else {
        return true;
    };
    let count = |node: Node<'_>| node.content().flat_map(|it| it.rdatas()).count();
    known.from(last.name()).map(count).sum::<usize>() > count(last)
}

/// The file passes the same guard as any change from the journal's last version.
fn mass_harm(zone: &ZoneInputs<'_>, old: &Tree, new: &Tree) -> Option<String> {
    let comparison = Comparison::of(old, new, zone.origin(), |name| zone.is_fixed(name));
    let changes = comparison.domains.into_iter().map(|domain| ChangedDomain {
        name: domain.name,
        effect: domain.effect,
        reasons: Reasons::default(),
    });
    let changes: Vec<_> = changes.collect();
    let size = ZoneSize {
        published: zone.count_domains(old),
        count_signed: &|| count_signed(old),
        withheld: &[],
    };
    let found =
        guard::find_mass_changes(zone.settings.limits, size, &[], &Vec::from_iter(&changes));
    found.first().map(ToString::to_string)
}

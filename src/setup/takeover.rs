//! Takes over running zones: settings and templates that reproduce their zone files.

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::original::OriginalZone;
use super::{SETTINGS, SetupError, refuse_existing, write_all};
use crate::client::SourceOpener;
use crate::clock::CheckedTime;
use crate::config::{Settings, TomlSource};
use crate::dns::Rtype;
use crate::dnssec::keys::TakenOverZone;
use crate::import::{self, FixedRecords, ImportSummary};
use crate::input::{self, ZoneFile};
use crate::inspect::Difference;
use crate::publish::{self, ZonePreview};
use crate::zone::Node;

pub struct Takeover {
    pub written: Vec<PathBuf>,
    pub imported: ImportSummary,
    pub zones: Vec<TakenZone>,
}

pub struct TakenZone {
    pub signed: bool,
    /// From the zone file to what the first build would publish.
    pub difference: Difference,
    /// What the file has and the difference does not show, in words.
    pub notes: Vec<String>,
}

pub fn take_over(
    config: &Path,
    paths: &[PathBuf],
    opener: &SourceOpener,
    now: Timestamp,
) -> Result<Takeover, SetupError> {
    refuse_existing(config)?;
    // Each file is read only once, since it may be a pipe.
    let files = paths
        .iter()
        .map(|path| input::read_zone_from(opener.open(path)?));
    let files: Vec<ZoneFile> = files.collect::<Result<_, _>>()?;
    let originals = originals(paths, &files)?;
    // The shipped settings with their comments, but with these zones in place of theirs.
    let before_zones = SETTINGS.split("\n[zone.").next().unwrap_or(SETTINGS);
    let mut text = before_zones.to_owned();
    for original in &originals {
        text += &original.settings(now);
    }
    let settings = Settings::parse(&TomlSource::new(config, text.clone()))?;
    let mut new_files = Vec::new();
    for (original, zone) in originals.iter().zip(&settings.zones) {
        refuse_existing(&zone.template)?;
        new_files.push((zone.template.clone(), original.template()));
    }
    if let Some(path) = settings.store.location.path() {
        refuse_existing(path)?;
    }
    // The import comes first, so that a file that it refuses leaves nothing behind.
    let templates = originals
        .iter()
        .map(|original| FixedRecords::of_new_template(original.fixed_records().into_iter()));
    let imported = import::take_over(&settings, files.into_iter().zip(templates), now)?;
    for original in &originals {
        if let Some(signed) = TakenOverZone::of(&original.0) {
            signed.write(&settings.key_folder(original.origin()))?;
        }
    }
    new_files.push((config.to_owned(), text.into_bytes()));
    let written = write_all(&new_files)?;
    let zones: Vec<_> = settings.zones.iter().collect();
    let previews = publish::preview(&settings, &zones, CheckedTime::set_by_hand(now), true)?;
    let mut taken = Vec::new();
    for (original, preview) in originals.iter().zip(previews) {
        taken.push(original.compare(preview?));
    }
    Ok(Takeover {
        written,
        imported,
        zones: taken,
    })
}

fn originals(paths: &[PathBuf], files: &[ZoneFile]) -> Result<Vec<OriginalZone>, SetupError> {
    let mut originals: Vec<OriginalZone> = Vec::new();
    for (path, file) in paths.iter().zip(files) {
        let Some(original) = OriginalZone::of(file) else {
            // The reader has a better name for `-`.
            let path = file.files.first().unwrap_or(path);
            return Err(SetupError::NoZone(path.clone()));
        };
        let origin = original.origin();
        if originals.iter().any(|other| other.origin() == origin) {
            return Err(SetupError::Twice(origin.clone()));
        }
        originals.push(original);
    }
    Ok(originals)
}

impl OriginalZone {
    fn compare(&self, mut preview: ZonePreview<'_>) -> TakenZone {
        let mut notes = Vec::new();
        for node in self.nodes().skip(1) {
            let name = node.name().friendly();
            if node.has(Rtype::DS) && !node.has(Rtype::NS) {
                notes.push(format!(
                    "{name} has a DS but no NS, so it is withheld for noNameservers"
                ));
            } else if node.name().has_wildcard() {
                notes.push(format!(
                    "{name} is a wildcard, which zonegen does not publish"
                ));
            }
        }
        let mut apex = self.nodes().take(1).flat_map(Node::records);
        if apex.any(|r| r.rtype == Rtype::NSEC3PARAM && r.rdata.get(2..) != Some(&[0, 0, 0])) {
            notes.push(
                "NSEC3 will have no salt and no extra iterations, as RFC 9276 advises".to_owned(),
            );
        }
        if let Some(taken) = TakenOverZone::of(&self.0) {
            notes.extend(key_notes(&taken, self.0.soa().ttl));
        }
        notes.append(&mut preview.warnings);
        let difference = Difference::from_original(&self.0, preview);
        TakenZone {
            signed: self.apex_has(Rtype::DNSKEY),
            difference,
            notes,
        }
    }
}

/// How the DNSKEY set will differ from the file's.
fn key_notes(taken: &TakenOverZone, soa_ttl: u32) -> Vec<String> {
    let mut notes = Vec::new();
    let idle = taken.keys.iter().filter(|key| !key.signs());
    let idle: Vec<_> = idle.map(|key| key.tag().to_string()).collect();
    if !idle.is_empty() {
        notes.push(format!(
            "DNSKEYs that sign nothing ({}) will be dropped unless they are imported as spares. \
             If another signer uses one of these keys, put its DNSKEY into the template",
            idle.join(", ")
        ));
    }
    if taken.dnskey_ttl != soa_ttl {
        notes.push(format!(
            "the DNSKEY TTL will be {soa_ttl}, like the SOA's TTL; set dnskey_ttl = {} to keep \
             the TTL of the zone file",
            taken.dnskey_ttl
        ));
    }
    notes
}

//! What last went out, as far as this machine can tell.
//!
//! Normally that is the journal's head. After the journal was lost or restored, the files on disk
//! may know of later versions.

use std::sync::Arc;

use super::error::PublishError;
use super::inputs::ZoneInputs;
use super::recovery::{RecoveredFile, recover};
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Record, Serial};
use crate::dnssec::keys::{KeyState, PublishedKeys};
use crate::journal::Head;
use crate::output::{self, OnDiskState};
use crate::zone::Version;

pub struct Baseline {
    pub source: BaselineSource,
    /// Serials on disk that the journal lacks.
    pub unknown_serials: Vec<Serial>,
    /// The DNSKEYs of a zone file that the journal lacks.
    pub unknown_dnskeys: Vec<Record>,
    /// The key state that is noted beside the keys, if both the journal and the zone file are older.
    pub later_keys: Option<KeyState>,
    /// The serial of a zone file that was imported since the last version.
    pub imported_serial: Option<Serial>,
    /// Whether the primary of that file may have used serials of ours for its own content.
    pub shares_serials: bool,
    /// Whether the zone was frozen, and the journal has lost that.
    pub has_lost_freeze: bool,
    /// Why a newer zone file was passed over for the journal's version.
    pub warning: Option<String>,
}

/// Where the last content comes from.
pub enum BaselineSource {
    /// Nothing has been published.
    Empty,
    /// The journal's last version. Most runs have nothing to do, so its records are read on demand.
    Journal(Head),
    /// A zone file that is newer than the journal's head, if there is one.
    Recovered {
        file: RecoveredFile,
        head: Option<Head>,
    },
    /// The journal has no version, and the zone file is damaged in this way.
    Damaged(String),
}

impl Baseline {
    /// `load` reads a version from the journal. Only a recovery needs it.
    pub fn read(
        settings: &Settings,
        zone: &ZoneInputs<'_>,
        head: Option<Head>,
        load: impl FnOnce(&Head) -> Result<Arc<Version>, PublishError>,
    ) -> Result<Self, PublishError> {
        let origin = zone.origin();
        let mut on_disk = OnDiskState::read(settings, origin)?;
        if head.is_none() {
            on_disk.add_ixfr_files(settings, origin);
        }
        let mut unknown_serials = on_disk.serials;
        unknown_serials.retain(|&serial| is_beyond(head.as_ref(), serial));

        let known = [
            head.as_ref().map(|it| it.entry.serial),
            on_disk.zone_file_serial,
        ];
        let later_keys = keys_after(
            settings,
            zone.settings,
            known.into_iter().flatten().reduce(Serial::or_newer),
        );
        if let Some(later) = &later_keys {
            unknown_serials.push(later.serial);
            on_disk.zone_file_dnskeys.clear();
        }
        let has_lost_freeze = output::has_lost_freeze(settings, origin, head.as_ref())?;

        let path = settings.zone_file(origin);
        let file_is_newer = match on_disk.zone_file_serial {
            Some(serial) => is_beyond(head.as_ref(), serial),
            // An unreadable file still shows that something went out.
            None => head.is_none() && path.exists(),
        };
        let mut unknown_dnskeys = Vec::new();
        let mut warning = None;
        let source = if file_is_newer {
            unknown_dnskeys = on_disk.zone_file_dnskeys;
            let last = head.as_ref().map(load).transpose()?;
            match (recover(settings, zone, last.as_deref()), head) {
                (Ok(file), head) => BaselineSource::Recovered { file, head },
                (Err(damage), Some(head)) => {
                    warning = Some(format!(
                        "{origin}: the zone file is newer than the history, but is not used: {damage}"
                    ));
                    BaselineSource::Journal(head)
                }
                (Err(damage), None) => BaselineSource::Damaged(damage),
            }
        } else {
            head.map_or(BaselineSource::Empty, BaselineSource::Journal)
        };
        Ok(Self {
            source,
            unknown_serials,
            unknown_dnskeys,
            later_keys: later_keys.map(|later| later.state),
            imported_serial: None,
            shares_serials: false,
            has_lost_freeze,
            warning,
        })
    }

    /// The journal's head, on which the commit is conditional.
    pub fn head(&self) -> Option<&Head> {
        match &self.source {
            BaselineSource::Journal(head) => Some(head),
            BaselineSource::Recovered { head, .. } => head.as_ref(),
            BaselineSource::Empty | BaselineSource::Damaged(_) => None,
        }
    }

    /// The last key state that is known to have gone out.
    pub fn keys(&self) -> Option<&KeyState> {
        self.later_keys
            .as_ref()
            .or(self.head().map(|head| &head.keys))
    }

    pub fn is_recovered(&self) -> bool {
        matches!(self.source, BaselineSource::Recovered { .. })
    }

    pub fn is_frozen(&self) -> bool {
        self.has_lost_freeze || self.head().is_some_and(|head| head.frozen)
    }

    /// The serial of the last content.
    pub fn serial(&self) -> Option<Serial> {
        match &self.source {
            BaselineSource::Journal(head) => Some(head.entry.serial),
            BaselineSource::Recovered { file, .. } => Some(file.version.serial()),
            BaselineSource::Empty | BaselineSource::Damaged(_) => None,
        }
    }

    /// The last content. `load` reads it from the journal, if that is where it is.
    pub fn version<E>(
        &self,
        load: impl FnOnce(&Head) -> Result<Arc<Version>, E>,
    ) -> Result<Option<Arc<Version>>, E> {
        match &self.source {
            BaselineSource::Journal(head) => load(head).map(Some),
            BaselineSource::Recovered { file, .. } => Ok(Some(Arc::clone(&file.version))),
            BaselineSource::Empty | BaselineSource::Damaged(_) => Ok(None),
        }
    }

    /// Whether a serial is newer than all that the journal has.
    pub fn journal_lacks(&self, serial: Serial) -> bool {
        is_beyond(self.head(), serial)
    }

    /// Whether a signature of the last content expires by this time, in seconds since 1970.
    pub fn expires_by(&self, time: u32) -> bool {
        let expiry = match &self.source {
            BaselineSource::Journal(head) => head.expiry,
            BaselineSource::Recovered { file, .. } => file.version.records().earliest_expiry(),
            BaselineSource::Empty | BaselineSource::Damaged(_) => None,
        };
        expiry.is_some_and(|expiry| expiry <= time)
    }
}

/// The noted key state, if it is to be preferred to that of the `last` serial.
fn keys_after(
    settings: &Settings,
    zone: &ZoneSettings,
    last: Option<Serial>,
) -> Option<PublishedKeys> {
    let noted = PublishedKeys::read(&settings.key_folder(&zone.origin))?;
    let is_preferred = match last {
        Some(last) => noted.serial.is_newer_than(last),
        // The note may be as old as what was lost, so it is safer that all stored keys go on. But
        // under `dnssec = false` none would, although the parent may have a DS.
        None => !zone.dnssec && noted.state.is_signed(),
    };
    if is_preferred { Some(noted) } else { None }
}

fn is_beyond(head: Option<&Head>, serial: Serial) -> bool {
    head.is_none_or(|head| serial.is_newer_than(head.entry.serial))
}

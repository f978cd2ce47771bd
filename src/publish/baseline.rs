//! What last went out, as far as this machine can tell.
//!
//! Normally that is the journal's head. After the journal was lost or restored, the files on disk
//! may know of later versions.

use std::sync::Arc;

use super::error::PublishError;
use super::inputs::ZoneInputs;
use super::key_source::{KeyEvidence, KeyStateSource};
use super::recovery::{RecoveredFile, recover};
use crate::config::Settings;
use crate::dns::{Record, Serial};
use crate::dnssec::keys::{KeyRecoveryNote, KeyState, Vault};
use crate::journal::Head;
use crate::output::{self, OnDiskState};
use crate::zone::Version;

pub struct Baseline {
    pub source: BaselineSource,
    /// Serials on disk that the journal lacks.
    pub unknown_serials: Vec<Serial>,
    /// The DNSKEYs of a zone file that is newer than the last known key state.
    pub unknown_dnskeys: Vec<Record>,
    /// A key state that went out after the journal's.
    pub later_keys: Option<KeyState>,
    pub key_note: KeyRecoveryNote,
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
        let mut unknown_serials = on_disk.serials.clone();
        unknown_serials.retain(|&serial| is_beyond(head.as_ref(), serial));

        let key_folder = settings.key_folder(origin);
        let key_note = KeyRecoveryNote::read_or_empty(&key_folder);
        let evidence =
            KeyEvidence::gather(settings, zone.settings, head.as_ref(), &on_disk, &key_note);
        unknown_serials.extend(evidence.noted_serial());
        let key_choice = evidence.choose();
        let mut later_keys = None;
        if key_choice.state == KeyStateSource::Note
            && let Some(noted) = &key_note.published
        {
            later_keys = Some(noted.state.clone());
        }
        let mut unknown_dnskeys = Vec::new();
        if key_choice.is_file_newer {
            unknown_dnskeys = on_disk.zone_file_dnskeys;
        }
        let has_lost_freeze = output::has_lost_freeze(settings, origin, head.as_ref())?;

        let path = settings.zone_file(origin);
        let file_is_newer = match on_disk.zone_file_serial {
            Some(serial) => is_beyond(head.as_ref(), serial),
            // An unreadable file still shows that something went out.
            None => head.is_none() && path.exists(),
        };
        let mut warning = None;
        let source = if file_is_newer {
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
        let mut baseline = Self {
            source,
            unknown_serials,
            unknown_dnskeys,
            later_keys,
            key_note,
            imported_serial: None,
            shares_serials: false,
            has_lost_freeze,
            warning,
        };
        if key_choice.is_file_newer {
            baseline.follow_unsigned_file(&Vault::new(&key_folder, &zone.settings.keys));
        }
        Ok(baseline)
    }

    /// An unsigned file alone is no reason to drop the keys, as the parent may have a DS. But if
    /// the KSK is in `retired/` too, the zone has gone unsigned since the last known state.
    fn follow_unsigned_file(&mut self, vault: &Vault<'_>) {
        if let BaselineSource::Recovered { file, .. } = &self.source
            && file.is_known_whole
            && self.unknown_dnskeys.is_empty()
            && let Some(state) = self.keys()
            && vault.has_shelved_ksk(state)
        {
            self.later_keys = Some(state.without_keys());
        }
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

fn is_beyond(head: Option<&Head>, serial: Serial) -> bool {
    head.is_none_or(|head| serial.is_newer_than(head.entry.serial))
}

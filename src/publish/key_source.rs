//! Which keys went out last: those of the journal, of the recovery note, or of the zone file.
//!
//! Each of the three can be lost, or restored from an older backup. [`KeyEvidence::choose`] is the
//! one rule for builds and for the `keys` commands.

use crate::config::{Settings, ZoneSettings};
use crate::dns::Serial;
use crate::dnssec::keys::{KeyHoldings, KeyRecoveryNote, KeyState, TakenOverZone, Vault};
use crate::journal::Head;
use crate::output::OnDiskState;

/// What this machine knows of the zone's last keys. The serials date each source.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyEvidence {
    journal: Option<Serial>,
    zone_file: Option<Serial>,
    note: Option<Serial>,
    /// Whether the zone file is another signer's, whose imported keys wait for the first build.
    is_cutover: bool,
    /// Whether a build from the key files alone would drop a key that the note has.
    needs_note: bool,
    /// Whether nothing but the note is left of its keys. Removing all else is how a trial ends.
    pub is_note_left_over: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct KeyChoice {
    pub state: KeyStateSource,
    /// Whether the zone file is newer than that state. Then the state must explain the file's
    /// DNSKEYs, or is worked out anew from them.
    pub is_file_newer: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum KeyStateSource {
    /// The stored keys are adopted, or the first ones are made.
    Nothing,
    Journal,
    Note,
}

impl KeyEvidence {
    pub fn gather(
        settings: &Settings,
        zone: &ZoneSettings,
        head: Option<&Head>,
        on_disk: &OnDiskState,
        note: &KeyRecoveryNote,
    ) -> Self {
        let journal = head.map(|head| head.entry.serial);
        let zone_file = on_disk.zone_file_serial;
        let noted = note.published.as_ref();
        let noted_state = noted.map(|it| &it.state);
        let mut is_cutover = false;
        if let (None, Some(serial)) = (journal, zone_file) {
            is_cutover = awaits_cutover(settings, zone, serial, noted_state);
        }
        let mut evidence = Self {
            journal,
            zone_file,
            note: noted.map(|it| it.serial),
            is_cutover,
            needs_note: false,
            is_note_left_over: false,
        };
        if let Some(state) = noted_state
            && is_newer(evidence.note, journal)
            && !head.is_some_and(|head| head.keys.is_signed())
        {
            let folder = settings.key_folder(&zone.origin);
            let holdings = Vault::new(&folder, &zone.keys).holdings(state);
            let mut in_file = on_disk.zone_file_dnskeys.iter();
            evidence.is_note_left_over =
                holdings == KeyHoldings::Nothing && !in_file.any(|it| state.has_dnskey(&it.rdata));
            evidence.needs_note =
                state.is_signed() && (!zone.dnssec || holdings == KeyHoldings::Part);
        }
        evidence
    }

    /// A serial that only the note may tell of. It has gone out, whichever keys go on.
    pub fn noted_serial(self) -> Option<Serial> {
        if self.is_cutover || !is_newer(self.note, self.journal) {
            return None;
        }
        self.note
    }

    /// The newer of the journal's and the note's state counts, and a zone file that is newer still
    /// corrects it.
    pub fn choose(self) -> KeyChoice {
        // A note alone may be older than the key files, so it is safer that all of those go on.
        let is_note_alone = self.journal.is_none() && self.zone_file.is_none();
        if self.is_cutover || (is_note_alone && !self.needs_note) {
            return KeyChoice {
                state: KeyStateSource::Nothing,
                is_file_newer: false,
            };
        }
        let (state, serial) = if is_newer(self.note, self.journal) && !self.is_note_left_over {
            (KeyStateSource::Note, self.note)
        } else if self.journal.is_some() {
            (KeyStateSource::Journal, self.journal)
        } else {
            (KeyStateSource::Nothing, None)
        };
        KeyChoice {
            state,
            is_file_newer: is_newer(self.zone_file, serial),
        }
    }
}

impl KeyChoice {
    /// Whether later keys have gone out than the journal can tell of.
    pub fn is_journal_outdated(self) -> bool {
        match self.state {
            KeyStateSource::Note => true,
            KeyStateSource::Journal => self.is_file_newer,
            KeyStateSource::Nothing => false,
        }
    }
}

/// Any serial is newer than none.
fn is_newer(serial: Option<Serial>, other: Option<Serial>) -> bool {
    match (serial, other) {
        (Some(serial), Some(other)) => serial.is_newer_than(other),
        (serial, _) => serial.is_some(),
    }
}

/// Without imported keys, a fetched file must go on stopping a build that would make new ones.
fn awaits_cutover(
    settings: &Settings,
    zone: &ZoneSettings,
    file_serial: Serial,
    noted: Option<&KeyState>,
) -> bool {
    let folder = settings.key_folder(&zone.origin);
    // A damaged file is reported where it is needed.
    let Ok(Some(taken)) = TakenOverZone::read(&folder) else {
        return false;
    };
    if !zone.dnssec || taken.is_superseded || taken.serial != file_serial {
        return false;
    }
    let imported = Vault::new(&folder, &zone.keys).awaiting_adoption(&KeyState::default());
    let imported = imported.unwrap_or_default();
    let has_gone_out = noted.is_some_and(|it| imported.iter().any(|key| it.uses(&key.public)));
    !imported.is_empty() && !has_gone_out
}

#[cfg(test)]
mod tests {
    use super::KeyStateSource::{Journal, Note, Nothing};
    use super::*;

    #[test]
    fn the_newest_source_tells_the_keys() {
        // The serials of the journal, the note and the zone file; 0 if it is lost.
        for (serials, state, is_file_newer) in [
            ([5, 3, 5], Journal, false),
            ([5, 5, 4], Journal, false),
            ([5, 0, 0], Journal, false),
            ([5, 3, 7], Journal, true),
            ([2, 3, 2], Note, false),
            ([2, 3, 0], Note, false),
            ([2, 3, 7], Note, true),
            ([0, 3, 3], Note, false),
            ([0, 3, 7], Note, true),
            ([0, 0, 7], Nothing, true),
            ([0, 3, 0], Nothing, false),
            // RFC 1982 §3.2.
            ([u32::MAX, 1, u32::MAX], Note, false),
        ] {
            let [journal, note, zone_file] = serials.map(|it| (it != 0).then_some(Serial(it)));
            let evidence = KeyEvidence {
                journal,
                zone_file,
                note,
                ..KeyEvidence::default()
            };
            let expected = KeyChoice {
                state,
                is_file_newer,
            };
            assert_eq!(evidence.choose(), expected, "{serials:?}");
        }
    }
}

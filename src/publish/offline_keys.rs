//! The parts of the offline KSK's commands that need the template, the journal or the zone's lock.

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::continuity::ask_parent;
use super::error::PublishError;
use super::found_keys::version_of_zone_file;
use super::inputs::TemplateFile;
use super::key_commands::{committed_head, committed_keys};
use super::lock_zone;
use crate::config::{Settings, ZoneSettings};
use crate::dnssec::keys::{
    KeyError, KeyState, KskChoice, KsrDocument, KsrFormat, KsrKind, KsrTerms, OfflineZone, OutThere,
};
use crate::input;
use crate::journal::SigningParams;
use crate::output::OnDiskState;

/// One zone, for one of these commands.
pub struct OfflineKeys<'a> {
    settings: &'a Settings,
    zone: &'a ZoneSettings,
    folder: PathBuf,
    now: Timestamp,
}

/// A response that passed all checks, and is now in force.
pub struct ImportedResponse {
    pub document: KsrDocument,
    pub warnings: Vec<String>,
    /// Whether the zone has a signed version, which should now follow the response.
    pub is_signed: bool,
}

impl<'a> OfflineKeys<'a> {
    pub fn new(settings: &'a Settings, zone: &'a ZoneSettings, now: Timestamp) -> Self {
        Self {
            settings,
            zone,
            folder: settings.key_folder(&zone.origin),
            now,
        }
    }

    pub fn request(
        &self,
        until: Timestamp,
        new_zsk: bool,
        format: KsrFormat,
    ) -> Result<KsrDocument, PublishError> {
        let origin = &self.zone.origin;
        let file = TemplateFile::read(self.zone).map_err(PublishError::Shared)?;
        let params = SigningParams::of_template(self.zone, &file.template);
        let terms = KsrTerms {
            until,
            new_zsk,
            template_keys: &params.template_key_records(origin),
            soa_ttl: params.soa_ttl,
            max_ttl: params.max_ttl,
        };
        let _lock = lock_zone(self.settings, origin)?;
        let state = committed_keys(self.settings, origin)?.unwrap_or_default();
        Ok(self.keys().request(&state, &terms, format)?)
    }

    /// It opens no database and no template, since the offline machine has none.
    pub fn sign(&self, path: &Path, choice: &KskChoice) -> Result<KsrDocument, PublishError> {
        let request = self.read(path, KsrKind::Request)?;
        Ok(self.keys().sign(&request, choice)?)
    }

    pub fn import(&self, path: &Path) -> Result<ImportedResponse, PublishError> {
        let origin = &self.zone.origin;
        let document = self.read(path, KsrKind::Response)?;
        // The keys must not move on between the check and the write.
        let _lock = lock_zone(self.settings, origin)?;
        let state = committed_keys(self.settings, origin)?.unwrap_or_default();
        let out_there = self.beyond_journal(&state)?;
        let warnings = self.keys().import(&state, out_there, &document)?;
        Ok(ImportedResponse {
            document,
            warnings,
            is_signed: state.is_signed(),
        })
    }

    /// What the zone file and the parent show; `None` if the journal has the published keys.
    fn beyond_journal(&self, state: &KeyState) -> Result<Option<OutThere<'a>>, PublishError> {
        let mut known = OutThere::new(&self.zone.origin, &[]);
        if self.has_newer_signed_file()? {
            let file = version_of_zone_file(self.settings, self.zone, self.now);
            known.versions.push(file);
        } else if state.is_signed() {
            return Ok(None);
        }
        ask_parent(self.zone, &mut known);
        Ok(Some(known))
    }

    fn has_newer_signed_file(&self) -> Result<bool, PublishError> {
        let origin = &self.zone.origin;
        let on_disk = OnDiskState::read(self.settings, origin)?;
        let Some(serial) = on_disk.zone_file_serial else {
            return Ok(false);
        };
        let head = committed_head(self.settings, origin)?;
        let is_newer = head.is_none_or(|head| serial.is_newer_than(head.entry.serial));
        Ok(is_newer && !on_disk.zone_file_dnskeys.is_empty())
    }

    /// What is wrong with the response and the keys that were planned for it.
    pub fn faults(&self, state: &KeyState) -> Vec<KeyError> {
        self.keys().faults(state)
    }

    fn read(&self, path: &Path, kind: KsrKind) -> Result<KsrDocument, PublishError> {
        let text = input::read_text(path)?;
        let document = KsrDocument::parse(&text, kind, &self.zone.origin, path);
        Ok(document.map_err(KeyError::from)?)
    }

    fn keys(&self) -> OfflineZone<'_> {
        OfflineZone {
            origin: &self.zone.origin,
            folder: &self.folder,
            settings: &self.zone.keys,
            algorithm: self.zone.algorithm,
            lifetimes: self.zone.lifetimes,
            now: self.now,
        }
    }
}

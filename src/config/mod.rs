//! `zonegen.toml`, read into checked settings.

pub mod keys;
mod period;
mod policy;
pub mod serve;
mod source;
mod store;
mod zone;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;

use crate::dns::{Name, NameRef};
pub use period::Period;
pub use source::{ConfigError, TomlSource};
pub use store::{JournalSettings, StoreSettings};
pub use zone::{ZoneSettings, file_stem};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The settings file's folder, which holds `zones/`, `keys/` and `state/`.
    pub folder: PathBuf,
    pub store: StoreSettings,
    pub journal: JournalSettings,
    pub serve: serve::ServeSettings,
    /// In the order of the file; never empty.
    pub zones: Vec<ZoneSettings>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SettingsFile {
    #[serde(default)]
    store: store::StoreTable,
    #[serde(default)]
    history: store::HistoryTable,
    #[serde(default)]
    serve: serve::ServeTable,
    #[serde(default)]
    tsig: Vec<serve::TsigTable>,
    #[serde(default)]
    secondary: Vec<serve::SecondaryTable>,
    #[serde(default)]
    defaults: zone::ZoneTable,
    #[serde(default)]
    zone: BTreeMap<Spanned<String>, zone::ZoneTable>,
}

impl Settings {
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        if matches!(path.try_exists(), Ok(false)) {
            return Err(ConfigError::Missing(path.to_owned()));
        }
        Self::parse(&TomlSource::read(path)?)
    }

    pub fn parse(source: &TomlSource) -> Result<Self, ConfigError> {
        let file: SettingsFile = source.parse()?;
        let mut tables: Vec<_> = file.zone.iter().collect();
        // The map is sorted by name; the zones keep the order of the file.
        tables.sort_by_key(|(name, _)| name.span().start);
        let mut zones: Vec<ZoneSettings> = Vec::new();
        for (name, table) in tables {
            let zone = table.resolve(name, &file.defaults, source)?;
            if zones
                .iter()
                .any(|other| other.file_stem() == zone.file_stem())
            {
                let message = format!("zone {} appears twice; remove one", zone.origin);
                return Err(source.fault(Some(name.span()), message));
            }
            zones.push(zone);
        }
        if zones.is_empty() {
            let message =
                "the settings have no zone; add a table like [zone.koeln] with its template";
            return Err(source.fault(None, message));
        }
        Ok(Self {
            folder: source.folder().to_owned(),
            store: file.store.resolve(source)?,
            journal: file.history.resolve(source)?,
            serve: serve::resolve(file.serve, file.tsig, file.secondary, &zones, source)?,
            zones,
        })
    }

    /// The zone `koeln` in `folder`, with `more` keys and a template that is never read.
    #[cfg(test)]
    pub fn sample(folder: &Path, more: &str) -> Self {
        let text = format!("[zone.koeln]\ntemplate = \"unused\"\n{more}");
        Self::parse(&TomlSource::new(&folder.join("zonegen.toml"), text)).unwrap()
    }

    pub fn zone(&self, origin: &Name) -> Option<&ZoneSettings> {
        self.zones.iter().find(|zone| zone.origin == *origin)
    }

    pub fn origins(&self) -> Vec<Name> {
        self.zones.iter().map(|zone| zone.origin.clone()).collect()
    }

    /// The zone that a domain belongs to: the longest one strictly above it.
    pub fn zone_of(&self, domain: NameRef<'_>) -> Option<&ZoneSettings> {
        let zones = self.zones.iter();
        zones
            .filter(|zone| domain.is_below(zone.origin.view()))
            .max_by_key(|zone| zone.origin.wire().len())
    }

    pub fn zone_file(&self, origin: &Name) -> PathBuf {
        self.folder
            .join(format!("zones/{}.zone", file_stem(origin)))
    }

    pub fn ixfr_folder(&self, origin: &Name) -> PathBuf {
        self.folder.join("zones/ixfr").join(file_stem(origin))
    }

    pub fn key_folder(&self, origin: &Name) -> PathBuf {
        self.folder.join("keys").join(file_stem(origin))
    }

    /// Where locks and notes about this machine's files live.
    pub fn state_folder(&self) -> PathBuf {
        self.folder.join("state")
    }
}

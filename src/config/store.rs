//! The `[store]` and `[history]` tables.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::source::DocumentKind;
use super::{ConfigError, Period, TomlSource};
use crate::db::{Location, Password};
use crate::mapping::{BUILT_IN_MAPPINGS, MAPPING_FORMAT, Mapping, StatusMap};

const MAPPINGS: DocumentKind = DocumentKind {
    noun: "mapping",
    built_in: &BUILT_IN_MAPPINGS,
    format: MAPPING_FORMAT,
    no_format_remedy: None,
};

#[derive(Clone, Debug, PartialEq)]
pub struct StoreSettings {
    pub location: Location,
    /// How often everything is read, in case the change feed missed something.
    pub reconcile: Duration,
    /// How often `serve` reads a store that has no change feed.
    pub poll: Duration,
    /// How to read another system's database; `None` for zonegen's own store.
    pub mapping: Option<Arc<Mapping>>,
    /// Where the mapping came from, unless it is built in.
    pub mapping_file: Option<PathBuf>,
}

impl StoreSettings {
    /// The settings that decide what the store's rows mean. When they change, all is read anew.
    pub fn meaning(&self) -> String {
        let mapping = self.mapping.as_ref();
        mapping.map(|it| it.fingerprint_text()).unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct JournalSettings {
    pub location: Location,
    /// How many differences are kept per zone.
    pub keep_versions: u32,
    /// How long a difference is kept at most.
    pub keep_for: Duration,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StoreTable {
    url: Option<Spanned<String>>,
    password_file: Option<PathBuf>,
    password_env: Option<Spanned<String>>,
    mapping: Option<Spanned<String>>,
    status: Option<StatusMap>,
    reconcile: Option<Period>,
    poll: Option<Period>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct HistoryTable {
    url: Option<Spanned<String>>,
    password_file: Option<PathBuf>,
    password_env: Option<Spanned<String>>,
    keep_versions: Option<std::num::NonZeroU32>,
    keep_for: Option<Period>,
}

impl StoreTable {
    pub(super) fn resolve(self, source: &TomlSource) -> Result<StoreSettings, ConfigError> {
        let url_span = self.url.as_ref().map(Spanned::span);
        let connection = DatabaseKeys {
            url: self.url,
            password_file: self.password_file,
            password_env: self.password_env,
        };
        let location = connection.resolve("sqlite:registry.db", source)?;
        let mut settings = StoreSettings {
            location,
            mapping: None,
            mapping_file: None,
            reconcile: self.reconcile.unwrap_or(Period::hours(1)).into(),
            poll: self.poll.unwrap_or(Period(10)).into(),
        };
        let Some(setting) = &self.mapping else {
            if matches!(settings.location, Location::MySql(_)) {
                let message = "zonegen can read MariaDB and MySQL, but not write to them; name the \
                     `mapping` for the tables, or put zonegen's own store into SQLite or \
                     PostgreSQL";
                return Err(source.fault(url_span, message));
            }
            if self.status.is_some() {
                let message = "[store.status] is for another system's database; name its `mapping`";
                return Err(source.fault(None, message));
            }
            return Ok(settings);
        };
        if matches!(settings.location, Location::Sqlite(_)) {
            let message = "a mapping needs a `postgres://` or `mysql://` url";
            return Err(source.fault(Some(setting.span()), message));
        }
        let name = setting.get_ref();
        let Some(document) = source.open_named(&MAPPINGS, name)? else {
            let names = MAPPINGS.built_in_names();
            let message = format!("there is no mapping {name}; name a file or one of {names}");
            return Err(source.fault(Some(setting.span()), message));
        };
        let mapping: Mapping = document.source.parse()?;
        settings.mapping = Some(Arc::new(mapping.with(self.status.unwrap_or_default())));
        settings.mapping_file = document.file;
        Ok(settings)
    }
}

impl HistoryTable {
    pub(super) fn resolve(self, source: &TomlSource) -> Result<JournalSettings, ConfigError> {
        let url_span = self.url.as_ref().map(Spanned::span);
        let connection = DatabaseKeys {
            url: self.url,
            password_file: self.password_file,
            password_env: self.password_env,
        };
        let location = connection.resolve("sqlite:state/history.db", source)?;
        if matches!(location, Location::MySql(_)) {
            let message = "zonegen can read MariaDB and MySQL, but not write to them; put the history into \
                 SQLite or PostgreSQL";
            return Err(source.fault(url_span, message));
        }
        Ok(JournalSettings {
            location,
            keep_versions: self.keep_versions.map_or(1000, Into::into),
            keep_for: self.keep_for.unwrap_or(Period::days(30)).into(),
        })
    }
}

/// The keys that both tables have for reaching a database.
struct DatabaseKeys {
    url: Option<Spanned<String>>,
    password_file: Option<PathBuf>,
    password_env: Option<Spanned<String>>,
}

impl DatabaseKeys {
    fn resolve(self, default: &str, source: &TomlSource) -> Result<Location, ConfigError> {
        let password = match (self.password_file, self.password_env) {
            (Some(_), Some(variable)) => {
                let message = "give either password_file or password_env, not both";
                return Err(source.fault(Some(variable.span()), message));
            }
            (Some(file), None) => Some(Password::File(source.folder().join(file))),
            (None, Some(variable)) => Some(Password::Variable(variable.into_inner())),
            (None, None) => None,
        };
        let text = self.url.as_ref().map_or(default, |url| url.get_ref());
        Location::parse(text, password, source.folder())
            .map_err(|cause| source.fault(self.url.as_ref().map(Spanned::span), cause))
    }
}

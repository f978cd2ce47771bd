//! The `[store]` and `[history]` tables.

use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::{ConfigError, Period, Source};
use crate::db::Location;

#[derive(Clone, Debug, PartialEq)]
pub struct StoreSettings {
    pub location: Location,
    /// How often everything is read, in case the change feed missed something.
    pub reconcile: Duration,
    /// How often `serve` reads a store that has no change feed.
    pub poll: Duration,
}

impl StoreSettings {
    /// The settings that decide what the store's rows mean. When they change, all is read anew.
    pub fn meaning(&self) -> String {
        String::new()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct HistorySettings {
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
    reconcile: Option<Period>,
    poll: Option<Period>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct HistoryTable {
    url: Option<Spanned<String>>,
    keep_versions: Option<std::num::NonZeroU32>,
    keep_for: Option<Period>,
}

impl StoreTable {
    pub(super) fn resolve(self, source: &Source) -> Result<StoreSettings, ConfigError> {
        Ok(StoreSettings {
            location: location(self.url, "sqlite:registry.db", source)?,
            reconcile: self.reconcile.unwrap_or(Period::hours(1)).into(),
            poll: self.poll.unwrap_or(Period(10)).into(),
        })
    }
}

impl HistoryTable {
    pub(super) fn resolve(self, source: &Source) -> Result<HistorySettings, ConfigError> {
        Ok(HistorySettings {
            location: location(self.url, "sqlite:state/history.db", source)?,
            keep_versions: self.keep_versions.map_or(1000, Into::into),
            keep_for: self.keep_for.unwrap_or(Period::days(30)).into(),
        })
    }
}

fn location(
    url: Option<Spanned<String>>,
    default: &str,
    source: &Source,
) -> Result<Location, ConfigError> {
    let text = url.as_ref().map_or(default, |url| url.get_ref());
    Location::parse(text, source.folder())
        .map_err(|cause| source.fault(url.as_ref().map(Spanned::span), cause))
}

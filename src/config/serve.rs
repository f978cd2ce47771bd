//! The `[serve]`, `[[tsig]]` and `[[secondary]]` tables.

use std::net::SocketAddr;

use serde::Deserialize;

use super::{ConfigError, Source};

#[derive(Clone, Debug, PartialEq)]
pub struct ServeSettings {
    pub listen: Vec<SocketAddr>,
    pub follow_store: bool,
    /// Where metrics and the health check are offered.
    pub metrics: Option<SocketAddr>,
    /// Secret and certificate files that were read.
    pub files: Vec<std::path::PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ServeTable {
    listen: Option<Vec<SocketAddr>>,
    follow_store: Option<bool>,
    metrics: Option<SocketAddr>,
}

#[derive(Deserialize)]
pub(super) struct TsigTable {}

#[derive(Deserialize)]
pub(super) struct SecondaryTable {}

pub(super) fn resolve(
    serve: ServeTable,
    _keys: Vec<TsigTable>,
    _secondaries: Vec<SecondaryTable>,
    _zones: &[super::ZoneSettings],
    _source: &Source,
) -> Result<ServeSettings, ConfigError> {
    Ok(ServeSettings {
        listen: serve
            .listen
            .unwrap_or_else(|| vec![([127, 0, 0, 1], 5300).into()]),
        follow_store: serve.follow_store.unwrap_or(true),
        metrics: serve.metrics,
        files: Vec::new(),
    })
}

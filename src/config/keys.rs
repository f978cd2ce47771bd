//! The `[defaults.keys]` and `[zone.NAME.keys]` tables.

use serde::Deserialize;

use super::{ConfigError, Source};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeySettings {}

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct KeysTable {}

pub(super) fn resolve(
    _zone: &KeysTable,
    _defaults: &KeysTable,
    _source: &Source,
) -> Result<KeySettings, ConfigError> {
    Ok(KeySettings {})
}

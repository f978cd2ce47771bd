//! Reading a zone's template.

use std::path::PathBuf;
use std::sync::Arc;

use super::PublishError;
use crate::config::ZoneSettings;
use crate::input;
use crate::zone::Template;

#[derive(Debug, PartialEq)]
pub struct TemplateFile {
    pub template: Template,
    /// The file and those that it includes.
    pub files: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

/// A zone's template, or why it has none.
pub type TemplateResult = Result<TemplateFile, Arc<PublishError>>;

impl TemplateFile {
    pub fn read_each(zones: &[&ZoneSettings]) -> Vec<TemplateResult> {
        zones
            .iter()
            .map(|zone| Self::read(zone).map_err(Arc::new))
            .collect()
    }

    pub fn read(zone: &ZoneSettings) -> Result<Self, PublishError> {
        let file = input::read_zone(&zone.template, Some(&zone.origin))?;
        let (records, places): (Vec<_>, Vec<_>) = file.records.into_iter().unzip();
        let template = Template::new(&zone.origin, &records).map_err(|(index, cause)| {
            let whole = || zone.template.display().to_string();
            let place = index.map_or_else(whole, |index| places[index].to_string());
            PublishError::Template { place, cause }
        })?;
        Ok(Self {
            template,
            files: file.files,
            warnings: file.warnings,
        })
    }
}

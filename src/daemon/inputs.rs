//! The settings and templates in force. After a broken edit, the last good ones stay.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::monitor::{Monitor, Topic};
use crate::config::{ConfigError, Settings};
use crate::dns::Name;
use crate::publish::{Job, TemplateFile, TemplateResult};

pub struct Inputs {
    pub config: PathBuf,
    pub settings: Arc<Settings>,
    templates: HashMap<Name, TemplateResult>,
}

impl Inputs {
    /// Loads the settings; [`Inputs::read_templates`] is for the rest.
    pub fn load(config: &Path) -> Result<Self, ConfigError> {
        Ok(Self {
            config: config.to_owned(),
            settings: Arc::new(Settings::load(config)?),
            templates: HashMap::new(),
        })
    }

    pub fn read_templates(&mut self, monitor: &Monitor) {
        let settings = &self.settings;
        self.templates
            .retain(|origin, _| settings.zone(origin).is_some());
        for zone in &settings.zones {
            let result = TemplateFile::read(zone).map_err(Arc::new);
            let problem = match (&result, self.templates.get(&zone.origin)) {
                (Err(error), Some(Ok(_))) => Some(format!("{error}. The last good template stays")),
                // Without a good one, each run reports the fault.
                _ => self.templates.insert(zone.origin.clone(), result).and(None),
            };
            monitor.set(Topic::Template(zone.origin.clone()), problem);
        }
    }

    pub fn jobs(&self) -> Vec<Job<'_>> {
        let zones = self.settings.zones.iter();
        let paired = zones.filter_map(|zone| Some((zone, self.templates.get(&zone.origin)?)));
        paired
            .map(|(zone, file)| Job {
                zone,
                file: file.as_ref(),
            })
            .collect()
    }

    /// Every file whose change calls for a reload.
    pub fn files(&self) -> Vec<PathBuf> {
        let zones = self.settings.zones.iter();
        let named = zones.flat_map(|zone| zone.policy_file.iter().chain([&zone.template]));
        let included = self
            .templates
            .values()
            .flatten()
            .flat_map(|template| &template.files);
        let all = named.chain(included).chain(&self.settings.serve.files);
        all.chain([&self.config]).cloned().collect()
    }
}

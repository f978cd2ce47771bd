//! What decides a zone's content, apart from the store: its settings and its template.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use rayon::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use super::error::PublishError;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, NameRef, Rtype};
use crate::dnssec::{TimingError, ZoneTimers, timing_faults};
use crate::input;
use crate::zone::{Glue, Template, Tree, ZoneRules};

#[derive(Debug, PartialEq)]
pub struct TemplateFile {
    pub template: Template,
    /// The file and those that it includes.
    pub files: Vec<PathBuf>,
    pub warnings: Vec<String>,
    /// Whether it was made from the last version, because the real one is broken.
    pub is_stand_in: bool,
}

/// A zone's template, or why it has none.
pub type TemplateResult = Result<Arc<TemplateFile>, Arc<PublishError>>;

impl TemplateFile {
    pub fn read(zone: &ZoneSettings) -> TemplateResult {
        Self::parse(zone).map(Arc::new).map_err(Arc::new)
    }

    fn parse(zone: &ZoneSettings) -> Result<Self, PublishError> {
        let file = input::read_zone(&zone.template, Some(&zone.origin))?;
        let (records, places): (Vec<_>, Vec<_>) = file.records.into_iter().unzip();
        match Template::new(&zone.origin, &records) {
            Ok(template) => Ok(Self {
                template,
                files: file.files,
                warnings: file.warnings,
                is_stand_in: false,
            }),
            Err((record_index, cause)) => {
                let place = match record_index {
                    Some(index) => places[index].to_string(),
                    None => zone.template.display().to_string(),
                };
                Err(PublishError::Template { place, cause })
            }
        }
    }
}

/// A zone to work on.
#[derive(Clone)]
pub struct ZoneInputs<'a> {
    pub settings: &'a ZoneSettings,
    /// Without its template a zone keeps its content, and its signatures are still renewed.
    pub template: TemplateResult,
}

impl<'a> ZoneInputs<'a> {
    pub fn read(settings: &'a ZoneSettings) -> Self {
        let template = TemplateFile::read(settings);
        Self { settings, template }
    }

    pub fn origin(&self) -> &'a Name {
        &self.settings.origin
    }

    /// The same zone with a template that is made from what it has published.
    pub(super) fn with_stand_in_template(&self, published: &Tree) -> Self {
        let file = TemplateFile {
            template: Template::stand_in(self.origin(), published),
            files: Vec::new(),
            warnings: Vec::new(),
            is_stand_in: true,
        };
        Self {
            settings: self.settings,
            template: Ok(Arc::new(file)),
        }
    }

    pub fn has_stand_in_template(&self) -> bool {
        self.template.as_ref().is_ok_and(|file| file.is_stand_in)
    }

    /// The settings and template records that let signatures expire while they are still in use.
    pub fn timing_faults(&self) -> Vec<TimingError> {
        let zone = self.settings;
        let Ok(file) = &self.template else {
            return Vec::new();
        };
        if !zone.dnssec {
            return Vec::new();
        }
        let signed_glue_ttl = match zone.rules.glue {
            Glue::Orphan => Some(zone.rules.glue_ttl),
            Glue::Own | Glue::Sibling => None,
        };
        timing_faults(ZoneTimers {
            lifetimes: zone.lifetimes,
            ksk_lifetimes: zone.keys.ksk_lifetimes,
            ds_ttl: zone.rules.ds_ttl,
            signed_glue_ttl,
            dnskey_ttl: zone.keys.dnskey_ttl,
            template: &file.template.tree,
        })
    }

    /// Whether the template has this name.
    pub fn is_fixed(&self, name: NameRef<'_>) -> bool {
        match &self.template {
            Ok(file) => file.template.has(name),
            Err(_) => false,
        }
    }

    /// Counts the delegations in `names` that do not come from the template.
    pub(super) fn count_domains(&self, names: &Tree) -> u64 {
        let with_nameservers = names.par_nodes().filter(|node| node.has(Rtype::NS)).count();
        let fixed = match &self.template {
            Ok(file) => {
                let fixed = file.template.tree.nodes();
                let in_zone = fixed.filter_map(|node| names.get(node.name()));
                in_zone.filter(|node| node.has(Rtype::NS)).count()
            }
            // The apex, at least, is no domain.
            Err(_) => 1,
        };
        with_nameservers.saturating_sub(fixed) as u64
    }
}

/// Sums up everything but the store that a zone's content depends on. While it stays the same,
/// reading the store's changes is enough.
pub(super) fn fingerprint(settings: &Settings, zone: &ZoneSettings, template: &Template) -> u64 {
    // Spelt out, so that a new rule cannot be forgotten here.
    let ZoneRules {
        nameservers,
        ns_ttl,
        ds_ttl,
        glue_ttl,
        glue,
    } = zone.rules;
    let glue = match glue {
        Glue::Own => "own",
        Glue::Sibling => "sibling",
        Glue::Orphan => "orphan",
    };
    // Another release may judge the same rows differently.
    let release = env!("CARGO_PKG_VERSION");
    let rules = format!(
        "{release} {} {} {ns_ttl} {ds_ttl} {glue_ttl} {glue} ",
        nameservers.min, nameservers.max
    );
    let mut hasher = Xxh3::new();
    hasher.update(rules.as_bytes());
    // A domain belongs to the longest zone above it, so the other zones count too.
    for origin in BTreeSet::from_iter(settings.origins()) {
        hasher.update(origin.wire());
    }
    hasher.update(settings.store.meaning().as_bytes());
    for chunk in template.tree.chunks() {
        hasher.update(chunk.bytes());
    }
    hasher.digest()
}

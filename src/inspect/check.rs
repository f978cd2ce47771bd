//! Faults in the settings, templates, keys and registry data.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde::Serialize;

use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::db::Access;
use crate::dns::{Ds, Name, Rtype};
use crate::dnssec::keys::Vault;
use crate::journal::Journal;
use crate::publish::{self, PublishError, ZoneInputs, ZonePreview};
use crate::registry::{judge, lint};
use crate::server;
use crate::store::Store;
use crate::zone::{Node, Rrset, Warning};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Area {
    Settings,
    Template,
    Keys,
    #[serde(rename = "history")]
    Journal,
    Store,
    Data,
}

/// Who can fix a fault.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum FaultOwner {
    Operator,
    /// The fault is in one domain's or host's data, and harms only those who use it.
    Registrant,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Finding {
    pub owner: FaultOwner,
    pub area: Area,
    pub zone: Option<Name>,
    pub message: String,
}

#[derive(Default)]
pub struct CheckReport {
    pub faults: Vec<Finding>,
    /// What works as it is, but could be better.
    pub suggestions: Vec<String>,
}

#[derive(Default)]
struct Findings(BTreeSet<Finding>);

impl Findings {
    fn add(&mut self, area: Area, zone: Option<&Name>, message: impl ToString) {
        let owner = match area {
            Area::Data => FaultOwner::Registrant,
            _ => FaultOwner::Operator,
        };
        self.add_for(owner, area, zone, message);
    }

    fn add_for(
        &mut self,
        owner: FaultOwner,
        area: Area,
        zone: Option<&Name>,
        message: impl ToString,
    ) {
        self.0.insert(Finding {
            owner,
            area,
            zone: zone.cloned(),
            message: message.to_string(),
        });
    }

    fn add_all(
        &mut self,
        area: Area,
        zone: Option<&Name>,
        messages: impl IntoIterator<Item = impl ToString>,
    ) {
        for message in messages {
            self.add(area, zone, message);
        }
    }

    fn add_error(&mut self, zone: Option<&Name>, error: &PublishError) {
        match error {
            PublishError::Journal(_) => self.add(Area::Journal, zone, error),
            _ => self.add(Area::Store, zone, error),
        }
    }
}

/// Carries on after each fault, so that one run shows them all.
pub fn check(settings: &Settings, time: CheckedTime) -> CheckReport {
    let mut found = Findings::default();
    found.add_all(Area::Settings, None, server::check(&settings.serve));
    found.add_all(Area::Settings, None, time.jump());
    let journal = Journal::open_if_present(&settings.journal).unwrap_or_else(|error| {
        found.add(Area::Journal, None, error);
        None
    });
    let mut with_template = Vec::new();
    for zone in &settings.zones {
        let origin = Some(&zone.origin);
        found.add_all(Area::Settings, origin, missing_hooks(settings, zone));
        let inputs = ZoneInputs::read(zone);
        match &inputs.template {
            Ok(file) => {
                found.add_all(Area::Template, origin, &file.template.warnings);
                found.add_all(Area::Template, origin, inputs.timing_faults());
                with_template.push(zone);
            }
            Err(error) => found.add(Area::Template, origin, error),
        }
        if let Some(journal) = &journal
            && let Ok(Some(head)) = journal.head(&zone.origin)
        {
            let folder = settings.key_folder(&zone.origin);
            let faults = Vault::new(&folder, &zone.keys).faults(&head.keys);
            found.add_all(Area::Keys, origin, faults);
            let offline = publish::OfflineKeys::new(settings, zone, time.now);
            found.add_all(Area::Keys, origin, offline.faults(&head.keys));
        }
    }
    let mut suggestions = Vec::new();
    if let Err(error) = check_store(settings, &with_template, time, &mut found, &mut suggestions) {
        found.add_error(None, &error);
    }
    CheckReport {
        faults: found.0.into_iter().collect(),
        suggestions,
    }
}

fn missing_hooks(settings: &Settings, zone: &ZoneSettings) -> Vec<String> {
    let hooks = [
        ("before_publish", &zone.before_publish),
        ("after_publish", &zone.after_publish),
    ];
    let mut faults = Vec::new();
    for (key, words) in hooks {
        if let Some(program) = words.first()
            && !program_exists(settings, program)
        {
            faults.push(format!(
                "{key}: there is no program {program:?}; give the program's path, and write each \
                 argument as a separate item of the list"
            ));
        }
    }
    faults
}

fn program_exists(settings: &Settings, program: &str) -> bool {
    let is_executable = |path: &Path| {
        let file = path.metadata();
        file.is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    if program.contains('/') {
        return is_executable(&settings.folder.join(program));
    }
    let folders = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&folders).any(|folder| is_executable(&folder.join(program)))
}

fn check_store(
    settings: &Settings,
    zones: &[&ZoneSettings],
    time: CheckedTime,
    found: &mut Findings,
    suggestions: &mut Vec<String>,
) -> Result<(), PublishError> {
    let previews = publish::preview(settings, zones, time, true)?;
    for (zone, preview) in zones.iter().zip(previews) {
        match preview {
            Ok(preview) => check_data(&preview, found),
            Err(error) => found.add_error(Some(&zone.origin), &error),
        }
    }
    let store = Store::open(&settings.store, Access::Read)?;
    if store.has_outdated_feed()? {
        let message = "the change feed works, but it is from an earlier zonegen and makes the registry's \
             commits wait for each other. To upgrade the feed, run the output of `zonegen \
             mapping --feed` as the owner of the tables";
        suggestions.push(message.to_owned());
    }
    check_hosts_in_other_zones(settings, &store, found)
}

fn check_data(preview: &ZonePreview<'_>, found: &mut Findings) {
    let origin = Some(preview.inputs.origin());
    // The template's own warnings are listed under the template.
    let mut listed = Vec::new();
    if let Ok(file) = &preview.inputs.template {
        listed.extend(file.template.warnings.iter().map(ToString::to_string));
    }
    let zone = preview.inputs.origin();
    listed.extend(
        preview
            .inputs
            .timing_faults()
            .iter()
            .map(|it| format!("{zone}: {it}")),
    );
    let warnings = preview.warnings.iter().filter(|it| !listed.contains(it));
    found.add_all(Area::Data, origin, warnings);
    if let Some(refusal) = preview.guard_refusal() {
        let message = format!("the next build would be refused: {refusal}");
        found.add_for(FaultOwner::Operator, Area::Data, origin, message);
    }
    if let Some(content) = &preview.content {
        for node in content.names.nodes() {
            let faults = record_faults(node);
            if faults.is_empty() || !preview.inputs.is_fixed(node.name()) {
                found.add_all(Area::Data, origin, faults);
                continue;
            }
            for fault in faults {
                found.add_for(FaultOwner::Operator, Area::Data, origin, fault);
            }
        }
    }
}

fn record_faults(node: Node<'_>) -> Vec<String> {
    let mut faults = Vec::new();
    for address in node.records().filter_map(|record| record.address()) {
        // This adds the template's addresses. For glue it repeats a warning, which is listed once.
        if let Some(warning) = Warning::unroutable(node.name(), address) {
            faults.push(warning.to_string());
        }
    }
    let rdatas = node.rrset(Rtype::DS).into_iter().flat_map(Rrset::rdatas);
    let ds_set: Vec<_> = rdatas.filter_map(|it| Ds::from_rdata(it).ok()).collect();
    for ds in &ds_set {
        if let Some(why) = lint::weak_ds(ds, &ds_set) {
            let name = node.name().friendly();
            let tag = ds.key_tag();
            faults.push(format!(
                "{name}: DS {tag} is weak: it has {why}; ask the registrar for a new one"
            ));
        }
    }
    faults
}

/// A published domain's nameserver that lies in another of our zones.
struct CrossZoneUse<'a> {
    zone: &'a Name,
    domain: Name,
    host: Name,
}

/// A withheld domain takes its hosts out of the DNS, which domains in other zones notice too.
fn check_hosts_in_other_zones(
    settings: &Settings,
    store: &Store,
    found: &mut Findings,
) -> Result<(), PublishError> {
    let mut withheld = BTreeSet::new();
    let mut uses = Vec::new();
    store.snapshot()?.all_domains(|page| {
        for domain in page.parse().items {
            let Some(zone) = settings.zone_of(domain.name.view()) else {
                continue;
            };
            if !judge(&domain, zone.rules.nameservers).is_empty() {
                withheld.insert(domain.name);
                continue;
            }
            for host in domain.nameservers {
                let is_in_own_zone = host.view().is_within(zone.origin.view());
                if !is_in_own_zone && settings.zone_of(host.view()).is_some() {
                    uses.push(CrossZoneUse {
                        zone: &zone.origin,
                        domain: domain.name.clone(),
                        host,
                    });
                }
            }
        }
    })?;
    for CrossZoneUse { zone, domain, host } in uses {
        let mut parents = host.view().ancestors();
        if let Some(parent) = parents.find(|name| withheld.contains(&name.to_name())) {
            let domain = domain.view().friendly();
            let parent = parent.friendly();
            let message =
                format!("{domain}: nameserver {host} lies under the withheld domain {parent}");
            found.add(Area::Data, Some(zone), message);
        }
    }
    Ok(())
}

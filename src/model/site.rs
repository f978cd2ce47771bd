//! The folder of one history, with its settings, template and hook.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::{weight_if, weighted};
use crate::config::{Settings, ZoneSettings};

/// The hook objects to any zone that has this domain.
pub const FORBIDDEN: &str = "forbidden.koeln";

const HOOK: &str = r#"["sh", "-c", "! test -e veto && ! grep -q ^forbidden \"$0\""]"#;

/// The settings that differ between histories.
#[derive(Clone, Copy, Debug)]
pub struct SiteOptions {
    pub dnssec: bool,
    pub zonemd: bool,
    pub denial: &'static str,
    pub serial: &'static str,
    pub has_hook: bool,
}

impl SiteOptions {
    /// Signatures are what takes time, so a large zone mostly gets few.
    pub fn choose(rng: &mut Rng, is_large: bool, has_many_ds: bool) -> Self {
        let full_chain = if is_large { 1 } else { 10 };
        let denials = [
            (30, "nsec3-opt-out"),
            (full_chain, "nsec3"),
            (full_chain, "nsec"),
        ];
        let unsigned = if has_many_ds { 50 } else { 1 };
        Self {
            dnssec: weighted(rng, &[(8, true), (unsigned, false)]),
            zonemd: rng.u8(..3) > 0,
            denial: weighted(rng, &denials),
            serial: weighted(rng, &[(1, "unixtime"), (1, "date"), (1, "increment")]),
            has_hook: rng.u8(..4) == 0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TemplateState {
    Sound,
    Unreadable,
    /// One of the zone's nameservers has no address.
    LostDot,
}

#[derive(Clone, Copy, Debug)]
pub enum SiteStep {
    /// Each edit also changes a TXT record.
    EditTemplate(TemplateState),
    /// Whether the hook objects to every version.
    VetoAll(bool),
}

pub struct ModelSite {
    pub options: SiteOptions,
    pub settings: Settings,
    pub template: TemplateState,
    /// Counts the edits of the template.
    pub edition: u32,
    pub vetoes_all: bool,
    secondaries: Vec<SocketAddr>,
    folder: tempfile::TempDir,
}

impl ModelSite {
    pub fn new(options: SiteOptions, secondaries: &[SocketAddr]) -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
        let folder = folder.unwrap();
        let settings = load_settings(folder.path(), options, secondaries, "");
        let site = Self {
            options,
            settings,
            secondaries: secondaries.to_vec(),
            template: TemplateState::Sound,
            edition: 0,
            vetoes_all: false,
            folder,
        };
        site.write_template();
        site
    }

    /// Writes the settings anew, with `more` at the end of the zone's table.
    pub fn write_settings(&mut self, more: &str) {
        self.settings = load_settings(self.folder.path(), self.options, &self.secondaries, more);
    }

    pub fn zone(&self) -> &ZoneSettings {
        &self.settings.zones[0]
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn choose(&self, rng: &mut Rng) -> SiteStep {
        let fix = if self.template == TemplateState::Sound {
            1
        } else {
            6
        };
        let veto = weight_if(self.options.has_hook, 6);
        let steps = [
            (fix, SiteStep::EditTemplate(TemplateState::Sound)),
            (2, SiteStep::EditTemplate(TemplateState::Unreadable)),
            (1, SiteStep::EditTemplate(TemplateState::LostDot)),
            (veto, SiteStep::VetoAll(!self.vetoes_all)),
        ];
        weighted(rng, &steps)
    }

    pub fn apply(&mut self, step: SiteStep) {
        match step {
            SiteStep::EditTemplate(state) => {
                self.template = state;
                self.edition += 1;
                self.write_template();
            }
            SiteStep::VetoAll(vetoes_all) => {
                self.vetoes_all = vetoes_all;
                if vetoes_all {
                    std::fs::write(self.path("veto"), "").unwrap();
                } else {
                    std::fs::remove_file(self.path("veto")).unwrap();
                }
            }
        }
    }

    fn write_template(&self) {
        let last_line = match self.template {
            TemplateState::Sound => "",
            TemplateState::Unreadable => "@ MX broken",
            TemplateState::LostDot => "@ NS b.nic.example",
        };
        let text = format!(
            "$TTL 3600\n@ SOA a.nic.example. hostmaster.nic.example. 1 1800 900 432000 3600\n\
             @ NS a.nic.example.\n@ TXT \"{}\"\n{last_line}\n",
            self.edition
        );
        std::fs::write(self.path("template.zone"), text).unwrap();
    }
}

fn load_settings(
    folder: &Path,
    options: SiteOptions,
    secondaries: &[SocketAddr],
    more: &str,
) -> Settings {
    let SiteOptions {
        dnssec,
        zonemd,
        denial,
        serial,
        has_hook,
    } = options;
    let mut text = String::new();
    for address in secondaries {
        text += &format!("[[secondary]]\naddress = \"{address}\"\n");
    }
    text += &format!(
        "[zone.koeln]\ntemplate = \"template.zone\"\nverify = \"sample\"\ndnssec = {dnssec}\n\
         zonemd = {zonemd}\ndenial = \"{denial}\"\nserial = \"{serial}\"\n"
    );
    if has_hook {
        text += &format!("before_publish = {HOOK}\n");
    }
    let path = folder.join("zonegen.toml");
    std::fs::write(&path, text + more).unwrap();
    Settings::load(&path).unwrap()
}

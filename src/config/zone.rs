//! The `[defaults]` and `[zone.NAME]` tables.

use std::path::PathBuf;
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use super::keys::{self, KeySettings, KeysTable};
use super::{ConfigError, Period, TomlSource, policy};
use crate::dns::Name;
use crate::dnssec::{Algorithm, Denial, Lifetimes, Verify};
use crate::guard::GuardLimits;
use crate::lifecycle::Policy;
use crate::registry::NameserverLimits;
use crate::zone::{Glue, SerialScheme, ZoneRules};

#[derive(Clone, Debug, PartialEq)]
pub struct ZoneSettings {
    pub origin: Name,
    pub template: PathBuf,
    pub policy: Arc<Policy>,
    pub policy_file: Option<PathBuf>,
    pub rules: ZoneRules,
    pub serial: SerialScheme,
    pub dnssec: bool,
    pub algorithm: Algorithm,
    pub denial: Denial,
    pub zonemd: bool,
    pub verify: Verify,
    pub lifetimes: Lifetimes,
    pub keys: KeySettings,
    pub limits: GuardLimits,
    /// Argument lists; empty for none.
    pub before_publish: Vec<String>,
    pub after_publish: Vec<String>,
    pub hook_timeout: std::time::Duration,
    /// How long a change may wait for a build before that is a problem.
    pub max_delay: std::time::Duration,
}

impl ZoneSettings {
    /// Of the signatures over DNSKEY, CDS and CDNSKEY.
    pub fn ksk_lifetimes(&self) -> Lifetimes {
        self.keys.ksk_lifetimes.unwrap_or(self.lifetimes)
    }

    /// What the zone's files and folders are called.
    pub fn file_stem(&self) -> String {
        file_stem(&self.origin)
    }
}

/// What the files and folders of the zone at `origin` are called.
pub fn file_stem(origin: &Name) -> String {
    if origin.view().is_root() {
        "root".to_owned()
    } else {
        origin.to_string()
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ZoneTable {
    template: Option<PathBuf>,
    policy: Option<Spanned<String>>,
    min_nameservers: Option<Spanned<usize>>,
    max_nameservers: Option<Spanned<usize>>,
    ns_ttl: Option<Period>,
    ds_ttl: Option<Period>,
    glue_ttl: Option<Period>,
    serial: Option<SerialScheme>,
    glue: Option<Glue>,
    dnssec: Option<bool>,
    algorithm: Option<Algorithm>,
    denial: Option<Denial>,
    zonemd: Option<bool>,
    verify: Option<Verify>,
    signature_validity: Option<Spanned<Period>>,
    signature_refresh: Option<Spanned<Period>>,
    max_removed_percent: Option<Spanned<f64>>,
    max_changed_percent: Option<Spanned<f64>>,
    max_ds_replaced_percent: Option<Spanned<f64>>,
    max_released_percent: Option<Spanned<f64>>,
    before_publish: Option<Vec<String>>,
    after_publish: Option<Vec<String>>,
    hook_timeout: Option<Period>,
    max_delay: Option<Period>,
    #[serde(default)]
    keys: KeysTable,
}

impl ZoneTable {
    pub(super) fn resolve(
        &self,
        name: &Spanned<String>,
        defaults: &Self,
        source: &TomlSource,
    ) -> Result<ZoneSettings, ConfigError> {
        // A zone's own value, else the one under [defaults].
        macro_rules! get {
            ($key:ident) => {
                self.$key.clone().or_else(|| defaults.$key.clone())
            };
        }
        let here = |message: String| source.fault(Some(name.span()), message);
        let origin: Name = match name.get_ref().as_str() {
            "root" => Name::root(),
            text => text
                .parse()
                .map_err(|cause| here(format!("zone {text:?}: {cause}")))?,
        };
        let template = get!(template).unwrap_or_default();
        if template.as_os_str().is_empty() {
            let stem = file_stem(&origin);
            return Err(here(format!(
                "zone {origin} has no template; add template = \"templates/{stem}.zone\""
            )));
        }
        let loaded = match get!(policy) {
            None => policy::load("koeln", source)?,
            Some(setting) => policy::load(setting.get_ref(), source)
                .map_err(|cause| source.fault(Some(setting.span()), cause))?,
        };
        let ttl = |period: Option<Period>| period.map_or(14_400, |period| period.0);
        let removed_percent = percent(get!(max_removed_percent), 5.0, source)?;
        let lifetimes = lifetimes(get!(signature_validity), get!(signature_refresh), source)?;
        Ok(ZoneSettings {
            origin,
            template: source.folder().join(template),
            policy: Arc::new(loaded.policy),
            policy_file: loaded.file,
            rules: ZoneRules {
                nameservers: nameservers(get!(min_nameservers), get!(max_nameservers), source)?,
                ns_ttl: ttl(get!(ns_ttl)),
                ds_ttl: ttl(get!(ds_ttl)),
                glue_ttl: ttl(get!(glue_ttl)),
                glue: get!(glue).unwrap_or_default(),
            },
            serial: get!(serial).unwrap_or_default(),
            dnssec: get!(dnssec).unwrap_or(true),
            algorithm: get!(algorithm).unwrap_or_default(),
            denial: get!(denial).unwrap_or_default(),
            zonemd: get!(zonemd).unwrap_or(true),
            verify: get!(verify).unwrap_or_default(),
            lifetimes,
            keys: keys::resolve(&self.keys, &defaults.keys, lifetimes, source)?,
            limits: GuardLimits {
                removed_percent,
                changed_percent: percent(get!(max_changed_percent), 20.0, source)?,
                ds_replaced_percent: percent(
                    get!(max_ds_replaced_percent),
                    removed_percent,
                    source,
                )?,
                released_percent: percent(get!(max_released_percent), 50.0, source)?,
            },
            before_publish: get!(before_publish).unwrap_or_default(),
            after_publish: get!(after_publish).unwrap_or_default(),
            hook_timeout: get!(hook_timeout).unwrap_or(Period(300)).into(),
            max_delay: get!(max_delay).unwrap_or(Period(900)).into(),
        })
    }
}

fn nameservers(
    min: Option<Spanned<usize>>,
    max: Option<Spanned<usize>>,
    source: &TomlSource,
) -> Result<NameserverLimits, ConfigError> {
    let span = min.as_ref().or(max.as_ref()).map(Spanned::span);
    let default = NameserverLimits::default();
    let min = min.map_or(default.min, Spanned::into_inner);
    let max = max.map_or(default.max, Spanned::into_inner);
    if (1..=max).contains(&min) {
        return Ok(NameserverLimits { min, max });
    }
    let message = format!("min_nameservers is {min}; it must be from 1 to max_nameservers ({max})");
    Err(source.fault(span, message))
}

fn lifetimes(
    validity: Option<Spanned<Period>>,
    refresh: Option<Spanned<Period>>,
    source: &TomlSource,
) -> Result<Lifetimes, ConfigError> {
    let span = refresh.as_ref().or(validity.as_ref()).map(Spanned::span);
    let validity = validity.map_or(Period::days(14), Spanned::into_inner);
    let refresh = refresh.map_or(Period(validity.0 / 2), Spanned::into_inner);
    if refresh.0 > 0 && refresh < validity && validity <= Period::days(366) {
        return Ok(Lifetimes {
            validity: validity.0,
            refresh: refresh.0,
        });
    }
    let message = format!(
        "signature_refresh ({refresh}) must be above zero and shorter than signature_validity \
         ({validity}); the longest validity is one year"
    );
    Err(source.fault(span, message))
}

fn percent(
    value: Option<Spanned<f64>>,
    default: f64,
    source: &TomlSource,
) -> Result<f64, ConfigError> {
    match value {
        None => Ok(default),
        Some(value) if (0.0..=100.0).contains(value.get_ref()) => Ok(value.into_inner()),
        Some(value) => {
            let message = format!("{} is not a percentage; use 0 to 100", value.get_ref());
            Err(source.fault(Some(value.span()), message))
        }
    }
}

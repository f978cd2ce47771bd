//! The `[defaults.keys]` and `[zone.NAME.keys]` tables.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

use super::{ConfigError, Period, TomlSource};
use crate::dnssec::Lifetimes;
pub use crate::dnssec::keys::KeySettings;
use crate::dnssec::keys::{KeyPlace, ModuleSettings, NewKeySettings, Pin};

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct KeysTable {
    generate: Option<bool>,
    zsk_lifetime: Option<Spanned<Period>>,
    dnskey_ttl: Option<Period>,
    propagation: Option<Period>,
    pass_over: Option<Vec<Spanned<String>>>,
    standby: Option<bool>,
    cds: Option<bool>,
    rsa_bits: Option<Spanned<u32>>,
    ksk_rsa_bits: Option<Spanned<u32>>,
    zsk_rsa_bits: Option<Spanned<u32>>,
    ksk_store: Option<Spanned<KeyPlace>>,
    zsk_store: Option<Spanned<KeyPlace>>,
    parent_ds_ttl: Option<Period>,
    parent_servers: Option<Vec<Spanned<String>>>,
    pkcs11: Option<ModuleTable>,
    ksk_pkcs11: Option<ModuleTable>,
    ksk_signature_validity: Option<Spanned<Period>>,
    ksk_signature_refresh: Option<Spanned<Period>>,
    offline_ksk: Option<bool>,
    skr_warning: Option<Period>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct ModuleTable {
    module: PathBuf,
    token: Spanned<String>,
    pin_file: Option<PathBuf>,
    pin_env: Option<String>,
}

pub(super) fn resolve(
    zone: &KeysTable,
    defaults: &KeysTable,
    lifetimes: Lifetimes,
    source: &TomlSource,
) -> Result<KeySettings, ConfigError> {
    macro_rules! get {
        ($key:ident) => {
            zone.$key.as_ref().or(defaults.$key.as_ref())
        };
    }
    let default = KeySettings::default();
    let seconds = |period: &Period| period.0;
    let zsk_lifetime = match get!(zsk_lifetime) {
        Some(value) => lifetime(value, source)?,
        None => default.zsk_lifetime,
    };
    let parent_servers = servers(get!(parent_servers), source)?;
    let module = match get!(pkcs11) {
        Some(table) => Some(table.resolve(source)?),
        None => None,
    };
    let ksk_module = match get!(ksk_pkcs11) {
        Some(table) => Some(table.resolve(source)?),
        None => None,
    };
    let has_module = module.is_some();
    // What a zone says of both roles goes before what the defaults say of one.
    let ksk_sizes = [
        &zone.ksk_rsa_bits,
        &zone.rsa_bits,
        &defaults.ksk_rsa_bits,
        &defaults.rsa_bits,
    ];
    let new_ksks = NewKeySettings {
        rsa_bits: first_rsa_bits(ksk_sizes, source)?,
        place: place(get!(ksk_store), has_module || ksk_module.is_some(), source)?,
    };
    let zsk_sizes = [
        &zone.zsk_rsa_bits,
        &zone.rsa_bits,
        &defaults.zsk_rsa_bits,
        &defaults.rsa_bits,
    ];
    let new_zsks = NewKeySettings {
        rsa_bits: first_rsa_bits(zsk_sizes, source)?,
        place: place(get!(zsk_store), has_module, source)?,
    };
    Ok(KeySettings {
        generate: get!(generate).copied().unwrap_or(default.generate),
        zsk_lifetime,
        dnskey_ttl: get!(dnskey_ttl).map(seconds),
        propagation: get!(propagation).map_or(default.propagation, seconds),
        pass_over: servers(get!(pass_over), source)?,
        standby: get!(standby).copied().unwrap_or(default.standby),
        cds: get!(cds).copied().unwrap_or(default.cds),
        new_ksks,
        new_zsks,
        parent_ds_ttl: get!(parent_ds_ttl).map(seconds),
        parent_servers,
        module,
        ksk_module,
        ksk_lifetimes: ksk_lifetimes(
            get!(ksk_signature_validity),
            get!(ksk_signature_refresh),
            lifetimes,
            source,
        )?,
        offline_ksk: get!(offline_ksk).copied().unwrap_or(default.offline_ksk),
        skr_warning: get!(skr_warning).map_or(default.skr_warning, seconds),
    })
}

fn ksk_lifetimes(
    validity: Option<&Spanned<Period>>,
    refresh: Option<&Spanned<Period>>,
    of_zone: Lifetimes,
    source: &TomlSource,
) -> Result<Option<Lifetimes>, ConfigError> {
    let Some(span) = refresh.or(validity).map(Spanned::span) else {
        return Ok(None);
    };
    let validity = validity.map_or(Period(of_zone.validity), |value| *value.get_ref());
    let refresh = refresh.map_or(Period(validity.0 / 2), |value| *value.get_ref());
    if refresh.0 > 0 && refresh < validity && validity <= Period::days(366) {
        return Ok(Some(Lifetimes {
            validity: validity.0,
            refresh: refresh.0,
        }));
    }
    let message = format!(
        "ksk_signature_refresh ({refresh}) must be above zero and shorter than \
         ksk_signature_validity ({validity}); the longest validity is one year"
    );
    Err(source.fault(Some(span), message))
}

fn lifetime(value: &Spanned<Period>, source: &TomlSource) -> Result<Option<u32>, ConfigError> {
    match *value.get_ref() {
        Period(0) => Ok(None),
        period if period >= Period::hours(1) => Ok(Some(period.0)),
        period => {
            let message = format!(
                "zsk_lifetime is {period}; write an hour or more, like \"90d\", or 0 to roll by hand"
            );
            Err(source.fault(Some(value.span()), message))
        }
    }
}

/// The first of these sizes that is set.
fn first_rsa_bits(
    sizes: [&Option<Spanned<u32>>; 4],
    source: &TomlSource,
) -> Result<u32, ConfigError> {
    let Some(value) = sizes.into_iter().flatten().next() else {
        return Ok(NewKeySettings::default().rsa_bits);
    };
    match *value.get_ref() {
        bits @ (2048 | 3072 | 4096) => Ok(bits),
        bits => {
            let message = format!("rsa_bits is {bits}; use 2048, 3072 or 4096");
            Err(source.fault(Some(value.span()), message))
        }
    }
}

fn place(
    value: Option<&Spanned<KeyPlace>>,
    has_module: bool,
    source: &TomlSource,
) -> Result<KeyPlace, ConfigError> {
    match value {
        None if has_module => Ok(KeyPlace::Pkcs11),
        None => Ok(KeyPlace::File),
        Some(value) if *value.get_ref() == KeyPlace::Pkcs11 && !has_module => {
            let message = "the settings keep keys in \"pkcs11\", but no pkcs11 table names a token; add \
                 the table, or write \"file\"";
            Err(source.fault(Some(value.span()), message))
        }
        Some(value) => Ok(*value.get_ref()),
    }
}

fn servers(
    texts: Option<&Vec<Spanned<String>>>,
    source: &TomlSource,
) -> Result<Vec<SocketAddr>, ConfigError> {
    let texts = texts.into_iter().flatten();
    texts.map(|text| server(text, source)).collect()
}

fn server(value: &Spanned<String>, source: &TomlSource) -> Result<SocketAddr, ConfigError> {
    let text = value.get_ref();
    if let Ok(address) = text.parse() {
        return Ok(address);
    }
    if let Ok(ip) = text.parse::<IpAddr>() {
        return Ok(SocketAddr::new(ip, 53));
    }
    let message =
        format!("{text:?} is not an address; write it like 192.0.2.1 or [2001:db8::1]:53");
    Err(source.fault(Some(value.span()), message))
}

impl ModuleTable {
    fn resolve(&self, source: &TomlSource) -> Result<ModuleSettings, ConfigError> {
        let pin = match (&self.pin_file, &self.pin_env) {
            (Some(path), None) => Pin::File(source.folder().join(path)),
            (None, Some(name)) => Pin::Variable(name.clone()),
            _ => {
                let message = "pkcs11 needs either pin_file or pin_env, to say where the PIN is";
                return Err(source.fault(Some(self.token.span()), message));
            }
        };
        Ok(ModuleSettings {
            library: source.folder().join(&self.module),
            token: self.token.get_ref().clone(),
            pin,
        })
    }
}

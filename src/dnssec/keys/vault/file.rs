//! One key's file: JSON with the public key and, unless a module keeps it, the private key.

use std::path::Path;

use data_encoding::BASE64;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::PrivateKey;
use crate::dnssec::keys::KeyError;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::json_file::KeyJsonFile;
use crate::dnssec::keys::state::{KeyFormat, PublicKey};
use crate::files::FileError;

/// It has no `Debug`, because it holds a secret.
#[derive(Serialize, Deserialize)]
pub struct KeyFile {
    format: KeyFormat,
    #[serde(flatten)]
    pub public: PublicKey,
    pub created: Timestamp,
    pub imported: bool,
    #[serde(default, skip_serializing_if = "FormerUse::is_signing")]
    pub former_use: FormerUse,
    /// PKCS#8 in base64.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    private: Option<String>,
}

/// What the signer that a key was imported from did with it, according to its files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FormerUse {
    /// Also where nothing is known, since a key that signs needlessly does no harm.
    #[default]
    Signing,
    /// It has yet to sign.
    Waiting,
    /// It has stopped signing.
    Retired,
}

impl FormerUse {
    pub fn is_signing(&self) -> bool {
        *self == Self::Signing
    }
}

impl KeyJsonFile for KeyFile {
    fn damaged(path: &Path) -> KeyError {
        KeyError::Damaged(path.to_owned())
    }
}

impl KeyFile {
    pub fn new(
        public: PublicKey,
        private: Option<&PrivateKey>,
        created: Timestamp,
    ) -> Result<Self, KeyError> {
        let der = private.map(PrivateKey::to_pkcs8).transpose()?;
        Ok(Self {
            format: KeyFormat,
            public,
            created,
            imported: false,
            former_use: FormerUse::Signing,
            private: der.map(|der| BASE64.encode(&der)),
        })
    }

    pub(super) fn name_of(dnskey: &Dnskey) -> String {
        format!("{}-{}.json", dnskey.role(), dnskey.tag()).to_lowercase()
    }

    pub(super) fn is_name(name: &str) -> bool {
        let rest = name.strip_prefix("ksk-").or(name.strip_prefix("zsk-"));
        let tag = rest.and_then(|rest| rest.strip_suffix(".json"));
        tag.is_some_and(|tag| tag.parse::<u16>().is_ok())
    }

    pub(super) fn write(&self, folder: &Path) -> Result<(), FileError> {
        self.write_to(&folder.join(Self::name_of(&self.public.dnskey)))
    }

    /// `None` unless it holds the private half of its public key.
    pub fn private_key(&self) -> Option<PrivateKey> {
        let dnskey = &self.public.dnskey;
        let der = BASE64.decode(self.private.as_ref()?.as_bytes()).ok()?;
        let key = PrivateKey::from_pkcs8(dnskey.algorithm(), &der)?;
        if key.public_key() != dnskey.public_key() {
            return None;
        }
        Some(key)
    }
}

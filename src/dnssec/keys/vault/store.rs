//! All that key timing needs of the place where private keys are kept.

use jiff::Timestamp;

use super::file::{FormerUse, KeyFile};
use crate::dns::Name;
use crate::dnssec::Algorithm;
use crate::dnssec::keys::state::PublicKey;
use crate::dnssec::keys::{KeyError, Role, TakenOverZone};

/// A zone's private keys, seen only by their public halves.
pub trait KeyStore {
    /// Every key of the zone whose private half is kept.
    fn list(&mut self) -> Result<Vec<StoredKey>, KeyError>;

    /// A key that was never published: one left by a run that did not commit, or a new one.
    fn unused_key(&mut self, spec: &KeySpec<'_>) -> Result<PublicKey, KeyError>;

    /// Whether the private half of a key can be loaded.
    fn can_sign_with(&mut self, key: &PublicKey) -> bool;

    /// What a former signer has published of the zone; `None` if none is known.
    fn taken_over(&mut self) -> Result<Option<TakenOverZone>, KeyError>;

    /// Keeps imported keys. If one's tag is taken, it keeps none.
    fn keep(&mut self, files: &[KeyFile]) -> Result<(), KeyError>;
}

#[derive(Clone, Debug)]
pub struct StoredKey {
    pub public: PublicKey,
    pub created: Timestamp,
    /// Another signer used it, so it may be cached already.
    pub imported: bool,
    pub former_use: FormerUse,
    /// It was moved to `retired/` after it left the zone.
    pub shelved: bool,
}

impl StoredKey {
    pub fn tag(&self) -> u16 {
        self.public.dnskey.tag()
    }

    /// The role that its flags announce.
    pub fn role(&self) -> Role {
        self.public.dnskey.role()
    }

    /// Its role in the zone that is taken over, where a key with the flags of a ZSK may be the one
    /// that the parent's DS names.
    pub fn role_in(&self, taken: Option<&TakenOverZone>) -> Role {
        match taken {
            Some(taken) if taken.is_entry_key(self.public.dnskey.rdata()) => Role::Ksk,
            _ => self.role(),
        }
    }

    pub fn algorithm(&self) -> Algorithm {
        self.public.dnskey.algorithm()
    }
}

/// What kind of key is wanted.
pub struct KeySpec<'a> {
    pub origin: &'a Name,
    pub role: Role,
    pub algorithm: Algorithm,
    /// Tags that the key must not have.
    pub taken_tags: Vec<u16>,
    /// The creation time of a new key.
    pub now: Timestamp,
}

impl KeySpec<'_> {
    pub fn allows_tag(&self, tag: u16) -> bool {
        !self.taken_tags.contains(&tag)
    }
}

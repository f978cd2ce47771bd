//! Why a zone could not be signed.

use super::keys::KeyError;
use crate::dns::{Name, Rtype};

#[derive(Debug, thiserror::Error)]
pub enum SignError {
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(
        "the new signature over {owner} {rtype} does not verify with the published DNSKEY {tag}; \
         the private key does not match that DNSKEY, or the signer is faulty. Nothing was \
         published"
    )]
    BadSignature { owner: Name, rtype: Rtype, tag: u16 },
    #[error("key {0} would sign, but the zone would have no usable DNSKEY for it")]
    NotPublished(u16),
    #[error("no key signs {0} records")]
    NoKey(Rtype),
    #[error("the zone has no SOA record")]
    NoSoa,
    #[error("the zone's name is too long for NSEC3; set denial = \"nsec\"")]
    LongOrigin,
}

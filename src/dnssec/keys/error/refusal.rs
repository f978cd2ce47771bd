//! What is refused because it could break the chain of trust.

use std::net::SocketAddr;
use std::path::PathBuf;

use super::offline::OfflineRefusal;
use crate::dns::Name;
use crate::dnssec::Algorithm;
use crate::dnssec::keys::ContinuityRefusal;

/// A setting or request that could break the chain of trust.
#[derive(Clone, Debug, thiserror::Error)]
pub enum KeyRefusal {
    #[error(transparent)]
    Offline(#[from] OfflineRefusal),
    #[error(transparent)]
    Continuity(#[from] ContinuityRefusal),
    #[error(
        "the settings say algorithm = \"{wanted}\", but the keys are {present}, and the setting \
         alone does not change them; start the change with `zonegen keys roll {zone} algorithm`, \
         or undo the setting"
    )]
    AlgorithmChanged {
        zone: Name,
        present: Algorithm,
        wanted: Algorithm,
    },
    #[error(
        "the settings say dnssec = false, but the parent may have a DS, so the zone stays signed; \
         start the change with `zonegen keys unsign {zone}`, or set dnssec = true again"
    )]
    SwitchedOff { zone: Name },
    #[error("the settings ask for a signed zone; set dnssec = false for the zone first")]
    SwitchedOn,
    #[error(
        "the keys in {} are {present}, but the settings say {wanted}; set algorithm = \
         \"{present}\" (`zonegen keys roll` can change it later). If those keys were never \
         published, you can rename their folder instead",
        folder.display()
    )]
    FirstAlgorithm {
        folder: PathBuf,
        present: Algorithm,
        wanted: Algorithm,
    },
    #[error(
        "the template's DNSKEY {tag} cannot be published, because no key here signs with its \
         algorithm {algorithm}; remove that DNSKEY. If you are moving a zone here, set \
         `algorithm` to match instead"
    )]
    ExternalAlgorithm { tag: u16, algorithm: u8 },
    #[error(
        "the template's DNSKEY {tag} is left out, because another key of the zone has that tag; \
         replace one of the two keys"
    )]
    ExternalTag { tag: u16 },
    #[error(
        "the template's CDS and CDNSKEY records are left out, because the zone is going unsigned; \
         remove them"
    )]
    ExternalCds,
    #[error("{zone} has no keys; they are made by `zonegen build {zone}` when dnssec = true")]
    Unsigned { zone: Name },
    #[error(
        "{zone} has no keys, and the settings say generate = false; import its present keys with \
         `zonegen keys import {zone} FILE...`. With generate = true, zonegen makes new keys, and \
         the parent's DS will not match them"
    )]
    NotImported { zone: Name },
    #[error("{what} is under way; `zonegen keys list {zone}` shows what it waits for")]
    UnderWay { zone: Name, what: &'static str },
    #[error("the keys are {present} already; put the new `algorithm` into the settings first")]
    SameAlgorithm { present: Algorithm },
    #[error(
        "the zone has or had a key with tag {tag}, and two keys must not share a tag; use another \
         key"
    )]
    TagTaken { tag: u16 },
    #[error(
        "a signed zone can import only one KSK and one ZSK at a time, and both must have the same \
         algorithm"
    )]
    TooManyKeys,
    #[error(
        "key {tag} is {algorithm}; set algorithm = \"{algorithm}\" first, and the import then \
         begins an algorithm rollover"
    )]
    ImportedAlgorithm { tag: u16, algorithm: Algorithm },
    #[error("{zone} has no KSK {tag}; `zonegen keys list {zone}` shows its keys")]
    NoSuchKsk { zone: Name, tag: u16 },
    #[error(
        "not every resolver knows KSK {tag} yet, so the parent must keep the old DS; `zonegen \
         keys list {zone}` shows from when the DS can be replaced"
    )]
    TooEarly { zone: Name, tag: u16 },
    #[error(
        "the private key of KSK {lost} is missing, so the next version fails for resolvers that \
         have only its DS. Wait until the parent has served the DS of KSK {tag} for the old DS's \
         TTL. Then run `zonegen keys ds-seen {zone} --key {tag} --ds-ttl 0`"
    )]
    LostKskMayBeCached { zone: Name, lost: u16, tag: u16 },
    #[error(
        "KSK {tag} cannot take over, because its private key is missing too; restore the key \
         folder of {zone}"
    )]
    KskCannotSign { zone: Name, tag: u16 },
    #[error(
        "the wait depends on the TTL that the parent gave the old DS, and zonegen does not guess \
         it; give that TTL with --ds-ttl or parent_ds_ttl, or set parent_servers before a \
         rollover begins"
    )]
    NoDsTtl,
    #[error("the parent server {server} has no DS for KSK {tag}; try again when it has that DS")]
    DsAbsent { server: SocketAddr, tag: u16 },
    #[error(
        "the parent server {server} still has the DS for key {tag}; try again when that DS is \
         gone"
    )]
    DsRemains { server: SocketAddr, tag: u16 },
}

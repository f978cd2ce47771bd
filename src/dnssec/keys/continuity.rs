//! The one rule: resolvers that hold anything known to be out there can validate the next version.
//!
//! A resolver fetches the DS set, the DNSKEY set and other records at different times, and may
//! combine any of them (RFC 4035 §5.2 and §5.3). This looks only at which keys are listed and which
//! sign, so it holds however the keys were chosen. No I/O.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

use super::dnskey::{ds_names, has_ksk_flags};
use super::state::{KeyState, ZoneKey};
use super::{KeyContext, Role, TakenOverZone, apex};
use crate::dns::{Ds, Name, Record, Rrsig, Rtype};

type DnskeyRdata = Vec<u8>;

/// Which keys one version of a zone lists, and which sign it. All empty for an unsigned zone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeyUse {
    pub listed: Vec<DnskeyRdata>,
    pub dnskey_signers: Vec<DnskeyRdata>,
    pub data_signers: Vec<DnskeyRdata>,
}

/// A version that resolvers may hold parts of.
pub struct KnownVersion {
    pub source: VersionSource,
    pub keys: KeyUse,
}

#[derive(Clone, Debug, PartialEq)]
pub enum VersionSource {
    Journal,
    /// A zone file that is newer than the journal.
    ZoneFile(PathBuf),
    /// The offline KSK's last response, when neither the journal nor a zone file is left.
    Response(PathBuf),
    /// With the file that describes it.
    TakenOver(PathBuf),
    /// A secondary whose version is neither in the journal nor in the zone file.
    Secondary(SocketAddr),
}

/// All that is known to be out there.
pub struct OutThere<'a> {
    pub origin: &'a Name,
    pub versions: Vec<KnownVersion>,
    /// The DS set of each parent server that answered.
    pub parent: Vec<(SocketAddr, Vec<Ds>)>,
    /// Whether every parent server answered.
    pub knows_parent: bool,
    /// Whether no later version can have gone out than the last one here.
    pub is_last_current: bool,
    /// Set if the zone's first keys are to be made, and something hides whether it has had others.
    pub blind_spot: Option<BlindSpot>,
    /// The keys in the zone's folder that may be of later versions than any known here.
    pub later_keys: Option<LaterKeys>,
    /// Other signers' DNSKEYs, from the template.
    external: Vec<DnskeyRdata>,
    /// The KSKs whose DS the operator has been told to give to the parent.
    offered: Vec<DnskeyRdata>,
    /// Of all keys that the zone is known to have had. A later key has none of these tags.
    known_tags: Vec<u16>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LaterKeys {
    pub folder: PathBuf,
    pub tags: Vec<u16>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BlindSpot {
    #[error(
        "{0} is damaged; restore keys/ from a backup. If no resolver validates that zone, move \
         the zone file to another folder"
    )]
    DamagedZoneFile(String),
    #[error(
        "no secondary and no parent server answers; restore keys/ from a backup, or build again \
         when one answers. If the zone is new, remove parent_servers for one build"
    )]
    Silence,
}

/// Why resolvers could not validate the next version.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ContinuityRefusal {
    #[error("{version} {gap}, so resolvers would fail; {}", version.remedy())]
    Version { version: VersionSource, gap: KeyGap },
    #[error(
        "the parent server {server} has a DS for key {}, but that key would not sign the DNSKEY \
         set, so resolvers would fail; restore or import that key (with an offline KSK, import \
         the newer response), or have the parent change its DS. For a trial that no resolver \
         uses, remove parent_servers",
        tags_text(.tags)
    )]
    Parent { server: SocketAddr, tags: Vec<u16> },
    #[error(
        "the parent server {server} has a DS for KSK {tag}, but the last version here does not \
         have that key. A later version may have gone out, so resolvers would fail; restore the \
         newest keys/, and get the zone from a secondary with `zonegen fetch`. If that DS is \
         wrong, have the parent correct it, and remove parent_servers until then"
    )]
    UnknownKsk { server: SocketAddr, tag: u16 },
    #[error(
        "the zone may be signed with keys that are lost here, so zonegen makes no new keys: {0}"
    )]
    Blind(BlindSpot),
    #[error(
        "{folder} has key {}, but no version that is known here has that key. A later version may \
         have gone out with it, so resolvers could fail; get the zone from a secondary with \
         `zonegen fetch`, and build again. If the settings say dnssec = false, you can set \
         dnssec = true instead. Only if the nameservers do not have that key, move its file to \
         {folder}/retired/",
        tags_text(&.0.tags),
        folder = .0.folder.display()
    )]
    LaterKeys(LaterKeys),
}

/// What the next version lacks.
#[derive(Clone, Debug, PartialEq)]
pub enum KeyGap {
    Signatures,
    /// These keys no longer sign the DNSKEY set.
    EntryKeys(Vec<u16>),
    /// These keys, whose signatures are cached, are no longer listed.
    Dnskeys(Vec<u16>),
    /// None of these keys, which cached DNSKEY sets have, signs the zone.
    KnownSigner(Vec<u16>),
}

impl<'a> OutThere<'a> {
    /// Nothing is known yet.
    pub fn new(origin: &'a Name, template_keys: &[Record]) -> Self {
        Self {
            origin,
            versions: Vec::new(),
            parent: Vec::new(),
            knows_parent: false,
            is_last_current: false,
            blind_spot: None,
            later_keys: None,
            external: dnskeys_among(template_keys),
            offered: Vec::new(),
            known_tags: Vec::new(),
        }
    }

    /// Adds the journal's last version, whose keys are `last`.
    pub fn add_journal(&mut self, context: &KeyContext<'_>, last: Option<&KeyUse>) {
        let Some(state) = context.state else {
            return;
        };
        self.known_tags.extend(&state.former);
        self.known_tags.extend(state.keys.iter().map(ZoneKey::tag));
        let Some(last) = last else {
            return;
        };
        self.versions.push(KnownVersion {
            source: VersionSource::Journal,
            keys: last.clone(),
        });
        // An operator who asks for a change can say that a DS was never handed over.
        if context.request.is_none() {
            for key in state.keys.iter().filter(|key| key.is_ready(context.now)) {
                self.offered.push(key.public.dnskey.rdata().to_vec());
            }
        }
    }

    pub fn add_former_signers_tags(&mut self, taken: &TakenOverZone) {
        self.known_tags
            .extend(taken.keys.iter().map(|key| key.tag()));
    }

    pub fn check(&self, next: &KeyUse) -> Result<(), ContinuityRefusal> {
        // Without a DS, no resolver validates.
        if self.knows_parent && self.parent.iter().all(|(_, set)| set.is_empty()) {
            return Ok(());
        }
        for version in &self.versions {
            if let Some(gap) = self.gap(version, next) {
                let version = version.source.clone();
                return Err(ContinuityRefusal::Version { version, gap });
            }
        }
        for (server, set) in &self.parent {
            self.check_ds_set(*server, set, next)?;
        }
        if let Some(later) = &self.later_keys {
            return Err(ContinuityRefusal::LaterKeys(later.clone()));
        }
        match &self.blind_spot {
            Some(spot) => Err(ContinuityRefusal::Blind(spot.clone())),
            None => Ok(()),
        }
    }

    fn check_ds_set(
        &self,
        server: SocketAddr,
        set: &[Ds],
        next: &KeyUse,
    ) -> Result<(), ContinuityRefusal> {
        if self.is_entry_to(set, next) {
            return Ok(());
        }
        let mut versions = self.versions.iter();
        let last = versions.find(|it| it.source.is_last_version());
        let mut tags = set.iter().map(Ds::key_tag);
        if last.is_none_or(|last| self.is_entry_to(set, &last.keys)) {
            let tags = tags.collect();
            return Err(ContinuityRefusal::Parent { server, tags });
        }
        // The last version here fails too. If that is what resolvers get, a refusal would fix
        // nothing and delay holds. But an unknown key may be that of a later version, which works.
        match tags.find(|tag| !self.known_tags.contains(tag)) {
            Some(tag) if !self.is_last_current => {
                Err(ContinuityRefusal::UnknownKsk { server, tag })
            }
            _ => Ok(()),
        }
    }

    /// The tags of the offered KSKs that would stop signing, although the parent may have their DS.
    fn dropped_offers(&self, next: &KeyUse) -> Vec<u16> {
        let mut offered = self.offered.clone();
        if self.knows_parent {
            let all_ds = || self.parent.iter().flat_map(|(_, set)| set);
            offered.retain(|key| all_ds().any(|ds| ds_names(self.origin, ds, key)));
        }
        missing(&offered, &next.dnskey_signers)
    }

    /// The keys of a zone file that is newer than the journal.
    pub(super) fn zone_file(&self) -> Option<&KeyUse> {
        let mut versions = self.versions.iter();
        let file = versions.find(|it| matches!(it.source, VersionSource::ZoneFile(_)))?;
        Some(&file.keys)
    }

    /// Whether a resolver with this DS set accepts the version's DNSKEY set, or needs none.
    fn is_entry_to(&self, set: &[Ds], version: &KeyUse) -> bool {
        // While the DS names another signer of the template, that one's zone is being served.
        let external = self
            .external
            .iter()
            .filter(|key| version.listed.contains(key));
        let mut entries = version.dnskey_signers.iter().chain(external);
        set.is_empty() || entries.any(|key| set.iter().any(|ds| ds_names(self.origin, ds, key)))
    }

    fn gap(&self, version: &KnownVersion, next: &KeyUse) -> Option<KeyGap> {
        let known = &version.keys;
        let is_journal = version.source == VersionSource::Journal;
        let entries = known.entry_keys();
        if entries.is_empty() {
            return None;
        }
        if next.listed.is_empty() {
            // A zone that the journal knows goes unsigned only after the DS has gone.
            return if version.source.is_last_version() {
                None
            } else {
                Some(KeyGap::Signatures)
            };
        }
        // Two signers that list each other's keys each sign their own copy (RFC 6781 §4.3.5).
        let lost_entries = missing(&entries, &next.dnskey_signers);
        let keeps_an_entry = lost_entries.len() < entries.len();
        let is_other_signer =
            !is_journal && !keeps_an_entry && missing(&entries, &self.external).is_empty();
        // Only the journal and the parent can tell that the DS does not name one of these keys.
        let breaks_chain = if is_journal {
            !keeps_an_entry || !self.dropped_offers(next).is_empty()
        } else {
            !lost_entries.is_empty() && !is_other_signer && !self.knows_parent
        };
        if breaks_chain {
            return Some(KeyGap::EntryKeys(lost_entries));
        }
        if let Some(unlisted) = unlisted_signers(version, next) {
            return Some(KeyGap::Dnskeys(unlisted));
        }
        let has_known_signer = next
            .data_signers
            .iter()
            .any(|key| known.listed.contains(key));
        if !has_known_signer && !is_other_signer {
            return Some(KeyGap::KnownSigner(missing(
                &known.listed,
                &next.data_signers,
            )));
        }
        None
    }
}

/// The keys that the known version's records need and `next` does not list; `None` if it has enough.
fn unlisted_signers(version: &KnownVersion, next: &KeyUse) -> Option<Vec<u16>> {
    let signers = &version.keys.data_signers;
    let unlisted = missing(signers, &next.listed);
    if !signers.is_empty() && unlisted.len() == signers.len() {
        return Some(unlisted);
    }
    // Each key of an algorithm may have signed a different part, or an earlier version that is still
    // cached. Only the journal tells when that is over.
    if matches!(
        version.source,
        VersionSource::TakenOver(_) | VersionSource::Secondary(_)
    ) {
        let mut needed = signers.clone();
        needed.retain(|key| next.listed.iter().any(|own| own.get(3) == key.get(3)));
        let unlisted = missing(&needed, &next.listed);
        if !unlisted.is_empty() {
            return Some(unlisted);
        }
    }
    None
}

/// The tags of those `keys` that are not `among` the others.
fn missing(keys: &[DnskeyRdata], among: &[DnskeyRdata]) -> Vec<u16> {
    let keys = keys.iter().filter(|key| !among.contains(key));
    keys.map(|key| Ds::key_tag_of(key)).collect()
}

impl KeyUse {
    pub(super) fn of_state(state: &KeyState, context: &KeyContext<'_>) -> Self {
        let listed = match &state.offline {
            Some(offline) => offline
                .period
                .rrset(Rtype::DNSKEY)
                .map(|it| it.rdata.clone())
                .collect(),
            None => dnskeys_among(&apex::records(state, context).records),
        };
        let signers = |role| {
            let keys = state
                .keys
                .iter()
                .filter(|key| key.role == role && key.signs());
            keys.map(|key| key.public.dnskey.rdata().to_vec()).collect()
        };
        Self {
            listed,
            dnskey_signers: signers(Role::Ksk),
            data_signers: signers(Role::Zsk),
        }
    }

    /// From the DNSKEY and RRSIG records at a zone's apex.
    pub fn of_apex(apex: &[Record]) -> Self {
        let listed = dnskeys_among(apex);
        let signatures = apex.iter().filter(|record| record.rtype == Rtype::RRSIG);
        let signatures: Vec<_> = signatures
            .filter_map(|it| Rrsig::parse(&it.rdata))
            .collect();
        let signers = |covered| {
            let signs = |key: &&DnskeyRdata| {
                signatures.iter().any(|signature| {
                    signature.covered == covered
                        && signature.key_tag == Ds::key_tag_of(key)
                        && Some(&signature.algorithm) == key.get(3)
                })
            };
            listed.iter().filter(signs).cloned().collect()
        };
        Self {
            dnskey_signers: signers(Rtype::DNSKEY),
            data_signers: signers(Rtype::SOA),
            listed,
        }
    }

    pub fn of_taken_over(zone: &TakenOverZone) -> Self {
        let mut keys = Self::default();
        for key in &zone.keys {
            keys.listed.push(key.rdata.clone());
            if zone.is_entry_key(&key.rdata) {
                keys.dnskey_signers.push(key.rdata.clone());
            }
            if key.signs_data {
                keys.data_signers.push(key.rdata.clone());
            }
        }
        keys
    }

    /// The listed keys that sign nothing; none if it is not known which keys sign.
    pub fn idle_keys(&self) -> Vec<DnskeyRdata> {
        if self.dnskey_signers.is_empty() || self.data_signers.is_empty() {
            return Vec::new();
        }
        let mut keys = self.listed.clone();
        keys.retain(|key| !self.dnskey_signers.contains(key) && !self.data_signers.contains(key));
        keys
    }

    /// The keys that the parent's DS may name. Some signers let a ZSK sign the DNSKEY set too.
    fn entry_keys(&self) -> Vec<DnskeyRdata> {
        let mut keys = self.dnskey_signers.clone();
        if keys.iter().any(|key| has_ksk_flags(key)) {
            keys.retain(|key| has_ksk_flags(key));
        }
        keys
    }
}

fn dnskeys_among(records: &[Record]) -> Vec<DnskeyRdata> {
    let dnskeys = records
        .iter()
        .filter(|record| record.rtype == Rtype::DNSKEY);
    dnskeys.map(|record| record.rdata.clone()).collect()
}

impl VersionSource {
    fn is_last_version(&self) -> bool {
        matches!(self, Self::Journal | Self::ZoneFile(_))
    }

    fn remedy(&self) -> String {
        match self {
            Self::ZoneFile(path) => format!(
                "restore the newest keys/. With an offline KSK, import the newer response with \
                 `zonegen keys import-skr`, or another response with that key. If a KSK is lost \
                 and the parent has the DS of another one, confirm that DS with `zonegen keys \
                 ds-seen` and --key. If no resolver validates that zone, move {} to another folder",
                path.display()
            ),
            Self::Response(path) => format!(
                "have a request signed with the zone's own keys, or set parent_servers if the \
                 parent has no DS for a missing key. If that response was never published, remove {}",
                path.display()
            ),
            Self::Journal => "`zonegen keys list` shows the keys, which stay as they are".into(),
            Self::TakenOver(path) => format!(
                "import the old signer's keys with `zonegen keys import`. With an offline KSK, \
                 have a new request signed with the old signer's KSK. If the parent has no DS for \
                 the missing key, set parent_servers. If no resolver validates that zone, remove \
                 {}",
                path.display()
            ),
            Self::Secondary(address) => format!(
                "restore keys/ from a backup, and get the zone from the secondary with `zonegen \
                 fetch`. To start with new keys on purpose, put pass_over = [\"{address}\"] into \
                 the key settings for one build"
            ),
        }
    }
}

impl fmt::Display for VersionSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Journal => write!(f, "the last version"),
            Self::ZoneFile(_) => write!(f, "the zone file, which is newer than the history,"),
            Self::Response(_) => write!(f, "the last response"),
            Self::TakenOver(_) => write!(f, "the zone that was taken over"),
            Self::Secondary(address) => write!(f, "the zone on secondary {address}"),
        }
    }
}

impl fmt::Display for KeyGap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Signatures => write!(f, "is signed, and the next version would not be"),
            Self::EntryKeys(tags) => write!(
                f,
                "has its DNSKEY set signed by key {}, which the parent's DS may name and which \
                 would no longer sign it",
                tags_text(tags)
            ),
            Self::Dnskeys(tags) => write!(
                f,
                "is signed by key {}, whose DNSKEY the next version would not have",
                tags_text(tags)
            ),
            Self::KnownSigner(tags) => write!(
                f,
                "lists only key {}, and the next version would be signed with another key",
                tags_text(tags)
            ),
        }
    }
}

fn tags_text(tags: &[u16]) -> String {
    let tags: Vec<_> = tags.iter().map(u16::to_string).collect();
    tags.join(", ")
}

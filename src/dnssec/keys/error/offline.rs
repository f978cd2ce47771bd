//! What goes wrong, and what is refused, while the KSK is offline.

use std::path::PathBuf;

use jiff::Timestamp;

use crate::dns::text::TextError;
use crate::dns::{Name, Rtype};
use crate::dnssec::Algorithm;
use crate::dnssec::keys::ContinuityRefusal;

#[derive(Debug, thiserror::Error)]
pub enum OfflineError {
    #[error("{}:{line}: {cause}", path.display())]
    Text {
        path: PathBuf,
        line: usize,
        cause: KsrTextError,
    },
    #[error(
        "{} is damaged; restore it from a backup, or remove it and import the response again",
        .0.display()
    )]
    Damaged(PathBuf),
    #[error(
        "{} does not have the response that the zone follows; copy the zone's key folder from the \
         machine that imported the response, or import the response again",
        .0.display()
    )]
    Outdated(PathBuf),
    #[error(
        "the settings say offline_ksk = true, but {} still has KSK {tag}; move its file to the \
         offline machine, and remove it from this machine's backups",
        folder.display()
    )]
    KskIsOnline { tag: u16, folder: PathBuf },
    #[error(
        "{} has no KSK for {algorithm}; put the KSK's file there, or make a first one with \
         --new-ksk",
        folder.display()
    )]
    NoKsk {
        folder: PathBuf,
        algorithm: Algorithm,
    },
    #[error("{} has no KSK {tag} for {algorithm}", folder.display())]
    NoSuchKsk {
        folder: PathBuf,
        tag: u16,
        algorithm: Algorithm,
    },
    #[error("--until is {until}; give a time after {now}, and at most ten years later")]
    Until { until: Timestamp, now: Timestamp },
    #[error(
        "the response would have over {0} periods; ask for a shorter time, or lengthen \
         ksk_signature_validity"
    )]
    TooManyPeriods(usize),
}

/// What is wrong at one line of a request or response.
#[derive(Debug, thiserror::Error)]
pub enum KsrTextError {
    #[error(transparent)]
    Record(#[from] TextError),
    #[error("this is a {found}, but a {wanted} is needed; name the other file")]
    OtherKind {
        found: &'static str,
        wanted: &'static str,
    },
    #[error("the version is {0:?}, and only 1.0 is known")]
    Version(String),
    #[error("{0:?} is not a time from 1970 to 2099, in seconds or as YYYYMMDDHHMMSS")]
    Time(String),
    #[error(
        "the period from {0} starts before the period above it; use the file as it was written"
    )]
    Order(Timestamp),
    #[error("expected a line like `;; {0} 1.0 TIME` first; is it the right file?")]
    NoHeader(&'static str),
    #[error("the period from {0} has no DNSKEY")]
    NoDnskey(Timestamp),
    #[error("the last line, `;; {0} 1.0 generated at …`, is missing; the file may be cut off")]
    CutOff(&'static str),
    #[error("there is more text after the closing line; give one file at a time")]
    AfterEnd,
    #[error("this record is for {owner}, not for {zone}; name the right zone or file")]
    Owner { owner: Name, zone: Name },
    #[error("a {kind} cannot have {rtype} records")]
    Type { rtype: Rtype, kind: &'static str },
    #[error("$INCLUDE is not allowed here")]
    Include,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum OfflineRefusal {
    #[error("the KSK of {zone} is online; set offline_ksk = true under [zone.{zone}.keys] first")]
    NotOffline { zone: Name },
    #[error(
        "the settings say offline_ksk = true, and {zone} has no response that it can follow; write \
         a request with `zonegen keys ksr {zone} --until TIME`, have it signed, and run `zonegen \
         keys import-skr {zone} FILE`"
    )]
    NoResponse { zone: Name },
    #[error(
        "{zone} has no valid signature over its DNSKEYs that the parent's DS is known to match; \
         write a request with `zonegen keys ksr {zone} --until TIME`, have it signed, and import \
         the response. If the parent has a new DS, run `zonegen keys ds-seen {zone}` instead"
    )]
    RunOut { zone: Name },
    #[error(
        "the KSK is offline, so keys change only with a new response: `zonegen keys ksr {zone} \
         --until TIME --new-zsk` replaces the ZSK, and `zonegen keys sign-ksr {zone} FILE \
         --new-ksk` replaces the KSK. For anything else, take the KSK online"
    )]
    NeedsResponse { zone: Name },
    #[error(
        "ZSK {tag} is compromised, and only a new response takes it out of the zone; have a \
         request from `zonegen keys ksr {zone} --until TIME --new-zsk` signed, and import the \
         response within a day"
    )]
    CompromisedZsk { zone: Name, tag: u16 },
    #[error(
        "the settings say offline_ksk = false, but the private key of KSK {tag} is not here, so \
         the zone still follows its response; put the KSK's file back, or set offline_ksk = true"
    )]
    KskStillOffline { tag: u16 },
    #[error(
        "the template's {rtype} record is left out, because the offline KSK has not signed it; a \
         new request includes the template's DNSKEYs"
    )]
    UnsignedTemplateKey { rtype: Rtype },
    #[error(
        "the zone file is newer than the history, and has none of the KSKs that sign the stored \
         response; import the newer response with `zonegen keys import-skr {zone} FILE`"
    )]
    OtherKskInZoneFile { zone: Name },
    #[error(
        "KSK {tag} also signs the zone for now, so its file must stay on this machine; `zonegen \
         keys list {zone}` shows when that ends. Build after that time, and try again"
    )]
    KskSignsZone { zone: Name, tag: u16 },
    #[error("the response is refused: {0}")]
    Breaks(ContinuityRefusal),
    #[error("an offline KSK needs keys of one algorithm; finish the change with the KSK online")]
    TwoAlgorithms,
    #[error(
        "with this zsk_lifetime more than four ZSKs would be in the zone at once; set \
         zsk_lifetime to \"{days}d\" or more, or shorten signature_validity"
    )]
    ShortLifetime { days: u32 },
    #[error(
        "KSKs {0} and {1} both sign already, so no third KSK is made; finish their rollover \
         first, or use --key to name the KSK that stays"
    )]
    ThirdKsk(u16, u16),
    #[error("the response is refused: in its period from {start}, {cause}")]
    Period {
        start: Timestamp,
        cause: PeriodRefusal,
    },
    #[error("the response is refused: it starts at {0}, so import it then or later")]
    NotYet(Timestamp),
    #[error("the response is refused: its last signatures expired at {0}; write a new request")]
    Expired(Timestamp),
    #[error(
        "the response is refused: from {0} it has other ZSKs or a longer TTL than were requested; \
         have the latest request signed"
    )]
    NotRequested(Timestamp),
    #[error(
        "the response is refused: it ends at {end}, but the request runs until {until}; have the \
         whole request signed"
    )]
    Short { end: Timestamp, until: Timestamp },
    #[error(
        "the response is refused: it drops ZSK {tag} at {at}, while that key's signatures may \
         still be in use; the response came too late or is for other keys, so write a new request"
    )]
    DropsZsk { tag: u16, at: Timestamp },
    #[error(
        "the response is refused: from {at} KSK {tag} does not sign, and the parent's DS may \
         still name that key then; have both KSKs sign until the DS has been replaced and \
         `zonegen keys list` shows that the old KSK is no longer needed"
    )]
    StrandsDs { tag: u16, at: Timestamp },
}

/// Why one period cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PeriodRefusal {
    #[error("no KSK signs the {0} records; have the request signed again")]
    Unsigned(Rtype),
    #[error(
        "the signature of key {tag} over the {rtype} records does not verify; the file was changed \
         or damaged, so copy it again"
    )]
    BadSignature { rtype: Rtype, tag: u16 },
    #[error("two keys have the tag {0}; replace the newer one")]
    SharedTag(u16),
    #[error(
        "key {tag} is not {algorithm}, which is the zone's algorithm; sign with a KSK of that \
         algorithm"
    )]
    OtherAlgorithm { tag: u16, algorithm: Algorithm },
    #[error("the signatures are valid only from {0}; have the request signed again")]
    LateSignatures(Timestamp),
    #[error(
        "the signatures expire at {expiry}, but may be cached until {needed}; a period is missing, \
         or the signer must renew its signatures earlier"
    )]
    Gap {
        expiry: Timestamp,
        needed: Timestamp,
    },
    #[error(
        "no ZSK has its private key here; restore the zone's key folder, or write a new request"
    )]
    NoZsk,
    #[error(
        "ZSK {0} has no private key here; restore the zone's key folder, or write a new request"
    )]
    ForeignZsk(u16),
    #[error("CDS or CDNSKEY names no KSK that signs, which would break the parent's DS")]
    StrayCds,
}

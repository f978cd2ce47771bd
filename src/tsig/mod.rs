//! TSIG (RFC 8945) on finished messages.
//!
//! hickory reads and writes the record and lays out what a request's MAC covers. Its signer
//! cannot chain the messages of a transfer or tell the errors of §5.2 apart, so that is here.

mod chain;

use std::io;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::{constant_time, hmac, rand};
use data_encoding::BASE64;
use hickory_proto::rr::rdata::tsig::{
    self as proto, TSIG, TsigError, make_tsig_record, signed_bitmessage_to_buf,
};
use hickory_proto::rr::{self, DNSClass};
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder};

use crate::config::Settings;
use crate::config::serve::{SecretError, TsigAlgorithm, TsigKey};
use crate::dns::Name;
use crate::files::{self, FileError, Lock, Readers};
pub use chain::{TsigChain, TsigChainError};

/// The clock difference that is allowed, in seconds, as §10 recommends.
const FUDGE: u16 = 300;

/// Seconds since 1970. Always the real clock, since the peer compares it with its own.
pub fn now() -> u64 {
    let since = SystemTime::now().duration_since(UNIX_EPOCH);
    since.map_or(0, |since| since.as_secs())
}

/// Writes a random secret as long as the algorithm's hash (§8), and tells whether it did.
///
/// An existing file is kept, because secondaries may have that secret.
pub fn create_secret_file(
    settings: &Settings,
    path: &Path,
    algorithm: TsigAlgorithm,
) -> Result<bool, NewSecretError> {
    let _lock = Lock::take(&settings.state_folder().join("tsig.lock"))?;
    if path.symlink_metadata().is_ok() {
        return Ok(false);
    }
    let mut secret = vec![0; hmac_algorithm(algorithm).tag_len()];
    rand::fill(&mut secret).map_err(io::Error::other)?;
    let line = BASE64.encode(&secret) + "\n";
    files::write(path, Readers::Owner, line.as_bytes())?;
    Ok(true)
}

#[derive(Debug, thiserror::Error)]
pub enum NewSecretError {
    #[error(transparent)]
    Random(#[from] io::Error),
    #[error(transparent)]
    File(#[from] FileError),
}

fn hmac_algorithm(algorithm: TsigAlgorithm) -> hmac::Algorithm {
    match algorithm {
        TsigAlgorithm::Sha1 => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
        TsigAlgorithm::Sha224 => hmac::HMAC_SHA224,
        TsigAlgorithm::Sha256 => hmac::HMAC_SHA256,
        TsigAlgorithm::Sha384 => hmac::HMAC_SHA384,
        TsigAlgorithm::Sha512 => hmac::HMAC_SHA512,
    }
}

fn wire_algorithm(algorithm: TsigAlgorithm) -> proto::TsigAlgorithm {
    match algorithm {
        TsigAlgorithm::Sha1 => proto::TsigAlgorithm::HmacSha1,
        TsigAlgorithm::Sha224 => proto::TsigAlgorithm::HmacSha224,
        TsigAlgorithm::Sha256 => proto::TsigAlgorithm::HmacSha256,
        TsigAlgorithm::Sha384 => proto::TsigAlgorithm::HmacSha384,
        TsigAlgorithm::Sha512 => proto::TsigAlgorithm::HmacSha512,
    }
}

/// A TSIG key whose secret has been read.
#[derive(Clone)]
pub struct HmacKey {
    pub name: Name,
    algorithm: proto::TsigAlgorithm,
    hmac: Box<hmac::Key>,
}

impl HmacKey {
    pub fn load(key: &TsigKey) -> Result<Self, SecretError> {
        Ok(Self::new(key.name.clone(), key.algorithm, &key.secret()?))
    }

    pub fn new(name: Name, algorithm: TsigAlgorithm, secret: &[u8]) -> Self {
        Self {
            name,
            algorithm: wire_algorithm(algorithm),
            hmac: Box::new(hmac::Key::new(hmac_algorithm(algorithm), secret)),
        }
    }

    /// Whether `record` names this key and its algorithm.
    pub fn is_named_by(&self, record: &rr::Record<TSIG>) -> bool {
        Name::from_labels(record.name.iter()).as_ref() == Ok(&self.name)
            && record.data.algorithm.to_name() == self.algorithm.to_name()
    }

    /// Checks MAC, time and truncation, in the order of §5.2. hickory has parsed `message`
    /// already. For a response, `request_mac` is that of the request.
    pub fn verify(
        &self,
        message: &[u8],
        request_mac: Option<&[u8]>,
        now: u64,
    ) -> Result<(), TsigVerifyError> {
        let (mut covered, record) = signed_bitmessage_to_buf(message, request_mac, true)
            .map_err(|_| TsigVerifyError::Malformed)?;
        // The MAC covers the message as it was received (§4.3.2), but hickory encodes the header
        // anew and so loses the Z bit. The flags follow the request's MAC and the message ID.
        let header_at = request_mac.map_or(0, |mac| 2 + mac.len());
        covered[header_at + 2..header_at + 4].copy_from_slice(&message[2..4]);
        check_record(&record, hmac::sign(&self.hmac, &covered).as_ref(), now)
    }
}

/// Checks a record against the `expected` MAC, and then its time and truncation (§5.2).
fn check_record(
    record: &rr::Record<TSIG>,
    expected: &[u8],
    now: u64,
) -> Result<(), TsigVerifyError> {
    let tsig = &record.data;
    // A MAC may be cut to half its size, but not below 10 bytes (§5.2.2.1).
    let allowed_sizes = (expected.len() / 2).max(10)..=expected.len();
    if !allowed_sizes.contains(&tsig.mac.len()) {
        return Err(TsigVerifyError::Malformed);
    }
    // Class and TTL are fixed (§4.2).
    if record.dns_class != DNSClass::ANY || record.ttl != 0 {
        return Err(TsigVerifyError::Malformed);
    }
    constant_time::verify_slices_are_equal(&expected[..tsig.mac.len()], &tsig.mac)
        .map_err(|_| TsigError::BadSig)?;
    if now.abs_diff(tsig.time) > tsig.fudge.into() {
        return Err(TsigError::BadTime.into());
    }
    // Local policy (§5.2.4): only a whole MAC is accepted.
    if tsig.mac.len() < expected.len() {
        return Err(TsigError::BadTrunc.into());
    }
    Ok(())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TsigVerifyError {
    /// Answered with FORMERR.
    Malformed,
    /// Answered with NOTAUTH and this code in the TSIG record.
    Rejected(TsigError),
}

impl From<TsigError> for TsigVerifyError {
    fn from(error: TsigError) -> Self {
        Self::Rejected(error)
    }
}

/// Signs a request, or each message of a response in turn.
pub struct TsigSigner {
    /// `None` when the request's key or MAC was bad, so the error goes unsigned (§5.3.2).
    hmac: Option<Box<hmac::Key>>,
    /// The next record. Until it is signed, its MAC is that of the message before.
    record: rr::Record<TSIG>,
    /// Whether no message has been signed yet.
    is_first: bool,
}

impl TsigSigner {
    pub fn for_request(key: &HmacKey, id: u16) -> Self {
        let name = rr::Name::from_labels(key.name.view().labels()).unwrap_or_default();
        let algorithm = key.algorithm.clone();
        let tsig = TSIG::new(algorithm, 0, FUDGE, Vec::new(), id, None, Vec::new());
        Self {
            hmac: Some(key.hmac.clone()),
            record: make_tsig_record(name, tsig),
            is_first: true,
        }
    }

    /// Answers the message `id`, which was signed with `request`.
    pub fn for_response(
        key: Option<&HmacKey>,
        id: u16,
        request: &rr::Record<TSIG>,
        error: Option<TsigError>,
    ) -> Self {
        let key = match error {
            Some(TsigError::BadSig) => None,
            _ => key,
        };
        let mut tsig = request.data.clone();
        tsig.oid = id;
        tsig.error = error;
        tsig.other.clear();
        if error.is_none() {
            tsig.fudge = FUDGE;
        }
        if key.is_none() {
            tsig.mac.clear();
        }
        Self {
            hmac: key.map(|key| key.hmac.clone()),
            record: make_tsig_record(request.name.clone(), tsig),
            is_first: true,
        }
    }

    /// The MAC of the message signed last.
    pub fn mac(&self) -> &[u8] {
        &self.record.data.mac
    }

    /// The size of the record in a response without error.
    pub fn size(&self) -> usize {
        self.record.to_bytes().map_or(0, |bytes| bytes.len())
    }

    /// Appends the record to the message that begins at `start`, and counts it in the header.
    pub fn sign(&mut self, out: &mut Vec<u8>, start: usize, now: u64) {
        let tsig = &mut self.record.data;
        match tsig.error {
            // The client's time stays, so that it can verify the error (§5.2.3).
            Some(TsigError::BadTime) => tsig.other = now.to_be_bytes()[2..].to_vec(),
            _ => tsig.time = now,
        }
        if let Some(key) = &self.hmac {
            let mut mac = start_mac(key, &tsig.mac);
            mac.update(&out[start..]);
            add_variables(&mut mac, &self.record.name, tsig, self.is_first);
            self.is_first = false;
            tsig.mac = mac.sign().as_ref().to_vec();
        }
        out.extend(self.record.to_bytes().unwrap_or_default());
        // The low byte of ARCOUNT, which was 0 or 1.
        out[start + 11] += 1;
    }
}

/// A response covers the MAC of the request, or of the message before (§4.3.1). A request has none.
fn start_mac(key: &hmac::Key, prior_mac: &[u8]) -> hmac::Context {
    let mut mac = hmac::Context::with_key(key);
    if !prior_mac.is_empty() {
        mac.update(&(prior_mac.len() as u16).to_be_bytes());
        mac.update(prior_mac);
    }
    mac
}

/// Adds what a MAC covers of its own record.
fn add_variables(mac: &mut hmac::Context, key_name: &rr::Name, tsig: &TSIG, is_first: bool) {
    if is_first {
        let mut variables = Vec::new();
        let mut encoder = BinEncoder::new(&mut variables);
        // Encoding fails only for sizes that no parsed or configured name has.
        let _ = tsig.emit_tsig_for_mac(&mut encoder, key_name);
        mac.update(&variables);
    } else {
        // Later messages cover only the timers (§5.3.1).
        mac.update(&tsig.time.to_be_bytes()[2..]);
        mac.update(&tsig.fudge.to_be_bytes());
    }
}

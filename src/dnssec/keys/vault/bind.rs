//! Key pairs as BIND and ldns write them: `Kkoeln.+008+12345.key` and `.private`.
//!
//! Read by hand, since no library here knows the format. No error quotes the private file.

use std::path::{Path, PathBuf};

use aws_lc_rs::rsa::{KeyPairComponents, PublicKeyComponents};
use aws_lc_rs::signature::{EcdsaKeyPair, Ed25519KeyPair, RsaKeyPair};
use jiff::Timestamp;

use super::bind_fields::BindFields;
use super::bind_timing::{self, BindStatus};
use super::file::FormerUse;
use super::private::{KeyFamily, PrivateKey, check_rsa_size};
use crate::dns::text::Parser;
use crate::dns::{Name, Rtype};
use crate::dnssec::keys::dnskey::{Dnskey, without_zeros};
use crate::dnssec::keys::error::{KeyPairError, KeyPairFileError};
use crate::input;

/// The endings of the files that signers keep for one key.
const ENDINGS: [&str; 4] = ["key", "private", "state", "ds"];

/// What a private file calls the numbers of an RSA key, in the order of RFC 8017 A.1.2.
pub const RSA_FIELDS: [&str; 8] = [
    "Modulus",
    "PublicExponent",
    "PrivateExponent",
    "Prime1",
    "Prime2",
    "Exponent1",
    "Exponent2",
    "Coefficient",
];

/// The files of one key, which need not be able to sign here. It has no `Debug`, because it holds
/// a secret.
pub struct BindKeyFiles {
    pub stem: PathBuf,
    /// Of its DNSKEY.
    pub rdata: Vec<u8>,
    pub status: BindStatus,
    /// When it began to sign or was made, if the files say.
    pub created: Option<Timestamp>,
    /// `None` if there is no `.private` file.
    private_text: Option<String>,
}

/// What the names of a pair's files have in common.
pub fn stem(path: &Path) -> PathBuf {
    match path.extension() {
        Some(ending) if ENDINGS.iter().any(|known| ending == *known) => path.with_extension(""),
        _ => path.to_owned(),
    }
}

impl BindKeyFiles {
    pub fn read(stem: &Path, origin: &Name, now: Timestamp) -> Result<Self, KeyPairError> {
        let public_path = stem.with_added_extension("key");
        let rdata = dnskey_rdata(&input::read_text(&public_path)?, origin);
        let mut files = Self {
            stem: stem.to_owned(),
            rdata: rdata.map_err(|cause| cause.at(&public_path))?,
            status: BindStatus::Kept(FormerUse::Signing),
            created: None,
            private_text: read_if_present(&stem.with_added_extension("private"))?,
        };
        files
            .note_times(now)
            .map_err(|cause| cause.at(&files.path("private")))?;
        let state_path = files.path("state");
        if let Some(text) = read_if_present(&state_path)? {
            let status = bind_timing::by_states(&BindFields(&text));
            if let Some(status) = status.map_err(|cause| cause.at(&state_path))? {
                // An exported standby key is marked as leaving, but it has never signed.
                let is_standby = files.status == BindStatus::Kept(FormerUse::Waiting)
                    && status == BindStatus::Kept(FormerUse::Retired);
                if !is_standby {
                    files.status = status;
                }
            }
        }
        Ok(files)
    }

    fn note_times(&mut self, now: Timestamp) -> Result<(), KeyPairFileError> {
        if let Some(text) = &self.private_text {
            let fields = BindFields(text);
            self.status = bind_timing::by_times(&fields, now)?;
            self.created = fields.time("Activate")?.or(fields.time("Created")?);
        }
        Ok(())
    }

    pub fn dnskey(&self) -> Result<Dnskey, KeyPairError> {
        let dnskey = Dnskey::from_rdata(&self.rdata);
        dnskey.map_err(|cause| KeyPairFileError::from(cause).at(&self.path("key")))
    }

    /// `None` if the files do not hold it, as for a key in a hardware module.
    pub fn private_key(&self, dnskey: &Dnskey) -> Result<Option<PrivateKey>, KeyPairError> {
        let Some(text) = &self.private_text else {
            return Ok(None);
        };
        private_key(&BindFields(text), dnskey).map_err(|cause| cause.at(&self.path("private")))
    }

    /// The error for a private key that is neither in the files nor in the token.
    pub fn lacks_private_key(&self) -> KeyPairError {
        match self.private_text {
            Some(_) => KeyPairFileError::NotInToken.at(&self.stem),
            None => KeyPairFileError::NoPrivateFile.at(&self.path("private")),
        }
    }

    fn path(&self, ending: &str) -> PathBuf {
        self.stem.with_added_extension(ending)
    }
}

fn read_if_present(path: &Path) -> Result<Option<String>, KeyPairError> {
    if matches!(path.try_exists(), Ok(false)) {
        return Ok(None);
    }
    Ok(Some(input::read_text(path)?))
}

fn dnskey_rdata(text: &str, origin: &Name) -> Result<Vec<u8>, KeyPairFileError> {
    // A private file under the wrong name must not reach the parser, whose errors quote it.
    if BindFields(text).get("Private-key-format").is_some() || text.contains("PRIVATE KEY-----") {
        return Err(KeyPairFileError::NotOneDnskey);
    }
    let mut parser = Parser::with_origin(origin);
    parser.assume_ttl();
    let mut records = Vec::new();
    for (index, line) in text.lines().enumerate() {
        parser
            .line(line)
            .map_err(|cause| KeyPairFileError::Syntax(index + 1, cause))?;
        if let Some(record) = parser.record() {
            records.push(record.to_record());
        }
    }
    let [record] = &records[..] else {
        return Err(KeyPairFileError::NotOneDnskey);
    };
    if record.rtype != Rtype::DNSKEY {
        return Err(KeyPairFileError::NotOneDnskey);
    }
    if record.owner != *origin {
        return Err(KeyPairFileError::OtherZone(
            record.owner.clone(),
            origin.clone(),
        ));
    }
    Ok(record.rdata.clone())
}

/// `None` if the file only refers to a key in a hardware module.
fn private_key(
    fields: &BindFields<'_>,
    dnskey: &Dnskey,
) -> Result<Option<PrivateKey>, KeyPairFileError> {
    let format = fields.get("Private-key-format");
    if !format.is_some_and(|format| format.starts_with("v1.")) {
        return Err(KeyPairFileError::Field("Private-key-format"));
    }
    if fields.get("Label").is_some() {
        return Ok(None);
    }
    let public = dnskey.public_key();
    let key = match KeyFamily::of(dnskey.algorithm()) {
        KeyFamily::Rsa => rsa_pair(fields)?.map(|pair| PrivateKey::Rsa(pair, dnskey.algorithm())),
        KeyFamily::Ecdsa(curve) => {
            // Some versions of BIND and ldns drop the number's leading zeros.
            let number = fields.bytes("PrivateKey")?;
            let zeros = vec![0; (public.len() / 2).saturating_sub(number.len())];
            let number = [zeros, number].concat();
            // A DNSKEY lacks the byte that marks an uncompressed point (RFC 6605 §4).
            let point = [&[4], public].concat();
            let pair = EcdsaKeyPair::from_private_key_and_public_key(curve, &number, &point);
            pair.ok().map(PrivateKey::Ecdsa)
        }
        KeyFamily::Ed25519 => {
            let pair = Ed25519KeyPair::from_seed_unchecked(&fields.bytes("PrivateKey")?);
            pair.ok().map(PrivateKey::Ed25519)
        }
    };
    match key {
        Some(key) if key.public_key() == public => Ok(Some(key)),
        _ => Err(KeyPairFileError::NoPair),
    }
}

/// `None` if the numbers make no key pair.
fn rsa_pair(fields: &BindFields<'_>) -> Result<Option<RsaKeyPair>, KeyPairFileError> {
    let [n, e, d, p, q, d_p, d_q, q_inv] = RSA_FIELDS.map(|name| {
        let bytes = fields.bytes(name)?;
        Ok::<_, KeyPairFileError>(without_zeros(&bytes).to_vec())
    });
    let n = n?;
    check_rsa_size(&n)?;
    let components = KeyPairComponents {
        public_key: PublicKeyComponents { n, e: e? },
        d: d?,
        p: p?,
        q: q?,
        dP: d_p?,
        dQ: d_q?,
        qInv: q_inv?,
    };
    Ok(RsaKeyPair::from_components(&components).ok())
}

//! The public half of a key (RFC 4034 §2).

use std::fmt;

use aws_lc_rs::digest::{SHA256, SHA384, digest};
use data_encoding::BASE64;
use serde::{Deserialize, Serialize};

use crate::dns::{Ds, Name, Record, Rtype};
use crate::dnssec::Algorithm;

/// The Zone Key flag; a KSK also has the Secure Entry Point flag.
const ZSK_FLAGS: u16 = 256;
const KSK_FLAGS: u16 = 257;
const PROTOCOL: u8 = 3;

const DIGEST_SHA256: u8 = 2;
const DIGEST_SHA384: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Signs the DNSKEY set; the parent's DS names it.
    Ksk,
    /// Signs the rest of the zone.
    Zsk,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ksk => "KSK",
            Self::Zsk => "ZSK",
        })
    }
}

/// The rdata of a zone key, with flags 256 or 257 and an algorithm that can sign here.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Dnskey {
    algorithm: Algorithm,
    rdata: Vec<u8>,
}

impl Dnskey {
    pub fn new(role: Role, algorithm: Algorithm, public_key: &[u8]) -> Self {
        let flags = match role {
            Role::Ksk => KSK_FLAGS,
            Role::Zsk => ZSK_FLAGS,
        };
        let rdata = [
            &flags.to_be_bytes(),
            &[PROTOCOL, algorithm.number()],
            public_key,
        ]
        .concat();
        Self { algorithm, rdata }
    }

    pub fn from_rdata(rdata: &[u8]) -> Result<Self, DnskeyError> {
        let [high, low, PROTOCOL, number, _, ..] = *rdata else {
            return Err(DnskeyError::Malformed);
        };
        let algorithm = Algorithm::from_number(number).ok_or(DnskeyError::Algorithm(number))?;
        match u16::from_be_bytes([high, low]) {
            ZSK_FLAGS => Ok(Self::new(Role::Zsk, algorithm, &rdata[4..])),
            KSK_FLAGS => Ok(Self::new(Role::Ksk, algorithm, &rdata[4..])),
            flags => Err(DnskeyError::Flags(flags)),
        }
    }

    pub fn rdata(&self) -> &[u8] {
        &self.rdata
    }

    pub fn public_key(&self) -> &[u8] {
        &self.rdata[4..]
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The size of the key. For RSA, it is the size of the modulus.
    pub fn bits(&self) -> usize {
        match self.algorithm() {
            Algorithm::EcdsaP256Sha256 | Algorithm::Ed25519 => 256,
            Algorithm::EcdsaP384Sha384 => 384,
            Algorithm::RsaSha256 | Algorithm::RsaSha512 => {
                let modulus = without_zeros(rsa_modulus(self.public_key()).unwrap_or_default());
                let unused_bits = modulus.first().map_or(0, |byte| byte.leading_zeros());
                modulus.len() * 8 - unused_bits as usize
            }
        }
    }

    pub fn tag(&self) -> u16 {
        Ds::key_tag_of(&self.rdata)
    }

    /// The role that its flags announce.
    pub fn role(&self) -> Role {
        match u16::from_be_bytes([self.rdata[0], self.rdata[1]]) {
            KSK_FLAGS => Role::Ksk,
            _ => Role::Zsk,
        }
    }

    pub fn ds(&self, origin: &Name) -> Ds {
        Ds::of_dnskey(origin.view(), &self.rdata).expect("the rdata was checked")
    }

    /// Whether `ds` names this key, by SHA-256 or SHA-384.
    pub fn has_ds(&self, origin: &Name, ds: &Ds) -> bool {
        [DIGEST_SHA256, DIGEST_SHA384].contains(&ds.digest_type())
            && ds_names(origin, ds, &self.rdata)
    }

    pub fn record(&self, origin: &Name, rtype: Rtype, ttl: u32) -> Record {
        Record {
            owner: origin.clone(),
            rtype,
            rdata: self.rdata.clone(),
            ttl,
        }
    }
}

/// Whether any DNSKEY's rdata has the flags of a KSK that is not revoked.
pub fn has_ksk_flags(rdata: &[u8]) -> bool {
    rdata.starts_with(&KSK_FLAGS.to_be_bytes())
}

/// Whether `ds` names the key with this DNSKEY rdata. Of digests other than SHA-256 and SHA-384,
/// only the tag and the algorithm are compared.
pub fn ds_names(origin: &Name, ds: &Ds, rdata: &[u8]) -> bool {
    let hash = match ds.digest_type() {
        DIGEST_SHA256 => Some(&SHA256),
        DIGEST_SHA384 => Some(&SHA384),
        _ => None,
    };
    if ds.key_tag() != Ds::key_tag_of(rdata) || rdata.get(3) != Some(&ds.algorithm()) {
        return false;
    }
    match hash {
        Some(hash) => ds.rdata()[4..] == *digest(hash, &[origin.wire(), rdata].concat()).as_ref(),
        None => true,
    }
}

/// The public key field for RSA (RFC 3110 §2). Exponents here are a few bytes long.
pub fn rsa_public_key(exponent: &[u8], modulus: &[u8]) -> Vec<u8> {
    let exponent = without_zeros(exponent);
    let modulus = without_zeros(modulus);
    [&[exponent.len() as u8], exponent, modulus].concat()
}

/// A big-endian number without its leading zeros.
pub fn without_zeros(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|&&byte| byte == 0).count()..]
}

/// The modulus follows the exponent, whose length takes one byte or three (RFC 3110 §2).
fn rsa_modulus(public_key: &[u8]) -> Option<&[u8]> {
    match public_key {
        [0, high, low, rest @ ..] => rest.get(usize::from(u16::from_be_bytes([*high, *low]))..),
        [length, rest @ ..] => rest.get(usize::from(*length)..),
        [] => None,
    }
}

impl TryFrom<String> for Dnskey {
    type Error = DnskeyError;

    fn try_from(text: String) -> Result<Self, DnskeyError> {
        let rdata = BASE64.decode(text.as_bytes());
        Self::from_rdata(&rdata.map_err(|_| DnskeyError::Malformed)?)
    }
}

impl From<Dnskey> for String {
    fn from(dnskey: Dnskey) -> Self {
        BASE64.encode(&dnskey.rdata)
    }
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum DnskeyError {
    #[error("a DNSKEY has flags, protocol 3, an algorithm and the key in base64")]
    Malformed,
    #[error(
        "algorithm {0} cannot sign here; roll the zone to algorithm 8, 10, 13, 14 or 15 on the \
         old signer first"
    )]
    Algorithm(u8),
    #[error(
        "flags {0} mark a key that is revoked or is not a zone key; only flags 256 and 257 can \
         sign"
    )]
    Flags(u16),
}

//! Key pairs as BIND and ldns write them: `Kkoeln.+008+12345.key` and `.private`.
//!
//! Read by hand, since no library here knows the format. No error quotes the private file.

use std::path::{Path, PathBuf};

use aws_lc_rs::rsa::{KeyPairComponents, PublicKeyComponents};
use aws_lc_rs::signature::{EcdsaKeyPair, Ed25519KeyPair, RsaKeyPair};
use data_encoding::BASE64;
use jiff::Timestamp;

use super::private::{Family, PrivateKey};
use crate::dns::text::{Parser, Step, TextError};
use crate::dns::{Name, Rtype};
use crate::dnssec::keys::dnskey::{Dnskey, DnskeyError, without_zeros};
use crate::input::{self, InputError};

/// The endings of the files that signers keep for one key.
const ENDINGS: [&str; 4] = ["key", "private", "state", "ds"];

pub struct Pair {
    pub dnskey: Dnskey,
    /// `None` if the file only refers to a key in a hardware module.
    pub private: Option<PrivateKey>,
    /// When it began to sign or was made, if the file says.
    pub created: Option<Timestamp>,
}

/// What the names of a pair's files have in common.
pub fn stem(path: &Path) -> PathBuf {
    match path.extension() {
        Some(ending) if ENDINGS.iter().any(|known| ending == *known) => path.with_extension(""),
        _ => path.to_owned(),
    }
}

/// `None` for a key that its signer has deleted from the zone.
pub fn read(stem: &Path, origin: &Name, now: Timestamp) -> Result<Option<Pair>, BindError> {
    let [public, private] = ["key", "private"].map(|ending| stem.with_added_extension(ending));
    let public_text = input::read_text(&public)?;
    if matches!(private.try_exists(), Ok(false)) {
        return Err(Flaw::NoPrivateFile.at(&private));
    }
    let fields = Fields(&input::read_text(&private)?);
    if fields.time("Delete").is_some_and(|time| time <= now) {
        return Ok(None);
    }
    let dnskey = dnskey(&public_text, origin).map_err(|flaw| flaw.at(&public))?;
    Ok(Some(Pair {
        private: fields.key(&dnskey).map_err(|flaw| flaw.at(&private))?,
        created: fields.time("Activate").or(fields.time("Created")),
        dnskey,
    }))
}

fn dnskey(text: &str, origin: &Name) -> Result<Dnskey, Flaw> {
    if Fields(text).get("Private-key-format").is_some() {
        return Err(Flaw::NotOneDnskey);
    }
    let mut parser = Parser::with_origin(origin);
    parser.assume_ttl();
    let mut records = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let step = parser.line(line);
        if step.map_err(|cause| Flaw::Syntax(index + 1, cause))? == Step::Record {
            records.extend(parser.record().map(|record| record.to_record()));
        }
    }
    match &records[..] {
        [record] if record.rtype == Rtype::DNSKEY => match record.owner == *origin {
            true => Ok(Dnskey::from_rdata(&record.rdata)?),
            false => Err(Flaw::OtherZone(record.owner.clone(), origin.clone())),
        },
        _ => Err(Flaw::NotOneDnskey),
    }
}

/// The `Name: value` lines of a private file.
struct Fields<'a>(&'a str);

impl Fields<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        let mut fields = self.0.lines().filter_map(|line| line.split_once(':'));
        fields.find_map(|(key, value)| (key.trim() == name).then(|| value.trim()))
    }

    fn time(&self, name: &str) -> Option<Timestamp> {
        let civil = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", self.get(name)?).ok()?;
        jiff::tz::Offset::UTC.to_timestamp(civil).ok()
    }

    fn bytes(&self, name: &'static str) -> Result<Vec<u8>, Flaw> {
        let bytes = self
            .get(name)
            .and_then(|v| BASE64.decode(v.as_bytes()).ok());
        bytes.ok_or(Flaw::Field(name))
    }

    fn key(&self, dnskey: &Dnskey) -> Result<Option<PrivateKey>, Flaw> {
        let format = self.get("Private-key-format");
        if !format.is_some_and(|format| format.starts_with("v1.")) {
            return Err(Flaw::Field("Private-key-format"));
        }
        if self.get("Label").is_some() {
            return Ok(None);
        }
        let public = dnskey.public_key();
        let key = match Family::of(dnskey.algorithm()) {
            Family::Rsa => self
                .rsa()?
                .map(|pair| PrivateKey::Rsa(pair, dnskey.algorithm())),
            Family::Ecdsa(curve) => {
                // Some versions of BIND and ldns drop the number's leading zeros.
                let number = self.bytes("PrivateKey")?;
                let zeros = vec![0; (public.len() / 2).saturating_sub(number.len())];
                let (number, point) = ([zeros, number].concat(), [&[4], public].concat());
                let pair = EcdsaKeyPair::from_private_key_and_public_key(curve, &number, &point);
                pair.ok().map(PrivateKey::Ecdsa)
            }
            Family::Ed25519 => {
                let pair = Ed25519KeyPair::from_seed_unchecked(&self.bytes("PrivateKey")?);
                pair.ok().map(PrivateKey::Ed25519)
            }
        };
        let key = key.filter(|key| key.public_key() == public);
        key.map(Some).ok_or(Flaw::NoPair)
    }

    fn rsa(&self) -> Result<Option<RsaKeyPair>, Flaw> {
        let number = |name| Ok::<_, Flaw>(without_zeros(&self.bytes(name)?).to_vec());
        let (n, e) = (number("Modulus")?, number("PublicExponent")?);
        let bits = n.len() * 8 - n.first().map_or(0, |byte| byte.leading_zeros() as usize);
        if !(2048..=4096).contains(&bits) {
            return Err(Flaw::RsaSize(bits));
        }
        let components = KeyPairComponents {
            public_key: PublicKeyComponents { n, e },
            d: number("PrivateExponent")?,
            p: number("Prime1")?,
            q: number("Prime2")?,
            dP: number("Exponent1")?,
            dQ: number("Exponent2")?,
            qInv: number("Coefficient")?,
        };
        Ok(RsaKeyPair::from_components(&components).ok())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("{}: {flaw}", path.display())]
    Unusable { path: PathBuf, flaw: Flaw },
}

#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    #[error("line {0}: {1}")]
    Syntax(usize, TextError),
    #[error("it should hold one DNSKEY record, as dnssec-keygen writes it")]
    NotOneDnskey,
    #[error("this is a key of {0}, not of {1}")]
    OtherZone(Name, Name),
    #[error(transparent)]
    Dnskey(#[from] DnskeyError),
    #[error("there is no such file; a key without its private half goes into the zone's template")]
    NoPrivateFile,
    #[error("its {0} line is missing or malformed; use the file as its signer wrote it")]
    Field(&'static str),
    #[error("this is not the private half of the DNSKEY in the .key file; find the right one")]
    NoPair,
    #[error(
        "RSA keys of {0} bits cannot sign here, only those of 2048 to 4096; for a ZSK, import the \
         KSK alone and put the ZSK's DNSKEY into the template"
    )]
    RsaSize(usize),
    #[error("the key is in a hardware module, but not in a token that the pkcs11 settings name")]
    NotInToken,
}

impl Flaw {
    pub fn at(self, path: &Path) -> BindError {
        BindError::Unusable {
            path: path.to_owned(),
            flaw: self,
        }
    }
}

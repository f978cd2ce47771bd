//! What can be wrong with another signer's key files.

use std::path::{Path, PathBuf};

use crate::dns::Name;
use crate::dns::text::TextError;
use crate::dnssec::keys::dnskey::DnskeyError;
use crate::input::InputError;

#[derive(Debug, thiserror::Error)]
pub enum KeyPairError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("{}: {cause}", path.display())]
    Unusable {
        path: PathBuf,
        cause: KeyPairFileError,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum KeyPairFileError {
    #[error("line {0}: {1}")]
    Syntax(usize, TextError),
    #[error("it should hold one DNSKEY record, as dnssec-keygen writes it")]
    NotOneDnskey,
    #[error("this is a key of {0}, not of {1}")]
    OtherZone(Name, Name),
    #[error(transparent)]
    Dnskey(#[from] DnskeyError),
    #[error(
        "there is no such file; if you have only the public key, put its DNSKEY into the zone's \
         template"
    )]
    NoPrivateFile,
    #[error("its {0} line is missing or malformed; use the file as the old signer wrote it")]
    Field(&'static str),
    #[error(
        "this is not the private half of the DNSKEY in the .key file; find the matching .private \
         file"
    )]
    NoPair,
    #[error(
        "RSA keys of {0} bits cannot sign here; zonegen needs 2048 to 4096 bits. If this is a \
         ZSK, run `zonegen import` on the signed zone, and the key is not needed. If it is a KSK, \
         replace it on the old signer first"
    )]
    RsaSize(usize),
    #[error("the key is in a hardware module, but not in a token that the pkcs11 settings name")]
    NotInToken,
    #[error(
        "it should hold a PRIVATE KEY in PEM, as Knot writes it; `openssl pkey` converts other and \
         encrypted forms"
    )]
    NotPem,
    #[error("the key is damaged, or has an algorithm that cannot sign here")]
    PemAlgorithm,
    #[error(
        "zonegen needs the zone's DNSKEYs to recognise its keys; run `zonegen import` on the \
         signed zone file first"
    )]
    NoDnskeys,
}

impl KeyPairFileError {
    /// Whether the files are in order, and only describe a key that cannot sign here.
    pub fn is_sound_key(&self) -> bool {
        matches!(
            self,
            Self::Dnskey(DnskeyError::Algorithm(_) | DnskeyError::Flags(_))
                | Self::RsaSize(_)
                | Self::NoPrivateFile
        )
    }

    pub fn at(self, path: &Path) -> KeyPairError {
        KeyPairError::Unusable {
            path: path.to_owned(),
            cause: self,
        }
    }
}

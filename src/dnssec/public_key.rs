//! A published DNSKEY as something to verify with.

use aws_lc_rs::signature::{self, ParsedPublicKey, RsaPublicKeyComponents};

use super::Algorithm;

/// Reads the key in a DNSKEY's rdata; `None` if it is malformed or of another algorithm.
pub(super) fn parse(dnskey: &[u8]) -> Option<ParsedPublicKey> {
    let (&[_, _, _, algorithm], key) = dnskey.split_first_chunk()?;
    // RFC 6605 §4 leaves out the byte that marks an uncompressed point.
    let point = || [&[4], key].concat();
    let rsa = |parameters| {
        // RFC 3110 §2. No usable exponent needs the long form of the length.
        let (&length, rest) = key.split_first()?;
        let (e, n) = rest.split_at_checked(length.into())?;
        RsaPublicKeyComponents { n, e }
            .to_parsed_public_key(parameters)
            .ok()
    };
    match Algorithm::from_number(algorithm)? {
        Algorithm::RsaSha256 => rsa(&signature::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY),
        Algorithm::RsaSha512 => rsa(&signature::RSA_PKCS1_1024_8192_SHA512_FOR_LEGACY_USE_ONLY),
        Algorithm::EcdsaP256Sha256 => {
            ParsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, point()).ok()
        }
        Algorithm::EcdsaP384Sha384 => {
            ParsedPublicKey::new(&signature::ECDSA_P384_SHA384_FIXED, point()).ok()
        }
        Algorithm::Ed25519 => ParsedPublicKey::new(&signature::ED25519, key).ok(),
    }
}

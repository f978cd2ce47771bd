//! DS records (RFC 4034 §5).

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::digest::{SHA256, digest};
use data_encoding::{HEXUPPER, HEXUPPER_PERMISSIVE};

use super::NameRef;
use super::text::append;

/// The longest digest taken for a digest type that is not known here.
const MAX_DIGEST: usize = 128;

/// Well-formed DS rdata. Old algorithms and SHA-1 digests count as well-formed.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ds(Box<[u8]>);

impl Ds {
    pub fn from_rdata(rdata: &[u8]) -> Result<Self, DsError> {
        let Some((&[_, _, algorithm, digest_type], digest)) = rdata.split_first_chunk() else {
            return Err(DsError::Fields);
        };
        if algorithm == 0 || digest_type == 0 {
            return Err(DsError::Reserved);
        }
        let found = digest.len();
        let expected = match digest_type {
            // SHA-1.
            1 => 20,
            // SHA-256, both GOST hashes and SM3.
            2 | 3 | 5 | 6 => 32,
            // SHA-384.
            4 => 48,
            _ => found.clamp(1, MAX_DIGEST),
        };
        if found != expected {
            return Err(DsError::Length {
                digest_type,
                expected: 2 * expected,
                found: 2 * found,
            });
        }
        Ok(Self(rdata.into()))
    }

    /// The SHA-256 DS (RFC 4509) of a DNSKEY's rdata.
    pub fn of_dnskey(owner: NameRef<'_>, dnskey: &[u8]) -> Result<Self, DsError> {
        let [_, _, 3, algorithm, _, ..] = *dnskey else {
            return Err(DsError::Dnskey);
        };
        let hash = digest(&SHA256, &[owner.wire(), dnskey].concat());
        let tag = Self::key_tag_of(dnskey).to_be_bytes();
        Self::from_rdata(&[&tag[..], &[algorithm, 2], hash.as_ref()].concat())
    }

    /// The key tag of a DNSKEY's rdata (RFC 4034 Appendix B).
    pub fn key_tag_of(dnskey: &[u8]) -> u16 {
        // Algorithm 1 takes two bytes from the end of the key instead of a checksum.
        if let [_, _, _, 1, .., high, low, _] = *dnskey {
            return u16::from_be_bytes([high, low]);
        }
        let word = |pair: &[u8]| u64::from(pair[0]) << 8 | pair.get(1).map_or(0, |&b| u64::from(b));
        let sum: u64 = dnskey.chunks(2).map(word).sum();
        (sum + (sum >> 16 & 0xffff)) as u16
    }

    pub fn rdata(&self) -> &[u8] {
        &self.0
    }

    pub fn key_tag(&self) -> u16 {
        u16::from_be_bytes([self.0[0], self.0[1]])
    }

    pub fn algorithm(&self) -> u8 {
        self.0[2]
    }

    pub fn digest_type(&self) -> u8 {
        self.0[3]
    }

    /// Appends `TAG ALGORITHM TYPE HEX`.
    pub fn write_text(&self, out: &mut Vec<u8>) {
        append::number(self.key_tag().into(), out);
        out.push(b' ');
        append::number(self.algorithm().into(), out);
        out.push(b' ');
        append::number(self.digest_type().into(), out);
        out.push(b' ');
        append::encode(&HEXUPPER, &self.0[4..], out);
    }
}

/// Reads `TAG ALGORITHM TYPE HEX`; the digest may hold spaces, as `dig` prints it.
impl FromStr for Ds {
    type Err = DsError;

    fn from_str(text: &str) -> Result<Self, DsError> {
        let mut rest = text.trim();
        let mut field = || {
            let (field, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
            rest = after.trim_start();
            match field {
                "" => Err(DsError::Fields),
                _ => Ok(field),
            }
        };
        let tag: u16 = field()?.parse().map_err(|_| DsError::KeyTag)?;
        let algorithm: u8 = field()?.parse().map_err(|_| DsError::Number)?;
        let digest_type: u8 = field()?.parse().map_err(|_| DsError::Number)?;
        if rest.is_empty() {
            return Err(DsError::Fields);
        }
        let decode = |hex: &str| HEXUPPER_PERMISSIVE.decode(hex.as_bytes());
        // Looking for spaces takes longer than decoding, and few digests have any.
        let digest = decode(rest)
            .or_else(|_| decode(&String::from_iter(rest.split_whitespace())))
            .map_err(|_| DsError::Hex)?;
        Self::from_rdata(&[&tag.to_be_bytes()[..], &[algorithm, digest_type], &digest].concat())
    }
}

impl fmt::Display for Ds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::with_capacity(80);
        self.write_text(&mut text);
        f.write_str(str::from_utf8(&text).expect("digits are ASCII"))
    }
}

impl fmt::Debug for Ds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl serde::Serialize for Ds {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Ds {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(serde::de::Error::custom)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DsError {
    #[error("a DS has four fields: key tag, algorithm, digest type and the digest in hex")]
    Fields,
    #[error("the key tag must be a number from 0 to 65535")]
    KeyTag,
    #[error("algorithm and digest type must be numbers from 1 to 255")]
    Number,
    #[error("algorithm 0 and digest type 0 are reserved; leave the DS out to remove it")]
    Reserved,
    #[error("the digest must be an even number of hex digits")]
    Hex,
    #[error("digest type {digest_type} has {expected} hex digits, not {found}")]
    Length {
        digest_type: u8,
        expected: usize,
        found: usize,
    },
    #[error("a DNSKEY has flags, protocol 3, an algorithm and the key in base64")]
    Dnskey,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::Name;

    #[test]
    fn the_ds_of_rfc_6605_section_6_1_comes_out() {
        let key = "GojIhhXUN/u4v54ZQqGSnyhWJwaubCvTmeexv7bR6edbkrSqQpF64cYbcB7wNcP+e+MAnLr+Wi9xMWyQLc8NAA==";
        let key = data_encoding::BASE64.decode(key.as_bytes()).unwrap();
        let owner: Name = "example.net".parse().unwrap();
        let ds = Ds::of_dnskey(owner.view(), &[&[1, 1, 3, 13], &key[..]].concat());
        let expected =
            "55648 13 2 b4c8c1fe2e7477127b27115656ad6256f424625bf5c1 e2770ce6d6e37df61d17";
        assert_eq!(ds.unwrap(), expected.parse().unwrap());
    }

    #[test]
    fn a_digest_must_fit_its_type() {
        let sha1 = "AB".repeat(20);
        assert!(format!("65535 5 1 {sha1}").parse::<Ds>().is_ok());
        assert!(format!("65535 5 2 {sha1}").parse::<Ds>().is_err());
        assert!(format!("65536 5 1 {sha1}").parse::<Ds>().is_err());
    }
}

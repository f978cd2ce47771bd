//! Registry data that is well-formed, but does not do its job.

use std::net::IpAddr;

use crate::dns::{Ds, Name};

/// Why resolvers on the internet cannot reach an address. Documentation addresses pass, as
/// samples and test registries use them on purpose.
pub fn unroutable(address: IpAddr) -> Option<&'static str> {
    if address.is_loopback() {
        Some("a loopback address")
    } else if address.is_multicast() {
        Some("a multicast address")
    } else if is_private(address) {
        Some("a private address")
    } else if is_link_local(address) {
        Some("a link-local address")
    } else if is_reserved(address) {
        Some("a reserved address")
    } else {
        None
    }
}

fn is_private(address: IpAddr) -> bool {
    match address {
        // 100.64.0.0/10 is the space that carriers share behind NAT.
        IpAddr::V4(v4) => v4.is_private() || matches!(v4.octets(), [100, 64..=127, ..]),
        IpAddr::V6(v6) => v6.is_unique_local(),
    }
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_unicast_link_local(),
    }
}

fn is_reserved(address: IpAddr) -> bool {
    match address {
        // 0.0.0.0/8, 240.0.0.0/4, and 198.18.0.0/15 for benchmarks.
        IpAddr::V4(v4) => matches!(v4.octets(), [0 | 240.., ..] | [198, 18 | 19, ..]),
        // Global unicast addresses are in 2000::/3.
        IpAddr::V6(v6) => !matches!(v6.segments(), [0x2000..=0x3fff, ..]),
    }
}

/// Whether a nameserver's name has an underscore, for which BIND's `check-names` rejects a zone.
/// No other character that host names lack gets into the store.
pub fn has_underscore(host: &Name) -> bool {
    // A length byte is at most 63, so it is never taken for one.
    memchr::memchr(b'_', host.wire()).is_some()
}

/// Why one of a domain's DS records protects it poorly (RFC 8624 §3.1 and §3.3).
pub fn weak_ds(ds: &Ds, all: &[Ds]) -> Option<&'static str> {
    // RSAMD5, DSA, RSASHA1, their two NSEC3 aliases, and GOST.
    const OUTDATED_ALGORITHMS: [u8; 6] = [1, 3, 5, 6, 7, 12];
    // RSASHA256, RSASHA512, ECDSA on P-256 and P-384, Ed25519 and Ed448.
    const CURRENT_ALGORITHMS: [u8; 6] = [8, 10, 13, 14, 15, 16];
    const SHA_1: u8 = 1;
    // SHA-256 and SHA-384.
    const STRONG_DIGESTS: [u8; 2] = [2, 4];

    if OUTDATED_ALGORITHMS.contains(&ds.algorithm()) {
        return Some("an outdated algorithm");
    }
    if !CURRENT_ALGORITHMS.contains(&ds.algorithm()) {
        return Some("an algorithm that few validators know");
    }
    let is_strong_for_this_key = |other: &Ds| {
        other.key_tag() == ds.key_tag()
            && other.algorithm() == ds.algorithm()
            && STRONG_DIGESTS.contains(&other.digest_type())
    };
    if is_strong_for_this_key(ds) || all.iter().any(is_strong_for_this_key) {
        return None;
    }
    match ds.digest_type() {
        SHA_1 => Some("only a SHA-1 digest"),
        _ => Some("a digest type that few validators know"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_special_ranges_of_rfc_6890_are_unroutable() {
        let is_unroutable = |text: &str| unroutable(text.parse().unwrap()).is_some();
        for text in "0.0.0.0 10.1.1.1 100.64.0.1 127.0.0.1 169.254.0.1 172.31.0.1 192.168.0.1 \
                     198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::ffff:192.0.2.1 fd00::1 fe80::1 ff02::1"
            .split_whitespace()
        {
            assert!(is_unroutable(text), "{text}");
        }
        assert!(!is_unroutable("192.0.2.1") && !is_unroutable("2001:db8::1"));
    }

    #[test]
    fn sha_1_is_weak_only_when_it_stands_alone() {
        let ds = |head: &str, bytes| format!("{head} {}", "AB".repeat(bytes)).parse().unwrap();
        let both: [Ds; 2] = [ds("7 8 1", 20), ds("7 8 2", 32)];
        assert!(weak_ds(&both[0], &both).is_none());
        assert!(weak_ds(&both[0], &both[..1]).is_some());
        assert!(weak_ds(&ds("7 5 2", 32), &[]).is_some());
    }
}

//! Registry data that is well-formed, but does not do its job.

use std::net::IpAddr;

use crate::dns::Ds;

/// Why resolvers on the internet cannot reach an address. Documentation addresses pass, as
/// samples and test registries use them on purpose.
pub fn unroutable(address: IpAddr) -> Option<&'static str> {
    let (private, link_local, reserved) = match address {
        IpAddr::V4(a) => {
            let [first, second, ..] = a.octets();
            let shared = first == 100 && second & 0xc0 == 64;
            let benchmarking = first == 198 && second & 0xfe == 18;
            (
                a.is_private() || shared,
                a.is_link_local(),
                first == 0 || first >= 240 || benchmarking,
            )
        }
        IpAddr::V6(a) => (
            a.is_unique_local(),
            a.is_unicast_link_local(),
            a.segments()[0] >> 13 != 1,
        ),
    };
    let kinds = [
        (address.is_loopback(), "a loopback address"),
        (address.is_multicast(), "a multicast address"),
        (private, "a private address"),
        (link_local, "a link-local address"),
        (reserved, "a reserved address"),
    ];
    kinds
        .into_iter()
        .find_map(|(applies, kind)| applies.then_some(kind))
}

/// Why one of a domain's DS records protects it poorly (RFC 8624 §3.1 and §3.3).
pub fn weak_ds(ds: &Ds, all: &[Ds]) -> Option<&'static str> {
    let same_key =
        |other: &&Ds| (other.key_tag(), other.algorithm()) == (ds.key_tag(), ds.algorithm());
    let has_strong_twin = all
        .iter()
        .filter(same_key)
        .any(|other| matches!(other.digest_type(), 2 | 4));
    match (ds.algorithm(), ds.digest_type()) {
        (1 | 3 | 5 | 6 | 7 | 12, _) => Some("an outdated algorithm"),
        (8 | 10 | 13..=16, 2 | 4) => None,
        (8 | 10 | 13..=16, _) if has_strong_twin => None,
        (8 | 10 | 13..=16, 1) => Some("only a SHA-1 digest"),
        (8 | 10 | 13..=16, _) => Some("a digest type that few validators know"),
        _ => Some("an algorithm that few validators know"),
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

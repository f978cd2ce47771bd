//! The names and values in BIND's `.state` files.

pub const ALGORITHM: &str = "Algorithm";
pub const GOAL: &str = "GoalState";
pub const DNSKEY: &str = "DNSKEYState";
/// The signatures over the DNSKEY set.
pub const KEY_SIGNATURES: &str = "KRRSIGState";
/// The signatures over the rest of the zone.
pub const ZONE_SIGNATURES: &str = "ZRRSIGState";
pub const DS: &str = "DSState";

/// How far one of a key's records has spread, in BIND's words.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RecordSpread {
    /// Neither published nor cached.
    Hidden,
    /// Published, but not yet known to all caches.
    Rumoured,
    /// Published, and known to all caches.
    Omnipresent,
    /// No longer published, but still in some caches.
    Unretentive,
}

impl RecordSpread {
    pub fn parse(text: &str) -> Option<Self> {
        let all = [
            Self::Hidden,
            Self::Rumoured,
            Self::Omnipresent,
            Self::Unretentive,
        ];
        all.into_iter()
            .find(|spread| spread.name().eq_ignore_ascii_case(text))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Hidden => "hidden",
            Self::Rumoured => "rumoured",
            Self::Omnipresent => "omnipresent",
            Self::Unretentive => "unretentive",
        }
    }

    pub fn is_published(self) -> bool {
        matches!(self, Self::Rumoured | Self::Omnipresent)
    }
}

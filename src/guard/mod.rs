//! May this version go out? No I/O.

/// The shares of a zone's domains that may change within an hour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// That go, and also that lose their DS.
    pub removed_percent: f64,
    /// That change nameservers.
    pub changed_percent: f64,
}

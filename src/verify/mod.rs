//! Checks the signatures, denial chain and ZONEMD of any zone, apart from the signer.

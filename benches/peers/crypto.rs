//! The cryptography alone: the library that zonegen uses, on all cores, with nothing around it.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair,
    ParsedPublicKey,
};
use rayon::prelude::*;

use crate::measure::{Seconds, timed};

/// About as long as the signed data of one DS or NSEC3 record.
const MESSAGE: [u8; 100] = [0; 100];

pub struct CryptoCost {
    pub signing: Seconds,
    pub verifying: Seconds,
}

pub fn cost_of(count: usize) -> CryptoCost {
    let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
    let public = ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, key.public_key()).unwrap();
    let sign = |_| {
        let signature = key.sign(&SystemRandom::new(), &MESSAGE).unwrap();
        <[u8; 64]>::try_from(signature.as_ref()).unwrap()
    };
    let verify = |signature: &[u8; 64]| public.verify_sig(&MESSAGE, signature).unwrap();
    let mut signatures = Vec::new();
    CryptoCost {
        signing: timed(|| signatures = (0..count).into_par_iter().map(sign).collect()),
        verifying: timed(|| signatures.par_iter().for_each(verify)),
    }
}

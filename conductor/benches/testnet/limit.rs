//! The limit: the cryptography that a replica cannot avoid in an epoch when it shares nothing. It
//! tosses its coin and checks one proposal with its certificate, here with blst alone.

use blst::min_sig::{SecretKey, Signature};
use blst::{MultiPoint, blst_fp12, blst_p1_affine, blst_p2_affine};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use std::hint::black_box;

/// The votes in a certificate.
const Q: usize = 49;
/// The coins, the sum of the votes, and the leader's signature and sample.
const SIGNATURES: usize = Q + 3;
const MESSAGES: u8 = 4;
const REPLICAS: u32 = 100;

/// Milliseconds of CPU per replica and epoch.
pub fn limit() -> f64 {
    let secrets = (0..SIGNATURES as u8).map(|id| SecretKey::key_gen(&[id; 32], &[]));
    let secrets: Vec<_> = secrets.collect::<Result<_, _>>().expect("enough key material");
    let keys: Vec<_> = secrets[..Q].iter().map(SecretKey::sk_to_pk).collect();
    let sent: Vec<_> = secrets.iter().map(|key| key.sign(b"coin", b"", &[]).compress()).collect();
    // Any bytes without a pattern will do.
    let coefficients: Vec<_> = sent.iter().flat_map(|bytes| bytes[32..].to_vec()).collect();

    let before = own_ms();
    for _ in 0..REPLICAS {
        black_box(secrets[0].sign(b"coin", b"", &[]));
        let checked = sent.iter().map(|bytes| Signature::sig_validate(bytes, true));
        let checked: Vec<_> = checked.collect::<Result<_, _>>().expect("points of G1");
        let sum = checked.mult(&coefficients, 128).to_signature();
        let (weighted, voters) = (keys.mult(&coefficients, 128), keys.add());
        let hashes = [(); MESSAGES as usize].map(|()| black_box(hash_to_curve(b"message")));
        let points = [sum.into(), hashes[0], hashes[1], hashes[2]];
        let keys = [keys[0], keys[1], weighted.to_public_key(), voters.to_public_key()];
        black_box(blst_fp12::miller_loop_n(&keys.map(blst_p2_affine::from), &points).final_exp());
    }
    (own_ms() - before) / f64::from(REPLICAS)
}

#[allow(unsafe_code, reason = "blst's safe interface hashes only while it signs or verifies")]
fn hash_to_curve(message: &[u8]) -> blst_p1_affine {
    let (mut point, mut affine, none) = (Default::default(), Default::default(), std::ptr::null());
    // SAFETY: the pointers are to live values, and each null one has length 0.
    unsafe {
        blst::blst_hash_to_g1(&mut point, message.as_ptr(), message.len(), none, 0, none, 0);
        blst::blst_p1_to_affine(&mut affine, &point);
    }
    affine
}

fn own_ms() -> f64 {
    let usage = getrusage(UsageWho::RUSAGE_SELF).expect("this process's own usage");
    (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e3
}

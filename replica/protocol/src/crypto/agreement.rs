//! A key that two replicas share without a message: Diffie-Hellman on their BLS keys, in G2.

use super::{Secret, SecretKey};
use crate::{Genesis, Hash, Hasher, ReplicaId};
use blst::min_sig;

impl SecretKey {
    /// The key that this replica and `peer` both arrive at, and nobody else. `None` if the genesis
    /// has no such replica, or its keys are not BLS keys.
    #[allow(unsafe_code, reason = "blst's safe multiplication is not meant for secret scalars")]
    pub fn pair_key(&self, genesis: &Genesis, peer: ReplicaId) -> Option<Hash> {
        let Secret::Bls(own) = &self.0 else { return None };
        // A table holds only keys whose subgroup was checked.
        let theirs = min_sig::PublicKey::deserialize(genesis.keys.key(peer)?).ok()?;
        let (mut point, mut shared) = Default::default();
        // SAFETY: the pointers are to live values of the right types, and the one that is null is
        // an optional output. This is the constant-time multiplication that signs in G2.
        unsafe {
            blst::blst_p2_from_affine(&mut point, &blst::blst_p2_affine::from(theirs));
            let scalar: &blst::blst_scalar = own.into();
            blst::blst_sign_pk2_in_g1(std::ptr::null_mut(), &mut shared, &point, scalar);
        }
        let shared = min_sig::PublicKey::from(shared).compress();
        Some(Hasher::new("qscale/pair").with(&(genesis.chain_id(), shared)).finish())
    }
}

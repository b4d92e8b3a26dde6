//! Every replica's public key, and the checks of signatures against them.

use super::batch::{self, Share, Signed};
use super::{CheckedKey, Domain, KEY_BYTES, Scheme, Secret, SecretKey, Signature};
use super::{bls, ideal, prepared};
use crate::ReplicaId;

/// That some replicas signed a message.
pub(crate) struct Claim {
    pub domain: Domain,
    pub message: Vec<u8>,
    pub proof: Proof,
}

pub(crate) enum Proof {
    /// The sum of these replicas' signatures.
    Sum(Vec<ReplicaId>, Signature),
    /// A signature of each, which must hold by itself.
    Each(Vec<(ReplicaId, Signature)>),
}

impl Claim {
    /// Each signature, with those who are said to have made it.
    fn parts(&self) -> impl Iterator<Item = (&[ReplicaId], &Signature)> {
        let (sum, each) = match &self.proof {
            Proof::Sum(signers, signature) => (Some((&signers[..], signature)), &[][..]),
            Proof::Each(shares) => (None, &shares[..]),
        };
        sum.into_iter().chain(each.iter().map(|(id, share)| (std::slice::from_ref(id), share)))
    }
}

/// Every replica's checked key. The bytes may live in a mapped file, so that processes share them.
pub struct KeyTable {
    scheme: Scheme,
    bytes: Box<dyn AsRef<[u8]> + Send + Sync>,
    /// Empty, or a prepared form of each key.
    prepared: Box<dyn AsRef<[u8]> + Send + Sync>,
}

impl KeyTable {
    pub fn new(scheme: Scheme, keys: impl IntoIterator<Item = CheckedKey>) -> Self {
        Self::from_checked_bytes(scheme, keys.into_iter().flat_map(|key| key.0).collect::<Vec<_>>())
    }

    /// The keys of `SecretKey::from_seed`. Whoever makes a key need not check it.
    pub fn from_seed(scheme: Scheme, seed: u64, n: u32) -> Self {
        let key = |id| match SecretKey::from_seed(scheme, seed, ReplicaId(id)).0 {
            Secret::Bls(key) => CheckedKey(key.sk_to_pk().serialize()),
            Secret::Ideal(key) => CheckedKey(ideal::expand(&ideal::public(&key))),
        };
        Self::new(scheme, (0..n).map(key))
    }

    /// Takes back the `as_bytes` of another table, without checking the keys again.
    pub fn from_checked_bytes(
        scheme: Scheme,
        bytes: impl AsRef<[u8]> + Send + Sync + 'static,
    ) -> Self {
        Self { scheme, bytes: Box::new(bytes), prepared: Box::new([]) }
    }

    /// Multiples of each key, which make a certificate cheaper to verify. They take ten times the
    /// room of the keys, and hold on this kind of processor only. Ideal keys have none.
    pub fn prepare(&self) -> Vec<u8> {
        let keys = self.as_bytes().as_chunks().0.iter().filter(|_| self.scheme == Scheme::Bls);
        keys.map_while(bls::load_key).flat_map(|key| prepared::prepare(&key)).collect()
    }

    /// Takes what `prepare` gave for these keys, without checking it.
    pub fn with_prepared(self, bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self { prepared: Box::new(bytes), ..self }
    }

    pub fn as_bytes(&self) -> &[u8] {
        (*self.bytes).as_ref()
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    pub(super) fn key(&self, id: ReplicaId) -> Option<&[u8; KEY_BYTES]> {
        self.as_bytes().as_chunks().0.get(id.index())
    }

    /// Whether `signature` is the sum of these replicas' signatures on `message`.
    pub fn verify(
        &self,
        signers: &[ReplicaId],
        domain: Domain,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        self.keys(signers)
            .is_some_and(|it| verify_sum(self.scheme, &it, domain, message, signature))
    }

    fn keys(&self, signers: &[ReplicaId]) -> Option<Vec<&[u8; KEY_BYTES]>> {
        signers.iter().map(|id| self.key(*id)).collect()
    }

    fn share(&self, signers: &[ReplicaId], signature: &Signature) -> Option<Share<'_>> {
        let mut share = Share::load(&self.keys(signers)?, signature)?;
        if let [signer] = signers {
            share.prepared = (*self.prepared).as_ref().as_chunks().0.get(signer.index());
        }
        Some(share)
    }

    /// Whether all of these hold. With BLS that takes one final exponentiation, however many they are.
    pub(crate) fn verify_claims(&self, claims: &[Claim]) -> bool {
        if self.scheme == Scheme::Ideal {
            return claims.iter().all(|claim| {
                claim.parts().all(|(by, it)| self.verify(by, claim.domain, &claim.message, it))
            });
        }
        let load = |claim: &Claim| claim.parts().map(|(by, it)| self.share(by, it)).collect();
        let Some(loaded) = claims.iter().map(load).collect::<Option<Vec<Vec<_>>>>() else {
            return false;
        };
        let signed = claims.iter().zip(&loaded).map(|(claim, shares)| Signed {
            domain: claim.domain,
            message: &claim.message,
            shares,
        });
        batch::verify(&signed.collect::<Vec<_>>())
    }

    /// Checks many replicas' signatures on one message, as a batch, and gives a verdict for each.
    /// Without `blame`, one bad share may condemn them all, which saves looking for it.
    pub fn verify_shares(
        &self,
        domain: Domain,
        message: &[u8],
        shares: &[(ReplicaId, Signature)],
        blame: bool,
    ) -> Vec<bool> {
        if self.scheme == Scheme::Ideal {
            return shares
                .iter()
                .map(|(id, it)| self.verify(&[*id], domain, message, it))
                .collect();
        }
        let load = |(place, (id, signature)): (usize, &(ReplicaId, Signature))| {
            Some((place, self.share(&[*id], signature)?))
        };
        let (places, loaded): (Vec<_>, Vec<_>) = shares.iter().enumerate().filter_map(load).unzip();
        let mut verdicts = vec![false; shares.len()];
        // A range that fails is halved, until each bad share stands alone.
        let mut ranges = Vec::from_iter(Some(0..places.len()));
        while let Some(range) = ranges.pop() {
            if batch::verify(&[Signed { domain, message, shares: &loaded[range.clone()] }]) {
                range.for_each(|good| verdicts[places[good]] = true);
            } else if blame && range.len() > 1 {
                let middle = range.start.midpoint(range.end);
                ranges.extend([range.start..middle, middle..range.end]);
            }
        }
        verdicts
    }

    /// The sum of signatures; `None` if one is not a point.
    pub fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        match self.scheme {
            Scheme::Bls => bls::aggregate(signatures),
            Scheme::Ideal => Some(ideal::aggregate(signatures.iter().copied())),
        }
    }
}

pub(super) fn verify_sum(
    scheme: Scheme,
    keys: &[&[u8; KEY_BYTES]],
    domain: Domain,
    message: &[u8],
    signature: &Signature,
) -> bool {
    match scheme {
        Scheme::Bls => Share::load(keys, signature)
            .is_some_and(|share| batch::verify(&[Signed { domain, message, shares: &[share] }])),
        Scheme::Ideal => ideal::verify_sum(keys, domain, message, signature),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prepared_keys_accept_and_blame_the_same_shares() {
        let plain = KeyTable::from_seed(Scheme::Bls, 1, 6);
        let prepared = KeyTable::from_seed(Scheme::Bls, 1, 6).with_prepared(plain.prepare());
        let sign = |id| SecretKey::from_seed(Scheme::Bls, 1, id).sign(Domain::Coin, b"a");
        let mut shares = [5, 0, 3, 1].map(ReplicaId).map(|id| (id, sign(id)));
        assert!(prepared.share(&[shares[0].0], &shares[0].1).unwrap().prepared.is_some());
        assert_eq!(prepared.verify_shares(Domain::Coin, b"a", &shares, false), [true; 4]);
        // Their sum is still right.
        (shares[0].1, shares[1].1) = (shares[1].1, shares[0].1);
        for keys in [plain, prepared] {
            let verdicts = keys.verify_shares(Domain::Coin, b"a", &shares, true);
            assert_eq!(verdicts, [false, false, true, true]);
        }
    }
}

//! BLS12-381 through blst. Every signature that arrives is checked for its subgroup.

use super::{Domain, KEY_BYTES, Point, PublicKey, Signature};
use crate::{Draws, Hasher};
use blst::{BLST_ERROR, MultiPoint, min_sig};

/// A batch with a bad share passes with chance 2⁻¹²⁸.
const COEFFICIENT_BYTES: usize = 16;

pub fn generate(entropy: &[u8; 32]) -> min_sig::SecretKey {
    min_sig::SecretKey::key_gen(entropy, &[]).expect("32 bytes are enough key material")
}

pub fn expand(key: &PublicKey) -> Option<[u8; KEY_BYTES]> {
    min_sig::PublicKey::key_validate(&key.0).ok().map(|key| key.serialize())
}

pub fn sign(key: &min_sig::SecretKey, domain: Domain, message: &[u8]) -> Signature {
    Signature(key.sign(message, domain.tag().as_bytes(), &[]).compress())
}

/// The point that a message hashes to, which is its signature under the key 1.
pub fn hash_to_curve(domain: Domain, message: &[u8]) -> Point {
    let one = std::array::from_fn::<u8, 32, _>(|byte| u8::from(byte == 31));
    let one = min_sig::SecretKey::from_bytes(&one).expect("1 is a valid key");
    Point(one.sign(message, domain.tag().as_bytes(), &[]).serialize())
}

/// The second half of `sign`. `None` if the point is not on the curve.
#[allow(unsafe_code, reason = "blst's safe interface always hashes the message itself")]
pub fn sign_point(key: &min_sig::SecretKey, point: &Point) -> Option<Signature> {
    let affine = blst::blst_p1_affine::from(min_sig::Signature::deserialize(&point.0).ok()?);
    let (mut hashed, mut signed) = Default::default();
    // SAFETY: the pointers are to live values of the right types, and the one that is null is an
    // optional output. These are the calls that `SecretKey::sign` makes.
    unsafe {
        blst::blst_p1_from_affine(&mut hashed, &affine);
        let scalar: &blst::blst_scalar = key.into();
        blst::blst_sign_pk2_in_g2(std::ptr::null_mut(), &mut signed, &hashed, scalar);
    }
    Some(Signature(min_sig::Signature::from(signed).compress()))
}

pub fn aggregate(signatures: &[Signature]) -> Option<Signature> {
    let points = signatures.iter().map(|signature| min_sig::Signature::uncompress(&signature.0));
    let points: Vec<_> = points.collect::<Result<_, _>>().ok()?;
    (!points.is_empty()).then(|| Signature(points.add().to_signature().compress()))
}

pub fn verify_sum(
    keys: &[&[u8; KEY_BYTES]],
    domain: Domain,
    message: &[u8],
    signature: &Signature,
) -> bool {
    let keys: Option<Vec<_>> = keys.iter().map(|key| load_key(key)).collect();
    match (keys, load_signature(signature)) {
        (Some(keys), Some(signature)) if !keys.is_empty() => {
            pairs(&keys.add().to_public_key(), domain, message, &signature)
        }
        _ => false,
    }
}

/// A share is `None` when its signer has no key.
pub fn verify_shares(
    domain: Domain,
    message: &[u8],
    shares: &[Option<(&[u8; KEY_BYTES], &Signature)>],
    blame: bool,
) -> Vec<bool> {
    let mut batch = Batch { domain, message, blame, points: vec![], keys: vec![], weights: vec![] };
    let mut places = Vec::new();
    // The coefficients depend on every share, so a forger cannot pick errors that cancel.
    let mut transcript = Hasher::new("qscale/coefficients").with(domain.tag()).with(message);
    for (place, share) in shares.iter().enumerate() {
        let Some((key, signature)) = *share else { continue };
        if let (Some(loaded), Some(point)) = (load_key(key), load_signature(signature)) {
            transcript.add(&(key, signature));
            places.push(place);
            batch.keys.push(loaded);
            batch.points.push(point);
        }
    }
    batch.weights = vec![0; places.len() * COEFFICIENT_BYTES];
    Draws::new(transcript.finish()).fill(&mut batch.weights);
    let mut verdicts = vec![false; shares.len()];
    batch.bisect(0..places.len(), &mut |good| verdicts[places[good]] = true);
    verdicts
}

struct Batch<'a> {
    domain: Domain,
    message: &'a [u8],
    blame: bool,
    keys: Vec<min_sig::PublicKey>,
    points: Vec<min_sig::Signature>,
    weights: Vec<u8>,
}

impl Batch<'_> {
    /// Calls `good` for each valid share in `range`, halving a range that fails.
    fn bisect(&self, range: std::ops::Range<usize>, good: &mut impl FnMut(usize)) {
        let (keys, points) = (&self.keys[range.clone()], &self.points[range.clone()]);
        let weights = &self.weights[range.start * COEFFICIENT_BYTES..range.end * COEFFICIENT_BYTES];
        let holds = match (keys, points) {
            ([], _) => return,
            ([key], [point]) => pairs(key, self.domain, self.message, point),
            _ => {
                let key = keys.mult(weights, 8 * COEFFICIENT_BYTES).to_public_key();
                let point = points.mult(weights, 8 * COEFFICIENT_BYTES).to_signature();
                pairs(&key, self.domain, self.message, &point)
            }
        };
        if holds {
            range.for_each(good);
        } else if self.blame && range.len() > 1 {
            let middle = range.start + range.len() / 2;
            self.bisect(range.start..middle, good);
            self.bisect(middle..range.end, good);
        }
    }
}

fn load_key(key: &[u8; KEY_BYTES]) -> Option<min_sig::PublicKey> {
    min_sig::PublicKey::deserialize(key).ok()
}

fn load_signature(signature: &Signature) -> Option<min_sig::Signature> {
    min_sig::Signature::sig_validate(&signature.0, true).ok()
}

/// The pairing check, on points whose subgroups are already known.
fn pairs(
    key: &min_sig::PublicKey,
    domain: Domain,
    message: &[u8],
    signature: &min_sig::Signature,
) -> bool {
    signature.verify(false, message, domain.tag().as_bytes(), &[], key, false)
        == BLST_ERROR::BLST_SUCCESS
}

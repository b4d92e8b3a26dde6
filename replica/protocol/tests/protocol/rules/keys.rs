use crate::harness::*;

const SCHEMES: [Scheme; 2] = [Scheme::Bls, Scheme::Ideal];

#[test]
fn a_key_needs_its_own_proof_of_possession() {
    for scheme in SCHEMES {
        let [a, b] = [0, 1].map(|id| SecretKey::from_seed(scheme, 1, ReplicaId(id)));
        assert!(a.credential().check(scheme).is_some());
        let key = a.credential().key;
        for possession in [b.sign(Domain::Possession, &key.0), a.sign(Domain::Vote, &key.0)] {
            assert!(Credential { key, possession }.check(scheme).is_none());
        }
    }
}

#[test]
fn the_key_at_infinity_is_refused() {
    let (mut key, mut possession) = (PublicKey([0; 96]), Signature([0; 48]));
    (key.0[0], possession.0[0]) = (0xc0, 0xc0);
    assert!(Credential { key, possession }.check(Scheme::Bls).is_none());
}

#[test]
fn a_signature_holds_for_its_own_purpose_only() {
    let domains =
        [Domain::Possession, Domain::Proposal, Domain::Sample, Domain::Coin, Domain::Vote];
    for scheme in SCHEMES {
        let kit = Kit::with_scheme(params(1, 1), scheme);
        for signed in domains {
            let signature = kit.key(0).sign(signed, b"text");
            let holds = |read| kit.genesis.keys.verify(&[ReplicaId(0)], read, b"text", &signature);
            assert_eq!(domains.into_iter().filter(|d| holds(*d)).collect::<Vec<_>>(), [signed]);
        }
    }
}

#[test]
fn the_chain_id_covers_parameters_seed_and_keys() {
    let id = |params, key_seed| {
        Genesis::new(params, KeyTable::from_seed(Scheme::Ideal, key_seed, 4)).chain_id()
    };
    let base = id(params(4, 3), 1);
    assert_eq!(id(params(4, 3), 1), base);
    assert_ne!(id(params(4, 4), 1), base);
    assert_ne!(id(Params { seed: 2, ..params(4, 3) }, 1), base);
    assert_ne!(id(params(4, 3), 2), base);
}

#[test]
fn the_chain_id_is_the_one_that_release_0_1_0_computes() {
    let rules = |q: u32| {
        let [p_sample, p_vote, p_prop] = [1, 2, 3].map(|i| Probability(u64::from(10 * q + i)));
        Rules { q, p_sample, p_vote, p_prop }
    };
    let params = Params {
        seed: 9,
        rules: rules(3),
        changes: vec![(Epoch(11), rules(2))],
        tenure: 13,
        forward_votes: true,
        committee: Some(5),
        ..params(7, 3)
    };
    let other =
        Params { leaders: Leaders::Random, commit_rule: CommitRule::Paper, ..params.clone() };
    let ids = [params, other].map(|params| {
        let keys = KeyTable::from_seed(Scheme::Ideal, 1, 7);
        Genesis::new(params, keys).chain_id().short()
    });
    assert_eq!(ids, ["e1526a2d", "b22d4d15"]);
}

#[test]
fn nothing_signed_for_one_chain_holds_on_another_with_the_same_keys() {
    let (ours, theirs) = (Kit::four(), Kit::new(Params { max_block: 999, ..params(4, 3) }));
    let block = ours.block(ours.root, 1);
    let verifier = ours.verifier();
    assert_eq!(verifier.certificate(&theirs.certificate(block.at)), Err(Rejection::BadAggregate));
    assert_eq!(verifier.votes(&[&theirs.votes(block.at)[0]]), [Err(Rejection::BadCoin)]);
    let foreign = theirs.signer(0).propose(block.proposal().block, None);
    assert_eq!(verifier.proposal(&foreign), Err(Rejection::BadSignature));
}

#[test]
fn no_draw_depends_on_the_block() {
    let kit = Kit::four();
    let [a, b] = [0, 1].map(|extra| kit.rival(kit.root, 1, extra));
    assert_eq!(a.proposal().sample, b.proposal().sample);
    assert_eq!(kit.certificate(a.at).coins, kit.certificate(b.at).coins);
    assert_ne!(kit.signer(0).coin(Epoch(1)), kit.signer(0).coin(Epoch(2)));
}

#[test]
fn a_block_hash_covers_every_field_but_not_the_certificate() {
    let kit = Kit::four();
    let parent = kit.block(kit.root, 1).at;
    let hash = |change: &dyn Fn(&mut Draft)| kit.altered(parent, 2, change).at.hash;
    let base = hash(&|_| {});
    assert_ne!(hash(&|d| d.block.epoch = Epoch(3)), base);
    assert_ne!(hash(&|d| d.block.height = Height(3)), base);
    assert_ne!(hash(&|d| d.block.parent.0[0] ^= 1), base);
    assert_ne!(hash(&|d| d.block.transactions.push(tx("a"))), base);
    assert_ne!(hash(&|d| d.block.extra = 1), base);
    assert_eq!(hash(&|d| d.certificate = None), base);
}

#[test]
fn a_vote_signs_epoch_height_and_hash() {
    let kit = Kit::four();
    let block = kit.block(kit.root, 1).at;
    let signature = kit.votes(block)[0].signature;
    for other in [
        BlockRef { epoch: Epoch(2), ..block },
        BlockRef { height: Height(2), ..block },
        BlockRef { hash: Hash::of(b"other"), ..block },
    ] {
        let moved = Vote { signature, ..kit.votes(other).remove(0) };
        assert_eq!(kit.verifier().votes(&[&moved]), [Err(Rejection::BadSignature)]);
    }
}

//! Each kind of bad certificate, with real BLS, on each way into a replica.

use crate::harness::*;
use blst::min_sig::{AggregateSignature, Signature as Point};

const Q: usize = 3;

fn kit() -> Kit {
    let mut params = params(12, Q as u32);
    params.rules.p_vote = Probability::new(0.6);
    Kit::with_scheme(params, Scheme::Bls)
}

fn add(a: Signature, b: Signature) -> Signature {
    let [a, b] = [a, b].map(|point| Point::uncompress(&point.0).unwrap());
    Signature(AggregateSignature::aggregate(&[&a, &b], false).unwrap().to_signature().compress())
}

fn negated(mut point: Signature) -> Signature {
    point.0[0] ^= 0x20;
    point
}

/// A point whose order divides the cofactor. Only a subgroup check stops a voter from adding it
/// to its proof and tossing again.
fn torsion() -> Signature {
    // Any point of the curve, times the subgroup's order, is one.
    const ORDER: &str = "73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001";
    let with_x = |x| Signature(std::array::from_fn(|i| [0x80, 0, x][i.div_ceil(46)]));
    let point = (1..).map(with_x).find(|point| Point::uncompress(&point.0).is_ok()).unwrap();
    let order = hex::decode(ORDER).unwrap();
    let bits = order.iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1));
    bits.fold(infinity(), |sum, bit| if bit { add(add(sum, sum), point) } else { add(sum, sum) })
}

fn infinity() -> Signature {
    Signature(std::array::from_fn(|i| if i == 0 { 0xc0 } else { 0 }))
}

fn cases(kit: &Kit, block: BlockRef) -> Vec<(&'static str, Certificate, Rejection)> {
    use Rejection::*;
    let votes = kit.votes(block);
    let good = kit.join(&votes[..Q]);
    let changed = |change: &dyn Fn(&mut Certificate)| {
        let mut certificate = good.clone();
        change(&mut certificate);
        certificate
    };
    let wins = |coin: &Signature| kit.genesis.coin_wins(ReplicaId(0), block.epoch, Some(coin));
    let multiples = |point| std::iter::successors(Some(point), move |sum| Some(add(*sum, point)));

    let loser = (0..12).map(|id| kit.signer(id)).find(|s| s.try_vote(block).is_none()).unwrap();
    let mut with_loser = [&votes[1..Q], &[loser.vote(block, loser.coin(block.epoch))]].concat();
    with_loser.sort_by_key(|vote| vote.voter);
    let first = kit.signer(votes[0].voter.0);
    let borrowed = (2..).filter_map(|epoch| first.coin(Epoch(epoch))).find(wins).unwrap();
    let cancelling = multiples(good.signature)
        .map(|error| [add(good.coins[0], error), add(good.coins[1], negated(error))])
        .find(|pair| pair.iter().all(wins))
        .unwrap();
    assert_eq!(add(cancelling[0], cancelling[1]), add(good.coins[0], good.coins[1]));
    let torsion = torsion();
    let tossed_again = multiples(torsion).map(|t| add(good.coins[0], t)).find(wins).unwrap();
    assert!(!Point::uncompress(&tossed_again.0).unwrap().subgroup_check());
    let repeated = kit.join(&[votes[0].clone(), votes[0].clone(), votes[1].clone()]);
    let padded = Certificate { voters: good.voters.clone(), ..repeated.clone() };
    let at_infinity = if wins(&infinity()) { BadCoin } else { LosingCoin };
    vec![
        ("too few voters", kit.join(&votes[..Q - 1]), WrongQuorum),
        ("too many voters", kit.join(&votes[..=Q]), WrongQuorum),
        ("a repeated voter", repeated, WrongQuorum),
        ("a repeated voter under another's name", padded, BadAggregate),
        ("a voter beyond n", changed(&|c| c.voters.0[1] |= 0x80), Malformed),
        ("a longer bitmap", changed(&|c| c.voters.0.push(0)), Malformed),
        ("no coins", changed(&|c| c.coins.clear()), WrongQuorum),
        ("a losing coin", kit.join(&with_loser), LosingCoin),
        ("another epoch's coin", changed(&|c| c.coins[0] = borrowed), BadCoin),
        ("swapped coins", changed(&|c| c.coins.swap(0, 1)), BadCoin),
        ("proofs that cancel", changed(&|c| c.coins[..2].copy_from_slice(&cancelling)), BadCoin),
        ("a coin outside the subgroup", changed(&|c| c.coins[0] = tossed_again), BadCoin),
        ("a sum outside it", changed(&|c| c.signature = add(c.signature, torsion)), BadAggregate),
        ("a coin at infinity", changed(&|c| c.coins[0] = infinity()), at_infinity),
        ("a sum at infinity", changed(&|c| c.signature = infinity()), BadAggregate),
        ("a sum that is no point", changed(&|c| c.signature.0 = [0xff; 48]), BadAggregate),
    ]
}

#[test]
fn each_is_refused_from_gossip_catch_up_and_disk() {
    let kit = kit();
    let block = kit.block(kit.root, 1);
    let rival = kit.certificate(kit.rival(kit.root, 1, 1).at);
    let wanted = kit.certified(kit.block(block.at, 2).at);
    for (name, bad, reason) in cases(&kit, block.at) {
        let bad = Arc::new(bad);
        let alone = Payload::new(Message::Certificate(bad.clone()));
        let paired = Payload::new(Message::Conflict([bad.clone(), rival.clone()]));
        let child = kit.altered(block.at, 2, |draft| draft.certificate = Some(bad));
        let page = Payload::new(Message::Blocks(vec![block.proposal(), child.proposal()]));
        for payload in [&alone, &paired, &child.payload, &page] {
            let mut peer = kit.peer(5);
            peer.read(2, [&block.payload, &wanted]);
            assert_eq!(peer.read(3, [payload]).rejected, [(reason, 1)], "{name}");
            assert_eq!(peer.replica.certified(), kit.root, "{name}");
        }
        for (payload, record, height) in [
            (&alone, Record::Certified(*alone.id()), Height(1)),
            (&child.payload, Record::Accepted(*child.payload.id()), Height(2)),
        ] {
            let (mut disk, id) = (Disk::default(), *payload.id());
            disk.objects
                .borrow_mut()
                .extend([&block.payload, payload].map(|p| (*p.id(), p.clone())));
            disk.append(Round(6), &[Record::Accepted(*block.payload.id()), record]);
            let expected = RestoreError::Invalid { id, height, reason };
            assert_eq!(kit.restore(5, &disk).err(), Some(expected), "{name}");
        }
    }
}

#[test]
fn remembered_results_neither_admit_a_bad_one_nor_condemn_the_good_one() {
    let kit = kit();
    let block = kit.block(kit.root, 1).at;
    let (verifier, cases) = (kit.verifier(), cases(&kit, block));
    for _ in 0..2 {
        for (name, bad, reason) in &cases {
            assert_eq!(verifier.certificate(bad), Err(*reason), "{name}");
        }
        assert_eq!(verifier.certificate(&kit.certificate(block)), Ok(()));
    }
    let warmed = kit.verifier();
    assert!(warmed.votes(&kit.votes(block).iter().collect::<Vec<_>>()).iter().all(Result::is_ok));
    for (name, bad, reason) in &cases {
        assert_eq!(warmed.certificate(bad), Err(*reason), "{name}");
    }
}

#[test]
fn a_leader_finds_two_votes_whose_errors_cancel() {
    let kit = kit();
    let mut votes = kit.votes(kit.block(kit.root, 1).at);
    let error = votes[2].signature;
    votes[0].signature = add(votes[0].signature, error);
    votes[1].signature = add(votes[1].signature, negated(error));
    let verdicts = kit.verifier().votes(&votes[..4].iter().collect::<Vec<_>>());
    let bad = Err(Rejection::BadSignature);
    assert_eq!(verdicts, [bad, bad, Ok(()), Ok(())]);
}

use crate::harness::*;

fn leaders(params: &Params, epochs: u64) -> Vec<u32> {
    (1..=epochs).map(|epoch| params.leader(Epoch(epoch)).0).collect()
}

#[test]
fn probabilities_become_clamped_integer_thresholds() {
    assert_eq!(
        [-1.0, 0.25, 1.45].map(Probability::new),
        [Probability(0), Probability(1 << 30), Probability::ALWAYS]
    );
    assert!(Probability(5).admits(4) && !Probability(5).admits(5));
    assert!(Probability::ALWAYS.admits(u64::MAX) && !Probability(0).admits(0));
}

#[test]
fn a_parameter_out_of_range_is_named() {
    let base = || params(4, 3);
    let change = |epoch| (Epoch(epoch), base().rules);
    for (params, message) in [
        (params(0, 1), "n is 0"),
        (params(4, 5), "q is 5, but must be from 1 to 4"),
        (Params { committee: Some(2), ..base() }, "q is 3, but must be from 1 to 2"),
        (Params { tenure: 0, ..base() }, "tenure is 0"),
        (Params { max_block: u32::MAX, ..base() }, "max_block is"),
        (Params { changes: vec![change(5), change(5)], ..base() }, "the epoch of a change is 5"),
    ] {
        let error = params.validate().unwrap_err().to_string();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn an_epoch_is_three_rounds() {
    let phases = [4, 5, 6].map(|round| (Round(round).epoch().0, Round(round).phase()));
    assert_eq!(phases, [(2, Phase::Propose), (2, Phase::Disseminate), (2, Phase::Vote)]);
    assert_eq!((Epoch(2).first_round(), Epoch(2).last_round()), (Round(4), Round(6)));
}

#[test]
fn round_robin_leaders_take_turns_of_their_tenure() {
    assert_eq!(leaders(&params(3, 3), 5), [0, 1, 2, 0, 1]);
    assert_eq!(leaders(&Params { tenure: 2, ..params(3, 3) }, 7), [0, 0, 1, 1, 2, 2, 0]);
}

#[test]
fn random_leaders_are_even_and_follow_the_seed() {
    let random = Params { leaders: Leaders::Random, ..params(10, 7) };
    let drawn = leaders(&random, 10_000);
    for id in 0..10 {
        assert!((880..1120).contains(&drawn.iter().filter(|leader| **leader == id).count()));
    }
    assert_ne!(leaders(&Params { seed: 2, ..random.clone() }, 20), drawn[..20]);
    let tripled: Vec<_> = drawn[..5].iter().flat_map(|leader| [*leader; 3]).collect();
    assert_eq!(leaders(&Params { tenure: 3, ..random }, 15), tripled);
}

//! What a report claims about safety: which readers were misled, and the odds.

use crate::harness::{run, scenario};
use qscale_chaos::Advice;
use qscale_protocol::{Draws, Hash};

/// Twins on both sides of a split, with crashes, wipes and a heal at drawn times.
fn attack(seed: u64) -> String {
    let mut draws = Draws::new(Hash::of(&seed.to_le_bytes()));
    let leaders = ["random", "round-robin"][draws.below(2) as usize];
    let tenure = 1 + draws.below(4);
    let mut text = format!(
        "n=7 seed={seed} epochs=60 protocol.leaders={leaders} protocol.tenure={tenure} KAPPA; \
         byzantine who=0-2 does=twin; partition groups=0-4/rest until={}",
        20 + draws.below(60)
    );
    for _ in 0..draws.below(3) {
        let (who, from) = (["3", "3-4", "5-6", "6"][draws.below(4) as usize], 10 + draws.below(45));
        let (lasts, wipe) = (1 + draws.below(40), draws.below(4) == 0);
        text += &format!("; crash who={who} wipe={wipe} from={from} for={lasts}");
    }
    text
}

#[test]
fn misled_kappa_is_the_deepest_at_which_a_replay_conflicts() {
    let mut depths = Vec::new();
    for seed in 1..=40 {
        let at =
            |kappa: u32| run(&attack(seed).replace("KAPPA", &format!("protocol.kappa={kappa}")));
        let claimed = at(2).safety.misled_kappa;
        let deepest = claimed.unwrap_or(1);
        for kappa in (2..=32).filter(|kappa| *kappa <= deepest + 3 || kappa % 8 == 0) {
            let safety = at(kappa).safety;
            assert_eq!(safety.misled_kappa, claimed, "seed {seed}, κ={kappa}");
            if kappa >= deepest {
                assert_eq!(safety.violations > 0, kappa == deepest, "seed {seed}, κ={kappa}");
            }
        }
        depths.push(deepest);
    }
    depths.sort_unstable();
    depths.dedup();
    assert!(depths.len() >= 6, "the attacks are too alike: {depths:?}");
}

#[test]
fn safety_is_called_deterministic_only_when_it_is() {
    for (text, f, is_deterministic) in [
        ("n=10; byzantine who=0-2 does=silent", 3, true),
        ("n=10; byzantine who=0-2 does=silent; crash who=9 wipe=true from=5", 4, false),
        ("n=10; crash who=10% wipe=true for=1 every=2", 10, false),
        (
            "n=10 protocol.change.0.from=5 protocol.change.0.q=5 protocol.change.1.from=6 protocol.change.1.q=7",
            1,
            false,
        ),
        ("n=10 protocol.change.0.from=101 protocol.change.0.q=5", 1, true),
        ("n=10 protocol.commit_rule=paper", 1, false),
        ("n=10 protocol.model=synchrony protocol.q=5; partition shape=halves", 1, false),
    ] {
        let odds = Advice::new(&scenario(text)).unwrap().odds;
        assert_eq!((odds.f, odds.violation_log2.is_none()), (f, is_deterministic), "{text}");
        assert_eq!(odds.summary.contains("safety is deterministic"), is_deterministic, "{text}");
    }
}

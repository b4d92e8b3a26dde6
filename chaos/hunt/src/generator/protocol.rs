//! The protocol's options, drawn from the seed for `--vary-protocol`.

use qscale_chaos::weakest_setting;
use qscale_protocol::{Draws, Hasher};
use qscale_scenario::{Change, Leaders, Script};

/// A flaw that the next leader would mend shows only under a leader that stays.
const TENURES: [u64; 9] = [1, 1, 2, 3, 5, 12, 40, 1000, 1000];
const MAX_CHANGES: u64 = 3;

/// The script with other options, and quorums no less safe against `f` faulty replicas.
pub(super) fn vary(base: &Script, f: u32) -> Script {
    let mut draws = Draws::new(Hasher::new("qscale/hunt/protocol").with(&base.seed).finish());
    let mut script = base.clone();
    let protocol = &mut script.protocol;
    protocol.tenure = TENURES[draws.below(TENURES.len() as u64) as usize];
    protocol.leaders = if draws.below(3) == 0 { Leaders::RoundRobin } else { Leaders::Random };
    protocol.forward_votes = draws.below(2) == 0;
    let risk = |script: &Script| weakest_setting(script, f).violation_log2().ok();
    for edit in [add_committee, add_changes] {
        if draws.below(4) == 0 && base.protocol.changes.is_empty() {
            let mut edited = script.clone();
            edit(&mut edited, f, &mut draws);
            if risk(&edited).is_some_and(|ours| Some(ours) <= risk(base)) {
                script = edited;
            }
        }
    }
    script
}

/// One that tolerates `f` faulty members, wherever they fall.
fn add_committee(script: &mut Script, f: u32, draws: &mut Draws) {
    let (n, protocol) = (script.n, &mut script.protocol);
    let fewest = (1..n).find(|size| protocol.model.tolerated(*size) >= f).unwrap_or(n);
    if protocol.committee.is_none() {
        let size = fewest + draws.below((n - fewest + 1).into()) as u32;
        (protocol.committee, protocol.p_vote) = (Some(size), 1.0);
        protocol.q = protocol.model.classical_quorum(size);
    }
}

/// Quorums from the first one up to what the correct voters can still give, and wider samples.
fn add_changes(script: &mut Script, f: u32, draws: &mut Draws) {
    let (n, epochs, protocol) = (script.n, script.epochs.unwrap_or(1), &mut script.protocol);
    let spare_votes = protocol.committee.unwrap_or(n).saturating_sub(f + protocol.q);
    let mut from = 1;
    for _ in 0..=draws.below(MAX_CHANGES) {
        from += 1 + draws.below(epochs / MAX_CHANGES);
        let q = protocol.q + draws.below(u64::from(spare_votes) + 1) as u32;
        let p_vote = match protocol.committee {
            None if q > protocol.q => protocol.model.default_p_vote(n, q),
            _ => protocol.p_vote,
        };
        let mut widen = |share: f64| (share * (1 + draws.below(2)) as f64).min(1.0);
        let (p_sample, p_prop) = (widen(protocol.p_sample), widen(protocol.p_prop));
        protocol.changes.push(Change { from, q, p_sample, p_vote, p_prop });
    }
}

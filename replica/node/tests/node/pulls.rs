//! `Pulls` against scripted sources, on a made-up clock.

use crate::message;
use qscale_node::transport::{Datagram, FRAGMENT_BYTES, Pulls};
use qscale_protocol::{NodeId, Payload, Round};
use std::time::{Duration, Instant};

const WINDOW: u32 = 6;
const FRAGMENTS: usize = 41;

type Fragment = (u32, Vec<u8>);

fn body() -> Payload {
    message((FRAGMENTS - 1) * FRAGMENT_BYTES, 0)
}

fn offered(payload: &Payload, sources: u32) -> Pulls {
    let mut pulls = Pulls::default();
    (0..sources)
        .for_each(|id| pulls.offer(*payload.id(), payload.size() as u32, NodeId(id), Round(1)));
    pulls
}

/// Pulls the body, and returns how many fragments each source was asked for. `answer` may change
/// what a source sends, and gives its delay in milliseconds.
fn pull(sources: u32, mut answer: impl FnMut(u32, &mut Vec<Fragment>) -> u64) -> Vec<usize> {
    let (payload, start) = (body(), Instant::now());
    let (bytes, mut pulls) = (payload.encode(), offered(&payload, sources));
    let mut asked = vec![0; sources as usize];
    let mut coming: Vec<(u64, NodeId, Vec<Fragment>)> = Vec::new();
    for now in 0..600_000 {
        for (_, from, fragments) in coming.extract_if(.., |(due, ..)| *due <= now) {
            for (index, bytes) in fragments {
                if let Some(whole) = pulls.fragment(from, *payload.id(), index, &bytes) {
                    assert_eq!(whole, payload);
                    assert_eq!(pulls.request(Round(1), WINDOW, start, |_, _| {}), None);
                    return asked;
                }
            }
        }
        let next =
            pulls.request(Round(1), WINDOW, start + Duration::from_millis(now), |to, want| {
                let Datagram::Want { first, count, .. } = want else { panic!("{want:?}") };
                let all = (0..).zip(bytes.chunks(FRAGMENT_BYTES)).skip(first as usize);
                let mut fragments =
                    all.take(count as usize).map(|(i, b)| (i, b.to_vec())).collect();
                asked[to.index()] += count as usize;
                coming.push((now + answer(to.0, &mut fragments), to, fragments));
            });
        assert!(next.is_some(), "it gave up");
    }
    panic!("no body after asking for {asked:?}");
}

#[test]
fn a_body_offered_by_many_crosses_once() {
    assert_eq!(pull(4, |_, _| 1), [FRAGMENTS, 0, 0, 0]);
}

#[test]
fn a_liar_is_found_by_the_hash_and_the_next_source_is_asked() {
    let lie = |from, fragments: &mut Vec<Fragment>| {
        fragments[0].1[0] ^= u8::from(from == 0);
        1
    };
    assert_eq!(pull(2, lie), [FRAGMENTS; 2]);
}

#[test]
fn a_source_that_is_or_falls_silent_is_passed_over() {
    for silent_from in [0, 20] {
        let answer = |from, fragments: &mut Vec<Fragment>| {
            fragments.retain(|(index, _)| from == 1 || *index < silent_from);
            1
        };
        assert_eq!(pull(2, answer)[1], FRAGMENTS);
    }
}

#[test]
fn reordered_repeated_and_short_fragments_only_cost_time() {
    let mut requests = 0;
    let asked = pull(1, |_, fragments| {
        requests += 1;
        match requests % 4 {
            0 => fragments.reverse(),
            1 => *fragments = [&fragments[..], fragments].concat(),
            2 => fragments[0].1.truncate(5),
            _ => {}
        }
        1
    });
    assert!((FRAGMENTS + 1..3 * FRAGMENTS).contains(&asked[0]), "{asked:?}");
}

#[test]
fn a_slow_host_still_gets_the_body_through() {
    let total = |delay| pull(4, |_, _| delay).iter().sum::<usize>();
    assert!(total(100) < 3 * FRAGMENTS / 2, "{}", total(100));
    // Slower than the longest wait, so every request is given up before its answer comes.
    assert!(total(1500) < 5 * FRAGMENTS, "{}", total(1500));
}

#[test]
fn the_window_bounds_all_pulls_together() {
    let (mut pulls, now, mut asked) = (Pulls::default(), Instant::now(), 0);
    (0..20).for_each(|i| pulls.offer(*message(1, i).id(), 1 << 20, NodeId(i.into()), Round(1)));
    for _ in 0..3 {
        pulls.request(Round(1), WINDOW, now, |_, want| {
            let Datagram::Want { count, .. } = want else { panic!("{want:?}") };
            asked += count;
        });
    }
    assert_eq!(asked, WINDOW);
}

#[test]
fn only_an_offerer_is_heard_and_a_lie_about_the_size_spoils_nothing() {
    let payload = message(2000, 0);
    let (id, bytes, mut pulls) = (*payload.id(), payload.encode(), offered(&payload, 1));
    pulls.offer(id, 10, NodeId(1), Round(1));
    assert_eq!(pulls.fragment(NodeId(2), id, 0, &bytes), None);
    assert_eq!(pulls.fragment(NodeId(1), id, 0, &bytes[..10]), None);
    assert!(!pulls.is_pulling(id, 10));
    assert_eq!(pulls.fragment(NodeId(0), id, 0, &bytes), Some(payload));
}

#[test]
fn an_offer_waits_for_its_round_and_is_forgotten_later() {
    let mut pulls = offered(&body(), 1);
    let waits = |pulls: &mut Pulls, last| {
        pulls.request(Round(last), WINDOW, Instant::now(), |_, _| {}).is_some()
    };
    assert_eq!([waits(&mut pulls, 0), waits(&mut pulls, 1)], [false, true]);
    pulls.forget_before(Round(2));
    assert!(!waits(&mut pulls, 9));
}

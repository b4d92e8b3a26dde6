//! Each network fault reaches just the links named, and stops when it should.

use crate::harness::{assert_within, scenario};
use qscale_chaos::{Network, Schedule, SharedSchedule};
use qscale_protocol::driver::{Dispatch, Links};
use qscale_protocol::{Envelope, Epoch, NodeId, Payload, ReplicaId, Round};
use std::collections::BTreeSet;

type LinkSet = BTreeSet<(u32, u32)>;

/// Six replicas, of which replica e−1 leads epoch e, and one message of 100 bytes.
struct Bench {
    plan: SharedSchedule,
    router: Network,
    payload: Payload,
}

impl Bench {
    fn new(rest: &str) -> Self {
        let plan = Schedule::new(&scenario(&format!("n=6 protocol.leaders=round-robin {rest}")));
        let plan = plan.shared();
        Self { router: Network::new(plan.clone()), plan, payload: Payload::decode(&[255; 100]) }
    }

    /// Returns what leaves, and what each fault counted.
    fn send(&mut self, epoch: u64, from: u32, to: &[u32]) -> (Vec<Dispatch>, Vec<(u32, u32)>) {
        self.router.enter(Epoch(epoch).first_round());
        let mut sends = to.iter().map(|id| (ReplicaId(*id), self.payload.clone())).collect();
        let (mut dispatches, mut affected) = (Vec::new(), Vec::new());
        self.router.route(NodeId(from), &mut sends, &mut dispatches, &mut affected);
        (dispatches, affected)
    }

    fn lateness(&mut self, epoch: u64, from: u32, to: &[u32]) -> Vec<u32> {
        self.send(epoch, from, to).0.iter().map(|dispatch| dispatch.late).collect()
    }

    /// The links between nodes on which the message does not arrive once, whole and on time.
    fn harmed(&mut self, epoch: u64) -> LinkSet {
        let nodes = self.plan.borrow().nodes().len() as u32;
        let mut harmed = LinkSet::new();
        for from in 0..nodes {
            let (dispatches, _) = self.send(epoch, from, &[0, 1, 2, 3, 4, 5]);
            for to in (0..nodes).filter(|to| *to != from) {
                let arrived: Vec<_> = dispatches.iter().filter(|d| d.to.0 == to).collect();
                if !matches!(arrived[..], [only] if only.late == 0 && only.parcel == self.payload) {
                    harmed.insert((from, to));
                }
            }
        }
        harmed
    }

    /// The round in which a message sent as this epoch begins is read.
    fn read_in(&mut self, epoch: u64, from: u32, to: u32) -> u64 {
        let Dispatch { to, late, parcel: payload } = self.send(epoch, from, &[to]).0.remove(0);
        let (sent, node) = (Epoch(epoch).first_round(), NodeId(from));
        let envelope = Envelope { sent, node, from: ReplicaId(from), late, parcel: payload };
        let is_read = |round: &u64| {
            self.router.enter(Round(*round));
            !self.router.holds_back(&envelope, to)
        };
        (sent.0 + 1..1000).find(is_read).unwrap()
    }
}

fn links(from: &[u32], to: &[u32]) -> LinkSet {
    from.iter().flat_map(|a| to.iter().map(|b| (*a, *b))).filter(|(a, b)| a != b).collect()
}

fn between(a: &[u32], b: &[u32]) -> LinkSet {
    &links(a, b) | &links(b, a)
}

#[test]
fn each_fault_harms_its_links_from_its_start_to_its_end() {
    let named = links(&[0, 1], &[1, 4]);
    let cases = [
        ("drop rate=1 who=0-1 to=1,4", named.clone()),
        ("duplicate rate=1 who=0-1 to=1,4", named.clone()),
        ("corrupt rate=1 who=0-1 to=1,4", named.clone()),
        ("delay by=100ms who=0-1 to=1,4", named.clone()),
        ("bandwidth limit=100 who=0-1 to=1,4", named),
        ("drop rate=1 who=2", links(&[2], &[0, 1, 3, 4, 5])),
        ("partition groups=0-1/rest", between(&[0, 1], &[2, 3, 4, 5])),
        ("partition groups=0-1/3", between(&[0, 1], &[3])),
        ("partition groups=0-1/3 hold=true", between(&[0, 1], &[3])),
        ("partition groups=0/1/2", links(&[0, 1, 2], &[0, 1, 2])),
        ("partition groups=0/1/2 one_way=true", links(&[0], &[1, 2])),
        ("zones groups=0-1/2-3 latency=5ms,250ms/99ms,5ms", links(&[0, 1], &[2, 3])),
    ];
    for (fault, expected) in cases {
        for (gst, until) in [("", "until=5"), ("gst=5", ""), ("gst=5", "until=9")] {
            let mut network = Bench::new(&format!("{gst}; {fault} from=3 {until}"));
            for epoch in 1..10 {
                let expected = if (3..5).contains(&epoch) { &expected } else { &LinkSet::new() };
                assert_eq!(&network.harmed(epoch), expected, "{fault} {gst} in epoch {epoch}");
            }
        }
    }
}

#[test]
fn a_fault_begun_at_gst_outlasts_it() {
    assert_eq!(Bench::new("gst=5; drop rate=1 who=0 to=1 from=5").harmed(50), links(&[0], &[1]));
}

#[test]
fn roles_follow_the_leader_and_outrank_ids() {
    let mut network = Bench::new("; drop rate=1 who=leader to=next-leader");
    for leader in 0..5 {
        assert_eq!(network.harmed(u64::from(leader) + 1), links(&[leader], &[leader + 1]));
    }
    let mut network = Bench::new("; partition groups=0-2/leader");
    assert_eq!(network.harmed(2), between(&[1], &[0, 2]));
    assert_eq!(network.harmed(5), between(&[4], &[0, 1, 2]));
}

#[test]
fn byzantine_means_those_who_have_turned() {
    let mut network =
        Bench::new("; byzantine who=4 does=forge from=3; drop rate=1 who=byzantine to=0");
    assert_eq!((network.harmed(2), network.harmed(3)), (LinkSet::new(), links(&[4], &[0])));
}

#[test]
fn an_id_is_a_twins_first_copy() {
    let harmed = |fault| Bench::new(&format!("; byzantine who=1 does=twin; {fault}")).harmed(1);
    assert_eq!(harmed("partition groups=0-2/rest"), between(&[0, 1, 2], &[3, 4, 5, 6]));
    assert_eq!(harmed("drop rate=1 who=0 to=1"), links(&[0], &[1]));
    assert_eq!(harmed("drop rate=1 who=0 to=twins"), links(&[0], &[6]));
    assert_eq!(harmed("drop rate=1 who=0"), links(&[0], &[1, 2, 3, 4, 5, 6]));
}

#[test]
fn shares_have_their_size_and_do_not_overlap() {
    let drawn = |seed| {
        let plan = Schedule::new(&scenario(&format!(
            "n=100 seed={seed}; byzantine who=40% does=silent; byzantine who=0-9 does=forge; \
             byzantine who=50% does=flood"
        )));
        assert_eq!(plan.roles.iter().map(|role| role.who.len()).collect::<Vec<_>>(), [40, 10, 50]);
        assert_eq!(plan.faulty(Round(1)).len(), 100);
        plan.roles[0].who.iter().collect::<Vec<_>>()
    };
    assert_ne!(drawn(1), drawn(2));
}

#[test]
fn a_rate_is_that_share_of_messages_and_each_is_counted() {
    for kind in ["drop", "duplicate", "corrupt"] {
        let mut network = Bench::new(&format!("; {kind} rate=30%"));
        let (dispatches, affected) = network.send(1, 0, &[1; 2000]);
        let whole = dispatches.iter().filter(|dispatch| dispatch.parcel == network.payload).count();
        assert_within(whole.abs_diff(2000), 540..=660);
        assert_eq!(affected, [(0, whole.abs_diff(2000) as u32)]);
    }
}

#[test]
fn a_delay_is_rounded_down_and_ends_with_its_fault() {
    let late = Bench::new("; delay by=50ms..399ms").lateness(1, 0, &[1; 200]);
    assert_eq!(BTreeSet::from_iter(late), [0, 1, 2, 3].into());
    assert_eq!(Bench::new("; delay by=250ms").read_in(1, 0, 1), 4);
    assert_eq!(Bench::new("; delay by=1h until=5").read_in(1, 0, 1), 13);
    assert_eq!(Bench::new("gst=5; delay by=1h").read_in(1, 0, 1), 13);
    assert_eq!(Bench::new("; delay by=1h until=5; delay by=1h from=2").read_in(1, 0, 1), 13);
}

#[test]
fn a_held_message_is_read_at_the_heal() {
    assert_eq!(Bench::new("; partition groups=0/rest hold=true until=7").read_in(2, 0, 1), 19);
    let mut network = Bench::new("gst=7; partition groups=leader/rest hold=true");
    assert_eq!(network.read_in(1, 0, 3), 19);
}

#[test]
fn bandwidth_queues_each_sender_by_itself() {
    let mut network = Bench::new("; bandwidth limit=2000");
    assert_eq!(network.lateness(1, 0, &[1, 2, 3, 4, 5, 1, 2, 3]), [0, 1, 1, 2, 2, 3, 3, 4]);
    assert_eq!(network.lateness(1, 1, &[0]), [0]);
    assert_eq!(network.lateness(2, 0, &[1]), [1]);
    assert_eq!(network.lateness(3, 0, &[1]), [0]);
}

#[test]
fn faults_combine() {
    let mut network = Bench::new(
        "; delay by=60ms; zones groups=0/1 latency=0ms,160ms/0ms,0ms; duplicate rate=1 to=1; \
         partition groups=0/2",
    );
    let (dispatches, affected) = network.send(1, 0, &[1, 2, 3]);
    let fates: Vec<_> = dispatches.iter().map(|dispatch| (dispatch.to.0, dispatch.late)).collect();
    assert_eq!(fates, [(1, 2), (1, 2), (3, 0)]);
    assert_eq!(BTreeSet::from_iter(affected), [(0, 1), (1, 1), (2, 1), (3, 1)].into());
}

#[test]
fn nothing_is_sent_to_a_stopped_node_and_that_is_no_loss() {
    let mut network = Bench::new("; crash who=1 until=3; pause who=2 until=3; drop rate=1 to=1");
    let (dispatches, affected) = network.send(1, 0, &[1, 2, 3]);
    assert_eq!((dispatches.len(), dispatches[0].to, affected), (1, NodeId(3), vec![]));
}

//! Datagrams, fragments and messages into a replica, whose records must then restore it.

use super::chain::{CHAIN, Chain, N};
use super::{step, steps};
use qscale_node::transport::{Datagram, FRAGMENT_BYTES, Pulls, Stamp};
use qscale_protocol::driver::{Correct, Direct, Driver, Ready, travels_inline};
use qscale_protocol::{
    Batch, Certificate, Entry, Envelope, Fetch, Height, Message, NodeId, Payload, Proposal,
    ReplicaId, Round, SharedObjects,
};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The kinds of step. The rest of a step's first byte is its sender.
const PLAY: u8 = 0;
const DATAGRAM: u8 = 1;
const MESSAGE: u8 = 2;
/// A message with its signatures made good, so that edits get past them.
const SIGNED: u8 = 3;
const KINDS: u8 = 4;

pub fn run(input: &[u8]) -> bool {
    CHAIN.with(|chain| {
        let (id, objects) = (ReplicaId(0), SharedObjects::default());
        let mut driver = Driver::new(id.node(), chain.replica(id, &objects), Box::new(Correct));
        let mut restored = chain.replica(id, &objects);
        let (mut round, mut now) = (Round(0), Instant::now());
        let (mut pulls, mut inbox, mut ready) = (Pulls::default(), Vec::new(), Ready::default());
        for (kind, bytes) in steps(input) {
            let from = ReplicaId(u32::from(kind / KINDS) % N);
            let payload = match kind % KINDS {
                DATAGRAM => receive(chain, &mut pulls, from.node(), round, bytes),
                MESSAGE => Some(Payload::decode(bytes)),
                SIGNED => borsh::from_slice(bytes).ok().map(|message| sign(chain, message)),
                _ => {
                    round = round.plus(1 + bytes.first().copied().map_or(0, u64::from));
                    now += Duration::from_millis(30);
                    pulls.request(round, 4, now, |_, _| {});
                    pulls.forget_before(round.minus(6));
                    driver.play(round, &mut inbox, &[], &mut Direct, &mut ready);
                    let records = std::mem::take(&mut ready.records);
                    restored.restore(&Entry { round, records }).expect("its own records");
                    None
                }
            };
            if let Some(payload) = payload {
                assert_eq!(Payload::decode(&payload.encode()), payload, "a second encoding");
                inbox.push(Envelope {
                    sent: round,
                    node: from.node(),
                    from,
                    late: 0,
                    parcel: payload,
                });
            }
        }
        assert_eq!(restored.certified(), driver.status().certified);
        restored.committed().height > Height(0)
    })
}

fn receive(
    chain: &Chain,
    pulls: &mut Pulls,
    from: NodeId,
    round: Round,
    bytes: &[u8],
) -> Option<Payload> {
    let datagram = Datagram::decode(bytes)?;
    assert_eq!(encoded(datagram), bytes, "a second encoding");
    let sizes = 1..=chain.genesis.params.max_message();
    match datagram {
        Datagram::Inline(_, bytes) => Some(Payload::decode(bytes)),
        Datagram::Offer { id, size, .. } if sizes.contains(&(size as usize)) => {
            pulls.offer(id, size, from, round);
            None
        }
        Datagram::Fragment { id, index, bytes } => {
            pulls.fragment(from, id, index, bytes).inspect(|whole| assert_eq!(*whole.id(), id))
        }
        _ => None,
    }
}

fn sign(chain: &Chain, message: Message) -> Payload {
    let signer = |id: ReplicaId| &chain.signers[(id.0 % N) as usize];
    let certify = |certificate: Arc<Certificate>| {
        let mut signed = Certificate::clone(&certificate);
        let voters = certificate.voters.iter().take(N as usize);
        let votes: Vec<_> = voters.filter_map(|id| signer(id).try_vote(signed.block)).collect();
        let shares: Vec<_> = votes.iter().map(|vote| vote.signature).collect();
        signed.signature = chain.genesis.keys.aggregate(&shares).expect("ideal shares add up");
        signed.coins = votes.iter().filter_map(|vote| vote.coin).collect();
        Arc::new(signed)
    };
    let propose = |Proposal { block, certificate, .. }| {
        let leader = signer(chain.genesis.params.leader(block.epoch));
        leader.propose(block, certificate.map(certify)).proposal().expect("a proposal").clone()
    };
    Payload::new(match message {
        Message::Proposal(proposal) => Message::Proposal(propose(proposal)),
        Message::Vote(vote) => {
            Message::Vote(signer(vote.voter).try_vote(vote.block).unwrap_or(vote))
        }
        Message::Certificate(certificate) => Message::Certificate(certify(certificate)),
        Message::Conflict(pair) => Message::Conflict(pair.map(certify)),
        Message::Blocks(page) => Message::Blocks(page.into_iter().map(propose).collect()),
        Message::Transactions(batch) => {
            Message::Transactions(Batch::new(batch.keep, batch.transactions))
        }
        Message::Fetch(_) => message,
    })
}

pub fn encoded(datagram: Datagram) -> Vec<u8> {
    let mut bytes = Vec::new();
    datagram.encode(&mut bytes);
    bytes
}

pub fn datagrams(payload: &Payload) -> Vec<Vec<u8>> {
    let (stamp, bytes) = (Stamp { round: Round(1), sequence: 0, late: 0 }, payload.encode());
    if travels_inline(payload) {
        return vec![encoded(Datagram::Inline(stamp, &bytes))];
    }
    let id = *payload.id();
    let offer = Datagram::Offer { stamp, id, size: bytes.len() as u32, kind: payload.kind() };
    let fragments = bytes.chunks(FRAGMENT_BYTES).zip(0..);
    let fragments = fragments.map(|(bytes, index)| Datagram::Fragment { id, index, bytes });
    [offer].into_iter().chain(fragments).map(encoded).collect()
}

/// One of each message that a calm chain never sends.
fn rare_messages(chain: &Chain) -> Vec<Payload> {
    let mut page: Vec<_> =
        chain.objects.borrow().values().filter_map(Payload::proposal).cloned().collect();
    page.sort_by_key(|proposal| proposal.block.height);
    page.truncate(2);
    let certificate = page[1].certificate.clone().expect("it is no child of genesis");
    let mut rival = Certificate::clone(&certificate);
    rival.block.hash.0[0] ^= 1;
    let fetch = Fetch { want: certificate.block, have: vec![chain.genesis.block()] };
    let conflict = Message::Conflict([certificate, rival.into()]);
    [Message::Fetch(fetch), conflict, Message::Blocks(page)].map(Payload::new).into()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |chain: &Chain, kind: u8| {
        let send = |from: ReplicaId, payload: &Payload| {
            let parts = if kind == DATAGRAM { datagrams(payload) } else { vec![payload.encode()] };
            parts
                .iter()
                .flat_map(|part| step(kind + KINDS * from.0 as u8, part))
                .collect::<Vec<_>>()
        };
        let (mut input, mut sent) = (Vec::new(), Vec::new());
        for inbox in &chain.inboxes {
            for Envelope { from, parcel: payload, .. } in inbox {
                if !sent.contains(&payload) {
                    sent.push(payload);
                    input.extend(send(*from, payload));
                }
            }
            input.extend(step(PLAY, &[]));
        }
        input.extend(rare_messages(chain).iter().flat_map(|payload| send(ReplicaId(1), payload)));
        if kind == DATAGRAM {
            input.extend(send(ReplicaId(2), &Payload::decode(&[0; FRAGMENT_BYTES + 1])));
        }
        [input, step(PLAY, &[0])].concat()
    };
    CHAIN.with(|chain| [DATAGRAM, MESSAGE, SIGNED].map(|kind| seed(chain, kind)).into())
}

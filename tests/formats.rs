//! The test vectors of docs/formats.md are what the code produces.

use qscale_node::Layout;
use qscale_node::store::{Store, StoreConfig};
use qscale_node::transport::{Datagram, Endpoint, RunSecret, Seal, Socket, Stamp};
use qscale_protocol::crypto::{Domain, KeyTable, LocalCache, Scheme, SecretKey};
use qscale_protocol::*;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::{rc::Rc, sync::Arc};

const PAGE: &str = include_str!("../docs/formats.md");

fn key(id: u32) -> SecretKey {
    SecretKey::from_seed(Scheme::Bls, 1, ReplicaId(id))
}

fn genesis() -> Arc<Genesis> {
    let params = Params { leaders: Leaders::Random, ..Params::deterministic(4) };
    Arc::new(Genesis::new(params, KeyTable::from_seed(Scheme::Bls, 1, 4)))
}

/// Replica 0's log, after one entry.
fn log(genesis: Arc<Genesis>, entry: &Entry) -> Vec<u8> {
    let root = tempfile::tempdir().unwrap();
    let layout = Layout { root: root.path().into(), share: true };
    let (node, id, cache) = (NodeId(0), ReplicaId(0), Rc::new(LocalCache::default()));
    let config =
        StoreConfig { genesis, node, id, key: key(0), kappa: 5, memo: cache, fsync: false };
    Store::open(&layout, config, || ()).unwrap().0.commit(entry).unwrap();
    std::fs::read(layout.log(node)).unwrap()
}

/// What node 1, in its life 2, first sends node 0, in its life 3.
fn sealed(secret: RunSecret, datagram: &Datagram) -> Vec<u8> {
    let at = |port| SocketAddrV4::new(Ipv4Addr::LOCALHOST, port);
    let receiver = UdpSocket::bind(at(0)).unwrap();
    let seal = Seal::for_run(secret, NodeId(1), 2);
    let mut sender = Socket::bind_sealed(at(0), 4096, seal).unwrap();
    let address = at(receiver.local_addr().unwrap().port());
    sender.set_endpoints(&[Endpoint { address, life: 3 }]);
    let mut bytes = vec![0; sender.send(NodeId(0), datagram)];
    receiver.recv(&mut bytes).unwrap();
    bytes
}

fn vectors() -> Vec<(&'static str, Vec<u8>)> {
    let genesis = genesis();
    let (chain, epoch, hello) = (genesis.chain_id(), Epoch(1), Transaction::new("hello".into()));
    let signer = |id: u32| Signer::new(genesis.clone(), ReplicaId(id), key(id));
    let transactions = vec![hello.clone()];
    let block = Block { epoch, height: Height(1), parent: chain, transactions, extra: 0 };
    let reference = block.reference(chain);
    let proposal = signer(genesis.params.leader(epoch).0).propose(block, None);
    let votes = [0, 1, 3].map(|id| signer(id).try_vote(reference).unwrap());
    let certificate = Certificate {
        block: reference,
        voters: Voters::new(4, votes.iter().map(|vote| vote.voter)),
        signature: genesis.keys.aggregate(&votes.each_ref().map(|vote| vote.signature)).unwrap(),
        coins: votes.iter().flat_map(|vote| vote.coin).collect(),
    };
    let verifier = Verifier::new(genesis.clone(), Rc::new(LocalCache::default()));
    assert_eq!(verifier.certificate(&certificate).and(verifier.proposal(&proposal)), Ok(()));
    let (stamp, mut offer) = (Stamp { round: Round(1), sequence: 0, late: 0 }, Vec::new());
    let (id, size) = (*proposal.id(), proposal.size() as u32);
    let datagram = Datagram::Offer { stamp, id, size, kind: proposal.kind() };
    datagram.encode(&mut offer);
    let pair_key = |own, peer| key(own).pair_key(&genesis, ReplicaId(peer)).unwrap();
    assert_eq!(pair_key(0, 1), pair_key(1, 0));
    let records = vec![Record::Acknowledged(hello.clone()), Record::Accepted(id)];
    vec![
        ("secret_key_0", key(0).to_bytes().into()),
        ("public_key_0", key(0).credential().key.0.into()),
        ("possession_0", key(0).credential().possession.0.into()),
        ("params", borsh::to_vec(&genesis.params).unwrap()),
        ("chain_id", chain.0.into()),
        ("leaders_1_to_8", (1..=8).map(|e| genesis.params.leader(Epoch(e)).0 as u8).collect()),
        ("transaction_id", hello.id().0.into()),
        ("block_hash", reference.hash.0.into()),
        ("proposal_input", proposal.proposal().unwrap().signed_bytes(chain)),
        ("proposal_message", proposal.encode()),
        ("coin_input", genesis.vrf_input(Domain::Coin, epoch).into()),
        ("coin_proof_0", votes[0].coin.unwrap().0.into()),
        ("coin_output_0", votes[0].coin.unwrap().output().0.into()),
        ("vote_input", genesis.vote_input(&reference)),
        ("vote_message_0", Payload::new(Message::Vote(votes[0].clone())).encode()),
        ("certificate_message", Payload::new(Message::Certificate(certificate.into())).encode()),
        ("offer_datagram", offer),
        ("pair_key_0_1", pair_key(0, 1).0.into()),
        ("sealed_datagram", sealed(RunSecret([7; 32]), &datagram)),
        ("log_0", log(genesis.clone(), &Entry { round: Round(2), records })),
    ]
}

#[test]
fn the_page_has_the_vectors_and_tags_of_the_code() {
    let mut expected = String::new();
    for (name, bytes) in vectors() {
        let lines: Vec<_> = bytes.chunks(32).map(hex::encode).collect();
        expected += &format!("{name:20}{}\n", lines.join(&format!("\n{:20}", "")));
    }
    assert!(PAGE.contains(&format!("```text\n{expected}```")), "the vectors are:\n{expected}");
    use Domain::*;
    for domain in [Possession, Proposal, Sample, Coin, Vote] {
        assert!(PAGE.contains(&format!("| {} | `{}` |", domain as u8, domain.tag())), "{domain:?}");
    }
}

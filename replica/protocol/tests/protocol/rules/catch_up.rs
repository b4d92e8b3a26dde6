use crate::harness::*;
use crate::net::Net;

fn holding(kit: &Kit, id: u32, chains: &[&[Made]]) -> Peer {
    let mut peer = kit.peer(id);
    let all = chains.concat();
    assert_eq!(peer.read(all.last().unwrap().at.epoch.0, payloads(&all)).rejected, []);
    peer
}

/// Shows `behind` the server's highest proposal, and has the server answer for everyone. Returns
/// the length of each page, once `behind` has the server's lock.
fn catch_up(behind: &mut Peer, server: &mut Peer) -> Vec<usize> {
    let start = server.replica.round().0;
    let mut inbox = spread([&server.replica.highest_proposal().unwrap().1]);
    let mut pages = Vec::new();
    for round in start..start + 200 {
        let out = behind.listen(round, &std::mem::take(&mut inbox));
        if behind.replica.certified() == server.replica.certified() {
            return pages;
        }
        for (to, fetch) in out.sends.iter().filter(|(_, payload)| payload.kind() == Kind::Fetch) {
            let answer = server.listen(round, &[envelope(round, 3, fetch)]);
            let page = answer.first(Kind::Blocks);
            assert!(page.size() <= server.replica.genesis().params.max_message());
            let Some(Message::Blocks(blocks)) = page.message() else { unreachable!() };
            pages.push(blocks.len());
            inbox.push(envelope(round, to.0, page));
        }
    }
    panic!("still behind after pages of {pages:?}");
}

#[test]
fn missing_ancestors_come_in_pages_and_then_the_orphan_is_accepted() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, 1..=150);
    let mut behind = holding(&kit, 3, &[&chain[..9]]);
    assert_eq!(catch_up(&mut behind, &mut holding(&kit, 0, &[&chain])), [64, 64, 12]);
    assert_eq!(behind.replica.highest_proposal().unwrap().0, chain[149].at);
    assert_eq!(behind.tip(5), chain[144].at);
}

#[test]
fn a_page_of_full_blocks_fits_in_a_message() {
    let kit = Kit::new(Params { max_block: 100_000, ..params(4, 3) });
    let mut chain: Vec<Made> = vec![];
    for epoch in 1..=11 {
        let parent = chain.last().map_or(kit.root, |made| made.at);
        chain.push(kit.carrying(parent, epoch, &[&format!("{epoch:04}").repeat(24_999)]));
    }
    assert_eq!(catch_up(&mut kit.peer(3), &mut holding(&kit, 0, &[&chain])), [4, 4, 2]);
}

#[test]
fn the_sender_is_asked_first_and_then_others() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, [1, 2]);
    let mut peer = kit.peer(3);
    assert_eq!(peer.listen(6, &[envelope(5, 2, &chain[1].payload)]).receivers(Kind::Fetch), [2]);
    let asked: Vec<_> = (7..=66).flat_map(|r| peer.listen(r, &[]).receivers(Kind::Fetch)).collect();
    assert_eq!(asked.len(), 20);
    assert_eq!([0, 1, 2, 3].map(|id| asked.contains(&id)), [true, true, true, false]);
}

#[test]
fn a_page_that_nobody_asked_for_is_not_read() {
    let kit = Kit::four();
    let page = Payload::new(Message::Blocks(vec![kit.block(kit.root, 1).proposal()]));
    let out = kit.peer(3).read(1, [&page]);
    assert_eq!((out.accepted(), out.rejected), (vec![], vec![(Rejection::Unsolicited, 1)]));
}

#[test]
fn a_replica_serves_a_bounded_number_of_pages_per_round() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, [1, 2]);
    let fetch = Payload::new(Message::Fetch(Fetch { want: chain[0].at, have: vec![] }));
    let out = holding(&kit, 3, &[&chain]).read(3, [&fetch; 10]);
    assert_eq!(out.receivers(Kind::Blocks).len(), 4);
    assert_eq!(out.rejected, [(Rejection::OverQuota, 6)]);
}

#[test]
fn a_fork_of_any_depth_is_crossed() {
    let kit = Kit::four();
    // Gaps between the epochs keep both sides from committing.
    let common = kit.chain(kit.root, 1..=300);
    for depth in [1, 40, 70, 130, 260] {
        let ours = kit.chain(common[299].at, (302..).step_by(2).take(depth));
        let theirs = kit.chain(common[299].at, (1001..).step_by(2).take(depth + 2));
        let mut behind = holding(&kit, 3, &[&common, &ours]);
        catch_up(&mut behind, &mut holding(&kit, 0, &[&common, &theirs]));
        let verifier = kit.verifier();
        for made in common.iter().chain(&theirs[..=depth]) {
            let certificate = behind.replica.certificate_at(made.at.height).unwrap();
            assert_eq!((certificate.block, verifier.certificate(&certificate)), (made.at, Ok(())));
        }
        behind.restart();
        assert_eq!(behind.replica.certified(), theirs[depth].at);
    }
}

#[test]
fn certificates_for_hidden_blocks_do_not_starve_a_real_fetch() {
    let kit = Kit::four();
    let hidden: Vec<_> = (1..200).map(|i| kit.certified(kit.rival(kit.root, 1, i).at)).collect();
    let mut behind = kit.peer(3);
    behind.read(1, &hidden);
    let chain = kit.chain(kit.root, 1..=5);
    catch_up(&mut behind, &mut holding(&kit, 0, &[&chain]));
}

#[test]
fn a_replica_that_missed_a_thousand_epochs_votes_again() {
    let mut net = Net::new(&Kit::new(Params { leaders: Leaders::Random, ..params(4, 3) }));
    net.calm(5);
    net.without(3, 1005);
    assert!(net.replica(0).committed().height > Height(500) && net.lowest_commit() < 5);
    net.calm(1020);
    assert_eq!(net.replica(3).committed(), net.replica(0).committed());
    assert!(matches!(net.members[3].events.last(), Some(Event::Ballot(Ballot::Voted(_)))));
}

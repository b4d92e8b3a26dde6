//! The stepped clock: the conductor says when a round begins, and what must have arrived by then.
//!
//! A node sleeps on its control channel alone, so datagrams do not wake it. One that lacks a
//! datagram or a body has the conductor wake the sender.

use crate::Error;
use crate::control::{Command, Notice};
use crate::supervised::Session;
use crate::transport::{Timing, patience};
use qscale_protocol::{NodeId, Round};
use std::collections::BTreeSet;
use std::time::Instant;

impl Session<'_> {
    pub fn run_stepped(mut self) -> Result<(), Error> {
        let mut played = Box::default();
        let mut timing = Timing::Stepped(Round(0));
        let mut serving = false;
        loop {
            match self.next_command()? {
                Some(Command::Play { round, senders }) => {
                    serving = false;
                    self.settle(round.previous(), &senders)?;
                    self.node.play(round, &mut played)?;
                    played = self.report(played)?;
                    timing = Timing::Stepped(round);
                }
                Some(Command::Settle { round, senders }) => {
                    serving = false;
                    self.settle(round.previous(), &senders)?;
                    self.channel.notify(&Notice::Settled)?;
                }
                Some(Command::Serve) => serving = true,
                Some(Command::KeepTime(clock)) => return self.run_on_wall(clock),
                Some(other) => self.obey(other)?,
                None if serving && !self.node.wait(Some(self.channel.fd()), None) => {
                    self.node.read_socket(timing);
                }
                None => self.channel.sleep_and_fill()?,
            }
        }
    }

    /// Returns once it holds all that `senders` sent it in `round`, bodies included. If that never
    /// happens, the conductor's time limit ends the run.
    fn settle(&mut self, round: Round, senders: &[NodeId]) -> Result<(), Error> {
        let mut woken = BTreeSet::new();
        let mut asked = Vec::new();
        let mut retry_at = None;
        let mut overdue_at: Option<Instant> = None;
        let mut failures = 0;
        loop {
            self.node.read_socket(Timing::Stepped(round));
            let transport = &mut self.node.transport;
            let missing = transport.missing(round, senders);
            if overdue_at.is_some_and(|at| at <= Instant::now()) {
                // A sender that was woken before its own round began has gone back to sleep.
                woken.clear();
            }
            let mut need = Vec::new();
            let mut wake = |node| need.extend(woken.insert(node).then_some(node));
            let answered = asked.iter().all(|datagram| missing.binary_search(datagram).is_err());
            if missing.is_empty() {
                retry_at = None;
            } else if answered || retry_at <= Some(Instant::now()) {
                failures = if answered { 0 } else { failures + 1 };
                asked = transport.ask_again(round, &missing).to_vec();
                asked.iter().for_each(|(sender, _)| wake(*sender));
                retry_at = Some(Instant::now() + patience(failures));
            }
            let pull_at = transport.pull(round, wake);
            let Some(deadline) = retry_at.into_iter().chain(pull_at).min() else { return Ok(()) };
            overdue_at = Some(deadline);
            if !need.is_empty() {
                self.channel.notify(&Notice::Need(need))?;
            }
            let limit = deadline.saturating_duration_since(Instant::now());
            if self.node.wait(Some(self.channel.fd()), Some(limit)) {
                // Commands wait for the round's end, but a hang-up must not.
                self.channel.fill()?;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::{self, Decoder, Launch};
    use crate::store::Objects;
    use crate::transport::{Socket, Transport};
    use crate::{Layout, supervised::attend};
    use qscale_protocol::crypto::{KeyTable, Scheme, SecretKey};
    use qscale_protocol::driver::{Direct, Dispatch, RoundReport};
    use qscale_protocol::{Params, Payload, Rejection, ReplicaId};
    use std::net::{Ipv4Addr, SocketAddrV4};
    use std::{fs, io::Write, os::unix::net::UnixStream, thread, time::Duration};

    const PEER: NodeId = NodeId(1);

    /// Node 0 on a thread. The test is its conductor and its one peer.
    struct Rig {
        node: thread::JoinHandle<Result<(), Error>>,
        stream: UnixStream,
        decoder: Decoder,
        peer: Transport,
        dir: tempfile::TempDir,
    }

    fn launch() -> Launch {
        let (id, scheme, params) = (ReplicaId(0), Scheme::Ideal, Params::deterministic(2));
        let secret = SecretKey::from_seed(scheme, 1, id).to_bytes();
        let (kappa, share, fsync, socket_buffer) = (2, false, false, 212_992);
        Launch { node: id.node(), id, params, scheme, secret, kappa, share, fsync, socket_buffer }
    }

    impl Rig {
        /// Returns when the node has played round 1, in which it proposes.
        fn start() -> Self {
            let dir = tempfile::tempdir().unwrap();
            let layout = Layout { root: dir.path().into(), share: false };
            fs::create_dir(layout.scratch()).and(fs::create_dir(layout.journals())).unwrap();
            fs::write(layout.key_table(), KeyTable::from_seed(Scheme::Ideal, 1, 2).as_bytes())
                .unwrap();
            let (stream, theirs) = UnixStream::pair().unwrap();
            // Only so that a broken node fails the test instead of hanging it.
            stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
            let node = thread::spawn(|| attend(theirs, layout.root, |_| Box::new(Direct)));
            let at = |port| SocketAddrV4::new(Ipv4Addr::LOCALHOST, port);
            let peer = Transport::new(Socket::bind(at(0), 212_992).unwrap(), 1 << 20, false);
            let mut rig = Self { node, stream, decoder: Decoder::default(), peer, dir };
            rig.tell(Command::Launch(Box::new(launch())));
            let Notice::Ready { port, .. } = rig.hear() else { panic!("the node did not start") };
            let ports = [port, rig.peer.socket().port()];
            rig.peer.socket().set_peers(ports.map(at).to_vec());
            rig.tell(Command::Peers(ports.to_vec()));
            rig.tell(Command::Play { round: Round(1), senders: vec![] });
            assert!(matches!(rig.hear(), Notice::Played(played) if played.receivers == [PEER]));
            rig
        }

        fn tell(&mut self, command: Command) {
            let mut frame = Vec::new();
            control::encode(&command, &mut frame);
            self.stream.write_all(&frame).unwrap();
        }

        fn hear(&mut self) -> Notice {
            loop {
                match self.decoder.take().unwrap() {
                    Some(notice) => return notice,
                    None => assert_ne!(self.decoder.fill(&self.stream).unwrap().0, 0),
                }
            }
        }

        fn read_peer(&mut self) {
            let objects = Objects::new(self.dir.path().into(), self.dir.path().into(), false);
            self.peer.read(Timing::Stepped(Round(1)), &objects);
        }

        fn hang_up(self) {
            drop(self.stream);
            self.node.join().unwrap().unwrap();
        }
    }

    #[test]
    fn a_round_waits_for_a_body_from_a_sender_that_slept_through_the_first_call() {
        let mut rig = Rig::start();
        let offer = Dispatch { to: NodeId(0), late: 0, parcel: Payload::decode(&[9; 5000]) };
        rig.peer.send(&mut vec![offer], &mut RoundReport { round: Round(1), ..Default::default() });
        rig.tell(Command::Play { round: Round(2), senders: vec![PEER] });
        assert!(matches!(rig.hear(), Notice::Need(nodes) if nodes == [PEER]));
        let played = loop {
            match rig.hear() {
                Notice::Need(_) => rig.read_peer(),
                Notice::Played(played) => break played,
                other => panic!("{other:?}"),
            }
        };
        assert_eq!(played.report.rejected, [(Rejection::Malformed, 1)]);
        rig.hang_up();
    }

    #[test]
    fn a_node_that_has_played_serves_its_bodies_when_told() {
        let mut rig = Rig::start();
        rig.tell(Command::Serve);
        let (start, mut inbox) = (Instant::now(), Vec::new());
        while inbox.is_empty() && start.elapsed() < Duration::from_secs(60) {
            rig.read_peer();
            rig.peer.pull(Round(1), drop);
            rig.peer.take_inbox(Round(2), &Direct, &mut inbox);
        }
        assert_eq!(inbox[0].parcel.proposal().unwrap().block.height.0, 1);
        rig.hang_up();
    }

    #[test]
    fn a_node_that_waits_in_vain_ends_with_its_conductor() {
        let mut rig = Rig::start();
        rig.tell(Command::Settle { round: Round(2), senders: vec![PEER] });
        assert!(matches!(rig.hear(), Notice::Need(nodes) if nodes == [PEER]));
        rig.hang_up();
    }
}

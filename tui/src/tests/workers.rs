use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use super::fixtures::calm;
use crate::app::{Request, Update};
use crate::workers::Workers;
use crate::{BlockDetail, Control, Gone, ReplicaDetail, Snapshot, Testnet};

/// A paused testnet: a command returns only after a resume. It ends when asked for κ = 9.
#[derive(Clone)]
struct Paused(Arc<Barrier>);

impl Testnet for Paused {
    fn snapshot(&mut self, kappa: Option<u8>) -> Result<Snapshot, Gone> {
        match kappa.unwrap_or(5) {
            9 => Err(Gone),
            view_kappa => Ok(Snapshot { view_kappa, ..calm(4, 10) }),
        }
    }

    fn inspect_replica(&mut self, _: u32) -> Result<ReplicaDetail, String> {
        Err("paused".into())
    }

    fn inspect_block(&mut self, _: &str) -> Result<BlockDetail, String> {
        Err("paused".into())
    }

    fn send(&mut self, _: Control) -> Result<String, String> {
        self.0.wait();
        Ok("done".into())
    }
}

fn start() -> (Workers, Receiver<Update>) {
    let (sender, updates) = mpsc::sync_channel(1);
    (Workers::start(&Paused(Arc::new(Barrier::new(2))), None, &sender).unwrap(), updates)
}

fn comes(updates: &Receiver<Update>, wanted: impl Fn(Update) -> bool) -> bool {
    (0..40).map_while(|_| updates.recv_timeout(Duration::from_secs(30)).ok()).any(wanted)
}

#[test]
fn a_blocked_command_holds_up_neither_snapshots_nor_resume() {
    let (workers, updates) = start();
    assert!(workers.ask(Request::Send(Control::Command("heal".into()))));
    assert!(workers.ask(Request::Kappa(3)));
    assert!(comes(&updates, |u| matches!(u, Update::Snapshot(s) if s.view_kappa == 3)));
    assert!(workers.ask(Request::Send(Control::Resume)));
    assert!(comes(&updates, |u| matches!(u, Update::Answer(Control::Command(_), Ok(_)))));
    assert!(workers.ask(Request::Kappa(9)));
    assert!(comes(&updates, |u| matches!(u, Update::Ended)));
}

#[test]
fn commands_do_not_pile_up() {
    let (workers, _updates) = start();
    assert!(!(0..100).all(|_| workers.ask(Request::Send(Control::Command("heal".into())))));
}

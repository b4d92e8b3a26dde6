//! A running testnet in the terms of the terminal UI. The engine knows nothing of this.

mod external;
mod inspect;
mod player;
mod snapshot;

pub use inspect::{inspect_block, inspect_replica};
pub use player::Player;

use crate::engine::Engine;
use qscale_tui::{Control, Host, Snapshot};
use tokio::sync::oneshot::Sender;

/// With commits judged by `kappa`, or else by the run's own.
pub fn snapshot(engine: &mut Engine, kappa: Option<u8>) -> Snapshot {
    engine.note_viewer();
    let mut observed = snapshot::observed(engine.director(), engine.recent_events(), kappa);
    if engine.holds_violation() {
        let values = external::rivals(engine.director().observer()).map(|text| text + " ");
        let (values, command) = (values.unwrap_or_default(), engine.folder().explain_command());
        observed.why = format!("{values}Space goes on. To see why it forked: {command}");
    }
    let (usage, health) = (engine.usage(), engine.fleet().health());
    Snapshot {
        paused: engine.is_paused(),
        pace: engine.round_length(),
        host: Host {
            cpu_percent: usage.cpu_percent,
            memory_mib: usage.memory >> 20,
            lost_datagrams: health.lost_datagrams,
            late_rounds: health.late_rounds,
        },
        ..observed
    }
}

pub fn control(engine: &mut Engine, control: Control, reply: Sender<Result<String, String>>) {
    let done = match control {
        Control::Command(line) => {
            return engine.command(&shlex::split(&line).unwrap_or_else(|| vec![line]), reply);
        }
        Control::Pause => engine.pause(|_| Some(0)).map(|()| "paused".into()),
        Control::Resume => engine.pause(|_| None).map(|()| "running".into()),
        Control::Step => {
            engine.pause(|left| Some(left.saturating_add(1))).map(|()| "one round".into())
        }
        Control::Pace(pace) => engine.set_pace(pace).map(|()| {
            format!("a round takes at least {}", humantime::format_duration(engine.round_length()))
        }),
    };
    let _ = reply.send(done);
}

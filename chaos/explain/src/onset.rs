//! The first epoch in which a check fails, for a failure that no story accounts for.

use crate::sentences::counted;
use crate::{NoReplay, Replay, Run, Step};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Epoch, Placement};
use qscale_report::Verdict;

/// Judging costs more the longer the run, so after this many epochs it is done ever more seldom.
const EVERY_EPOCH: u64 = 2000;

impl Run {
    /// Replays once more, and judges the run as it goes.
    pub(crate) fn onset(&self, check: &str) -> Result<Option<Step>, NoReplay> {
        let mut replay = Replay::start(self.clone(), false)?;
        while replay.step(None)? {
            let done = replay.director().completed_epochs();
            if !replay.director().is_between_epochs()
                || !done.is_multiple_of(done.div_ceil(EVERY_EPOCH))
            {
                continue;
            }
            let mut checks = replay.judge_so_far().checks.into_iter();
            if let Some(failed) = checks.find(|it| it.name == check && it.outcome == Verdict::Fail)
            {
                return Ok(Some(Step::new(Epoch(done), failed.detail)));
            }
            if let Some(step) =
                (check == "transactions").then(|| lost_transactions(&mut replay)).flatten()
            {
                return Ok(Some(step));
            }
        }
        Ok(None)
    }
}

/// The checker looks for these only as a run ends.
fn lost_transactions(replay: &mut Replay) -> Option<Step> {
    let (observer, epoch) = (replay.director().observer(), replay.round().epoch());
    let kappa = replay.director().script().protocol.kappa;
    let mut owed = observer.transactions().owed();
    owed.retain(|node, _| observer.is_running_and_correct(*node));
    owed.into_iter().find_map(|(node, ids)| {
        let Answer::Locate(places) = replay.ask(node, Query::Locate { kappa, ids })? else {
            return None;
        };
        let lost = places.iter().filter(|place| **place == Placement::Unknown).count() as u64;
        let what = counted(lost, "transaction");
        let text = format!("Replica {node} no longer knew of {what} that it had acknowledged.");
        (lost > 0).then(|| Step::new(epoch, text).by([node.0]))
    })
}

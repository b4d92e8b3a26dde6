//! The top lines: where the run is, whether it is well, and any violation.

use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::labels;
use super::paint::{ACCENT, BAD, GOOD, WARN, badge, branch_colour, faint, fitting, hanging};
use crate::{Clock, Health, Phase, Snapshot, Violation};
use qscale_report::words::counted;

/// Lines for the sentence on health.
const MAX_WHY_LINES: usize = 3;
/// Sides of a violation that get a line; the Replicas pane has them all.
const MAX_SIDES: usize = 3;
/// On a screen lower than this, only the health and the progress are shown.
const LOW_SCREEN: u16 = 10;

type Item = Vec<Span<'static>>;

pub fn lines(snapshot: &Snapshot, width: u16, height: u16) -> Vec<Line<'static>> {
    let width = usize::from(width);
    let mut health = health(snapshot, width);
    if height < LOW_SCREEN {
        return vec![health.swap_remove(0), progress(snapshot, width)];
    }
    let mut lines =
        vec![spread(parameters(snapshot), host(snapshot), width), progress(snapshot, width)];
    lines.extend(conditions(snapshot));
    lines.extend(health.into_iter().take(MAX_WHY_LINES));
    let noun = if snapshot.is_external() { "value" } else { "block" };
    lines.extend(snapshot.violation.iter().flat_map(|it| violation(it, noun)));
    lines
}

fn spread(left: Vec<Item>, right: Vec<Item>, width: usize) -> Line<'static> {
    let mut line = fitting(left, 2, width);
    let room = width.saturating_sub(line.width());
    let right = fitting(right, 2, room.saturating_sub(3));
    if right.width() + 3 <= room {
        line.push_span(" ".repeat(room - right.width() - 1));
        line.spans.extend(right.spans);
    }
    line
}

fn figure(name: &str, value: impl ToString) -> Item {
    vec![faint(format!("{name} ")), value.to_string().bold()]
}

fn progress(s: &Snapshot, width: usize) -> Line<'static> {
    let mut epoch = figure(" epoch", s.epoch);
    epoch.extend(s.total_epochs.map(|total| faint(format!("/{total}"))));
    if s.is_external() {
        return external_progress(s, epoch, width);
    }
    // Padded, so that what follows does not jump about with every round.
    epoch.push(match s.phase {
        Phase::Propose => " propose    ".fg(ACCENT),
        Phase::Disseminate => " disseminate".fg(ACCENT),
        Phase::Vote => " vote       ".fg(ACCENT),
    });
    let digits = s.n.saturating_sub(1).to_string().len();
    let leader = figure("leader", format!("{:>digits$} → {:<digits$}", s.leader, s.next_leader));
    let certified = figure("certified", s.certified_height);
    let range = figure("committed", format!("{}-{}", s.committed_min, s.committed_max));
    // The leaders give way to the heights, since their cells show them too. The room is judged
    // with a range, or they would come and go with it.
    let widest = [&epoch, &leader, &certified, &range].map(Item::clone);
    let leader = (fitting(widest, 2, usize::MAX).width() <= width).then_some(leader);
    let is_level = s.committed_min == s.committed_max;
    let committed = if is_level { figure("committed", s.committed_max) } else { range };
    fitting([epoch].into_iter().chain(leader).chain([certified, committed]), 2, width)
}

/// Another team's protocol has no phases, only rounds, and may name no leader.
fn external_progress(s: &Snapshot, epoch: Item, width: usize) -> Line<'static> {
    let round = figure("round", (3 * s.epoch + s.phase as u64).saturating_sub(2));
    let committed = match (s.committed_min, s.committed_max) {
        (low, high) if low == high => high.to_string(),
        (low, high) => format!("{low}-{high}"),
    };
    let leader = (s.leader < s.n).then(|| figure("leader", s.leader));
    fitting(
        [epoch, round].into_iter().chain(leader).chain([figure("committed", committed)]),
        2,
        width,
    )
}

fn parameters(s: &Snapshot) -> Vec<Item> {
    let mut kappa = figure("κ", s.view_kappa);
    if s.view_kappa != s.kappa {
        kappa.push(format!(" (run: {})", s.kappa).fg(WARN));
    }
    let mut items =
        vec![vec![" qscale".fg(ACCENT).bold()], figure("n", s.n), figure("q", s.q), kappa];
    if s.is_external() {
        items = vec![vec![" your nodes".fg(ACCENT).bold()], figure("n", s.n)];
    }
    items.extend(s.ideal_crypto.then(|| vec!["ideal crypto".fg(WARN)]));
    items.push(vec![match s.clock {
        Clock::Wall => faint("wall clock"),
        Clock::Stepped if s.pace.is_zero() => faint("full speed"),
        Clock::Stepped => faint(format!("{:?}/round", s.pace)),
    }]);
    items
}

/// What the run is up against, if anything. The faults come last, as their list may be cut short.
fn conditions(s: &Snapshot) -> Option<Line<'static>> {
    let trouble = [(s.host.lost_datagrams, "lost datagram"), (s.host.late_rounds, "late round")];
    let trouble = trouble.into_iter().filter(|(count, _)| *count > 0);
    let mut items: Vec<Item> =
        trouble.map(|(n, what)| vec![counted(n, what).fg(BAD).bold()]).collect();
    items.extend(s.gst.map(|gst| match gst.checked_sub(s.epoch) {
        Some(left @ 1..) => figure("GST in", counted(left, "epoch")),
        _ => vec![faint(format!("GST was at epoch {gst}"))],
    }));
    if !s.faults.is_empty() {
        let count = counted(s.faults.len() as u64, "fault");
        items.push(vec![faint(format!("{count}: ")), s.faults.join(" · ").fg(WARN).bold()]);
    }
    items.first_mut()?.insert(0, " ".into());
    Some(fitting(items, 2, usize::MAX))
}

fn host(s: &Snapshot) -> Vec<Item> {
    // Nothing has been measured yet, or this system does not tell.
    if s.host.memory_mib == 0 {
        return Vec::new();
    }
    vec![
        figure("cpu", format!("{}%", s.host.cpu_percent)),
        figure("mem", format!("{} MiB", s.host.memory_mib)),
    ]
}

fn health(s: &Snapshot, width: usize) -> Vec<Line<'static>> {
    let (word, colour) = match s.health {
        Health::Starting => ("STARTING".into(), ACCENT),
        Health::Healthy => ("HEALTHY".into(), GOOD),
        Health::Stalled { epochs } => (format!("STALLED {}", counted(epochs, "epoch")), WARN),
        Health::Violated => ("VIOLATED".into(), BAD),
    };
    let mut label = vec![" ".into(), badge(&word, colour), " ".into()];
    if s.paused {
        label.extend([badge("PAUSED", ACCENT), " ".into()]);
    }
    hanging(label, &s.why, Style::new().fg(colour), width)
}

fn violation(violation: &Violation, noun: &str) -> Vec<Line<'static>> {
    let Violation { height, epoch, sides } = violation;
    let title = format!(
        " !! SAFETY VIOLATION: conflicting commits at height {height}, in epoch {epoch} !!"
    );
    let mut lines = vec![Line::from(title).fg(BAD).bold().reversed()];
    lines.extend(sides.iter().zip(0..).take(MAX_SIDES).map(|(side, index)| {
        Line::from(vec![
            " ".into(),
            badge(&labels::branch(index).to_string(), branch_colour(index)),
            format!(" {noun} {}", labels::short(&side.hash)).fg(branch_colour(index)).bold(),
            format!(" committed by {}: ", counted(side.replicas.count.into(), "replica")).into(),
            side.replicas.ids.clone().bold(),
        ])
    }));
    lines
}

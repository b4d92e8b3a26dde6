//! The space-time diagram: a lane for each replica or group, rounds from left to right, and arrows
//! for proposals and votes.

use super::charts::FULL_WIDTH;
use super::fork_tree::{BRANCHES, named};
use crate::text::escape;
use crate::words::{compact, count};
use crate::{Mark, MarkKind, RunReport, SpaceTime, SpaceTimeLane};

/// More than a run records. A report is a file that anyone may have written.
const MAX_EPOCHS: u64 = 16;
const MAX_LANES: usize = 40;
const MAX_MARKS: usize = 4000;
const LEFT: f64 = 170.0;
const TOP: f64 = 76.0;
const LANE: f64 = 36.0;

const KEY: &str = "■ a proposal, with its height; ● a vote; ○ a vote that a lock or a second \
    proposal forbade; ◆ a certificate, ◇ too few votes, each with the votes counted; ▲ a commit, \
    with its height; a grey bar: crashed or paused. A solid arrow ends where the proposal first \
    arrived, directly or by gossip, and a thin one takes a vote to the next leader. × marks a \
    proposal that came too late or never, or a vote of which that leader counted none.";

struct Canvas<'a> {
    scene: &'a SpaceTime,
    /// The width of a round.
    step: f64,
}

pub(super) fn figure(report: &RunReport) -> String {
    let Some(scene) = &report.pictures.space_time else { return String::new() };
    let epochs = scene.last_epoch.saturating_sub(scene.first_epoch).min(MAX_EPOCHS - 1) + 1;
    let lanes = &scene.lanes[..scene.lanes.len().min(MAX_LANES)];
    let right = f64::from(FULL_WIDTH) - 16.0;
    let canvas = Canvas { scene, step: (right - LEFT) / (3 * epochs) as f64 };
    let bottom = canvas.y(lanes.len()) - LANE / 2.0 + 4.0;
    let mut shapes = String::new();
    for place in 0..epochs {
        let (x, width) = (LEFT + 3.0 * canvas.step * place as f64, 3.0 * canvas.step);
        if place % 2 == 0 {
            let height = bottom - 36.0;
            shapes += &format!(
                "<rect class=\"band\" x=\"{x:.1}\" y=\"36\" width=\"{width:.1}\" height=\"{height}\"/>"
            );
        }
        let epoch = count(scene.first_epoch.saturating_add(place));
        shapes += &format!(
            "<text class=\"middle\" x=\"{:.1}\" y=\"50\">epoch {epoch}</text>\n",
            x + width / 2.0
        );
    }
    for (place, lane) in lanes.iter().enumerate() {
        let y = canvas.y(place);
        shapes += &format!(
            "<g><title>{}</title><text class=\"end\" x=\"{}\" y=\"{}\">{}</text></g>\
             <path class=\"lane\" d=\"M{LEFT} {y}H{right}\"/>\n",
            escape(&named(&lane.replicas, 2000)),
            LEFT - 10.0,
            y + 4.0,
            escape(&label(lane)),
        );
    }
    let marks = || scene.marks.iter().take(MAX_MARKS).filter(|mark| mark.lane < lanes.len());
    shapes.extend(marks().filter_map(|mark| canvas.arrow(mark)));
    shapes.extend(marks().map(|mark| canvas.glyph(mark)));
    let mut caption = String::new();
    if report.pictures.fork.is_some() {
        caption.extend(BRANCHES.map(|(letter, class)| {
            format!(
                "<span class=\"key\"><i style=\"--cell:var(--{class})\"></i>branch {letter}</span>"
            )
        }));
    }
    if lanes.iter().any(|lane| lane.replicas.count > 1) {
        caption += "A group's lane shows what most of it did, and any vote or commit. ";
    }
    format!(
        "<figure><svg class=\"picture\" viewBox=\"0 0 {FULL_WIDTH} {}\" role=\"img\" \
         aria-label=\"Space-time diagram\"><text class=\"title\" x=\"16\" y=\"26\">The epochs around \
         the {}</text>\n{shapes}</svg><figcaption>{caption}{KEY}</figcaption></figure>\n",
        bottom + 10.0,
        if report.safety.first.is_some() {
            "violation"
        } else if report.verdict == crate::Verdict::Fail {
            "failure"
        } else {
            "stall"
        },
    )
}

fn label(lane: &SpaceTimeLane) -> String {
    let who = named(&lane.replicas, 9);
    let noun = match lane.replicas.count {
        _ if who != lane.replicas.ids => "",
        1 => "replica ",
        _ => "replicas ",
    };
    let part = match lane {
        SpaceTimeLane { twin: true, .. } => ", twin",
        SpaceTimeLane { byzantine: true, .. } => ", Byzantine",
        _ => "",
    };
    format!("{noun}{who}{part}")
}

fn colour(mark: &Mark) -> &'static str {
    mark.branch.and_then(|side| BRANCHES.get(side)).map_or("shared", |(_, class)| class)
}

impl Canvas<'_> {
    /// The middle of a round.
    fn x(&self, round: u64) -> f64 {
        LEFT + self.step * (round as f64 - 3.0 * self.scene.first_epoch as f64 + 2.5)
    }

    fn y(&self, lane: usize) -> f64 {
        TOP + LANE * lane as f64
    }

    fn arrow(&self, mark: &Mark) -> Option<String> {
        let peer = mark.peer.filter(|peer| *peer != mark.lane)?;
        let here = (self.x(mark.round), self.y(mark.lane));
        let proposed =
            (self.x(mark.round.div_ceil(3).saturating_mul(3).saturating_sub(2)), self.y(peer));
        let counted = (self.x(mark.round.saturating_add(1)), self.y(peer));
        let (class, from, to) = match mark.kind {
            MarkKind::Received => ("proposal", proposed, here),
            MarkKind::Missed => ("lost", proposed, here),
            MarkKind::Voted => ("vote", here, counted),
            MarkKind::VotedInVain => ("lost", here, (counted.0 - 8.0, counted.1)),
            _ => return None,
        };
        // It stops short of the glyph that it points at.
        let length = f64::hypot(to.0 - from.0, to.1 - from.1);
        let (dx, dy) = ((to.0 - from.0) / length, (to.1 - from.1) / length);
        let short = if mark.kind == MarkKind::VotedInVain { 0.0 } else { 6.0 };
        let (x, y) = (to.0 - short * dx, to.1 - short * dy);
        let end = match mark.kind {
            MarkKind::Missed => String::new(),
            MarkKind::VotedInVain => cross(x, y),
            _ => format!(
                "<path class=\"solid\" d=\"M{x:.1} {y:.1}l{:.1} {:.1}l{:.1} {:.1}z\"/>",
                -6.0 * dx - 2.5 * dy,
                -6.0 * dy + 2.5 * dx,
                5.0 * dy,
                -5.0 * dx
            ),
        };
        let line = format!(
            "<path class=\"arrow {class}\" d=\"M{:.1} {}L{x:.1} {y:.1}\"/>",
            from.0, from.1
        );
        Some(format!("<g class=\"{}\">{line}{end}</g>\n", colour(mark)))
    }

    fn glyph(&self, mark: &Mark) -> String {
        let (x, y) = (self.x(mark.round), self.y(mark.lane));
        let path = |class, dx: f64, dy: f64, shape| {
            format!("<path class=\"{class}\" d=\"M{:.1} {}{shape}z\"/>", x + dx, y + dy)
        };
        let note = |anchor, dx: f64, dy: f64| {
            let number =
                if mark.number < 10_000 { mark.number.to_string() } else { compact(mark.number) };
            format!(
                "<text class=\"note {anchor}\" x=\"{:.1}\" y=\"{}\">{number}</text>",
                x + dx,
                y + dy
            )
        };
        let circle =
            |class| format!("<circle class=\"{class}\" cx=\"{x:.1}\" cy=\"{y}\" r=\"3.5\"/>");
        let shape = match mark.kind {
            MarkKind::Down => {
                // A little wider, or rounding leaves seams.
                let (left, width) = (x - self.step / 2.0, self.step + 0.4);
                format!(
                    "<rect class=\"down\" x=\"{left:.1}\" y=\"{}\" width=\"{width:.1}\" height=\"10\"/>",
                    y - 5.0
                )
            }
            MarkKind::Received => return String::new(),
            MarkKind::Missed => cross(x, y),
            MarkKind::Voted | MarkKind::VotedInVain => circle("solid"),
            MarkKind::Refused => circle("hollow"),
            MarkKind::Proposed => path("solid", -2.0, -5.0, "h10v10h-10") + &note("", 0.0, -8.0),
            MarkKind::Tallied | MarkKind::Certified => {
                let class = if mark.kind == MarkKind::Tallied { "hollow" } else { "solid" };
                path(class, -8.0, -5.5, "l5.5 5.5l-5.5 5.5l-5.5-5.5") + &note("end", -6.0, -8.0)
            }
            MarkKind::Committed => path("solid", 0.0, 7.0, "l5 9h-10") + &note("", 6.5, 16.0),
        };
        format!("<g class=\"{}\">{shape}</g>\n", colour(mark))
    }
}

fn cross(x: f64, y: f64) -> String {
    format!("<path class=\"cross\" d=\"M{:.1} {:.1}l7 7m0-7l-7 7\"/>", x - 3.5, y - 3.5)
}

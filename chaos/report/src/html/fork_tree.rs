//! The fork as a tree, with the voters of each block.

use super::charts::FULL_WIDTH;
use crate::text::escape;
use crate::words::{count, counted};
use crate::{ForkTree, Ids, RunReport, TreeBlock};

const MAX_COLUMNS: usize = 5;
const BOX_WIDTH: usize = 146;
const BOX_HEIGHT: usize = 90;
const COLUMN: usize = 168;
const MARGIN: usize = 16;
/// The top of each branch's row.
const ROWS: [usize; 2] = [42, 150];
/// The characters of a list of ids that fit in a box.
const MAX_IDS: usize = 12;

pub(super) const BRANCHES: [(char, &str); 2] = [('A', "a"), ('B', "b")];

pub(super) fn figure(report: &RunReport) -> String {
    let Some(tree) = &report.pictures.fork else { return String::new() };
    let middle = (ROWS[0] + ROWS[1]) / 2;
    let mut shapes = match &tree.base {
        Some(base) => block(base, "", "shared", MARGIN, middle),
        None => {
            format!("<text x=\"{}\" y=\"{}\">an earlier block</text>", MARGIN + 40, middle + 49)
        }
    };
    for (side, blocks) in tree.branches.iter().enumerate() {
        shapes += &branch(tree, blocks, side, middle);
    }
    let both = match tree.voted_on_both.count {
        0 => "No replica voted on both branches.".into(),
        _ => format!("Voted on both branches: {}.", named(&tree.voted_on_both, 120)),
    };
    let height = ROWS[1] + BOX_HEIGHT + 10;
    format!(
        "<figure><svg class=\"picture\" viewBox=\"0 0 {FULL_WIDTH} {height}\" role=\"img\" \
         aria-label=\"The fork as a tree\"><text class=\"title\" x=\"{MARGIN}\" y=\"26\">The fork</text>\n\
         {shapes}</svg><figcaption>{} A filled block was committed by a correct replica, and a dashed \
         line leaves blocks out.</figcaption></figure>\n",
        escape(&both)
    )
}

fn branch(tree: &ForkTree, blocks: &[TreeBlock], side: usize, middle: usize) -> String {
    let ((letter, class), top) = (BRANCHES[side], ROWS[side]);
    let base = tree.base.as_ref().map(|base| base.height);
    let (mut out, mut below, mut from) = (String::new(), base, middle + BOX_HEIGHT / 2);
    for (place, shown) in blocks.iter().take(MAX_COLUMNS).enumerate() {
        let (x, to) = (MARGIN + (place + 1) * COLUMN, top + BOX_HEIGHT / 2);
        let (start, bend) = (x - (COLUMN - BOX_WIDTH), x - (COLUMN - BOX_WIDTH) / 2);
        let gap = if below == shown.height.checked_sub(1) { "" } else { " gap" };
        out +=
            &format!("<path class=\"link {class}{gap}\" d=\"M{start} {from}H{bend}V{to}H{x}\"/>\n");
        let label = match base.map(|base| shown.height.saturating_sub(base)) {
            Some(1) => format!("{letter} "),
            Some(number) => format!("{letter}{number} "),
            None => String::new(),
        };
        out += &block(shown, &label, class, x, top);
        (below, from) = (Some(shown.height), to);
    }
    out
}

fn block(shown: &TreeBlock, label: &str, class: &str, x: usize, y: usize) -> String {
    let TreeBlock { hash, height, epoch, leader, voters, committed_by } = shown;
    let mut lines = vec![format!("height {}", count(*height))];
    let mut name = "genesis".into();
    if *height > 0 {
        name = format!("{label}{}", hash.chars().take(8).collect::<String>());
        lines = vec![
            format!("height {}, epoch {}", count(*height), count(*epoch)),
            format!("leader {leader}"),
        ];
        lines.push(format!("voters: {}", named(voters, MAX_IDS)));
        lines.extend(
            (committed_by.count > 0)
                .then(|| format!("committed: {}", named(committed_by, MAX_IDS - 3))),
        );
    }
    let text = |(row, line): (usize, &String)| {
        format!("<text x=\"{}\" y=\"{}\">{}</text>", x + 9, y + 35 + 15 * row, escape(line))
    };
    let filled = if committed_by.count > 0 { " filled" } else { "" };
    let all = format!(
        "{hash}; voters: {}; committed by: {}",
        named(voters, 2000),
        named(committed_by, 2000)
    );
    format!(
        "<g class=\"{class}\"><title>{}</title><rect class=\"block{filled}\" x=\"{x}\" y=\"{y}\" \
         width=\"{BOX_WIDTH}\" height=\"{BOX_HEIGHT}\" rx=\"6\"/>\
         <text class=\"hash\" x=\"{}\" y=\"{}\">{}</text>{}</g>\n",
        escape(&all),
        x + 9,
        y + 19,
        escape(&name),
        lines.iter().enumerate().map(text).collect::<String>(),
    )
}

/// The ids, or their number if they take more than `room` characters.
pub(super) fn named(who: &Ids, room: usize) -> String {
    match who.ids.len() {
        0 => "none".into(),
        length if length <= room => who.ids.clone(),
        _ => counted(who.count.into(), "replica"),
    }
}

//! Lays a chart out and writes its SVG.

use super::scale::Ruler;
use super::{Chart, Colour, Point, Series, Style};
use crate::text::escape;

const STYLE: &str = include_str!("chart.css");

const MARGIN: f64 = 16.0;
const LEFT: f64 = 72.0;
const RIGHT: f64 = 28.0;
const LINE_HEIGHT: f64 = 18.0;
const LANE_HEIGHT: f64 = 28.0;
/// A generous mean, as the reader's font is unknown.
const CHARACTER_WIDTH: f64 = 6.8;

/// Where the plot's values lie on the picture.
pub(crate) struct Frame {
    pub(crate) x: Ruler,
    pub(crate) y: Ruler,
    right: f64,
    top: f64,
    bottom: f64,
}

impl Colour {
    fn class(self) -> &'static str {
        match self {
            Colour::Blue => "blue",
            Colour::Orange => "orange",
            Colour::Green => "green",
            Colour::Purple => "purple",
            Colour::Red => "red",
            Colour::Grey => "grey",
        }
    }
}

impl Chart {
    /// The chart, drawn over whatever `background` puts in its plot.
    pub(crate) fn svg_over(&self, background: impl FnOnce(&Frame) -> String) -> String {
        let width = self.width;
        let (legend, legend_bottom) = self.legend();
        let frame = self.frame(legend_bottom + MARGIN);
        let lanes_top = frame.bottom + 44.0;
        let height = lanes_top + self.lanes.len() as f64 * LANE_HEIGHT + 6.0;
        let title = escape(&self.title);
        [
            format!(
                "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"chart\" role=\"img\" \
                 aria-label=\"{title}\" width=\"{width}\" height=\"{height}\" \
                 viewBox=\"0 0 {width} {height}\">\n<style>{STYLE}</style>\
                 <rect class=\"paper\" width=\"100%\" height=\"100%\" rx=\"8\"/>"
            ),
            text("title", MARGIN, 26.0, &self.title),
            legend,
            format!(
                "<path class=\"shade\" d=\"{}\"/>",
                frame.boxes(&self.shaded, frame.top, frame.bottom)
            ),
            self.axes(&frame),
            background(&frame),
            self.data(&frame),
            self.marker_lines(&frame),
            self.lane_strips(&frame, lanes_top),
            "</svg>\n".to_owned(),
        ]
        .join("\n")
    }

    fn bar_series(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| series.style == Style::Bars)
    }

    /// The least distance in x between two bars' places, or 1 if there is but one.
    fn bar_pitch(&self) -> f64 {
        let mut xs: Vec<f64> = self.bar_series().flat_map(|s| &s.points).map(|p| p.x).collect();
        xs.sort_by(f64::total_cmp);
        let gaps = xs.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| *gap > 0.0);
        gaps.reduce(f64::min).unwrap_or(1.0)
    }

    fn frame(&self, top: f64) -> Frame {
        let (right, bottom) = (f64::from(self.width) - RIGHT, top + f64::from(self.plot_height));
        let points = || self.series.iter().flat_map(|series| &series.points);
        let half = self.bar_pitch() / 2.0;
        let bar_edges =
            self.bar_series().flat_map(|s| &s.points).flat_map(|p| [p.x - half, p.x + half]);
        let xs = points().map(|point| point.x).chain(bar_edges);
        let errors = points().filter_map(|point| point.error).flat_map(<[f64; 2]>::from);
        let ys = points().map(|point| point.y).chain(errors).chain([0.0]);
        Frame {
            x: Ruler::new(&self.x, xs, (LEFT, right), 56.0),
            y: Ruler::new(&self.y, ys, (bottom, top), 30.0),
            right,
            top,
            bottom,
        }
    }

    /// The legend, wrapped to the width, and the y at which it ends.
    fn legend(&self) -> (String, f64) {
        let mut out = String::new();
        let (mut x, mut y) = (f64::INFINITY, 30.0);
        for series in self.series.iter().filter(|series| !series.name.is_empty()) {
            let width = 40.0 + CHARACTER_WIDTH * series.name.chars().count() as f64;
            if x + width > f64::from(self.width) {
                (x, y) = (MARGIN, y + LINE_HEIGHT);
            }
            let swatch = match series.style {
                Style::Line | Style::Dashed => format!("M{x:.1} {}h18", y - 4.0),
                Style::Points => format!("M{:.1} {}h0", x + 9.0, y - 4.0),
                Style::Bars => format!("M{:.1} {}h10v10h-10z", x + 4.0, y - 9.0),
            };
            out += &path(series.style, series.colour, &swatch);
            out += &text("name", x + 24.0, y, &series.name);
            x += width;
        }
        (out, y)
    }

    fn axes(&self, frame: &Frame) -> String {
        let Frame { right, top, bottom, .. } = *frame;
        let mut out = String::new();
        for (y, label) in frame.y.ticks() {
            out += &format!("<path class=\"grid\" d=\"M{LEFT} {y:.1}H{right}\"/>");
            out += &text("end", LEFT - 8.0, y + 4.0, &label);
        }
        for (x, label) in self.x_ticks(frame) {
            out += &format!("<path class=\"axis\" d=\"M{x:.1} {bottom}v4\"/>");
            out += &text("middle", x, bottom + LINE_HEIGHT, &label);
        }
        out += &format!("<path class=\"axis\" d=\"M{LEFT} {bottom}H{right}\"/>");
        out += &text("middle", (LEFT + right) / 2.0, bottom + 2.0 * LINE_HEIGHT, &self.x.label);
        let y_label = text("middle", -(top + bottom) / 2.0, 24.0, &self.y.label);
        out + &format!("<g transform=\"rotate(-90)\">{y_label}</g>")
    }

    /// Names are thinned out and then cut short, so that none runs into the next.
    fn x_ticks(&self, frame: &Frame) -> Vec<(f64, String)> {
        const ENOUGH_CHARACTERS: usize = 10;
        let names = &self.x.names;
        let Some(longest) = names.iter().map(|name| name.chars().count()).max() else {
            return frame.x.ticks();
        };
        let characters = (frame.right - LEFT) / CHARACTER_WIDTH / names.len() as f64;
        let step = ((longest.min(ENOUGH_CHARACTERS) + 1) as f64 / characters).ceil();
        let room = ((characters * step) as usize).saturating_sub(1).max(1);
        let tick = |(place, name): (usize, &String)| {
            let label = match name.chars().count() > room {
                true => name.chars().take(room - 1).chain(['…']).collect(),
                false => name.clone(),
            };
            (frame.x.at(place as f64), label)
        };
        names.iter().enumerate().step_by(step as usize).map(tick).collect()
    }

    fn data(&self, frame: &Frame) -> String {
        let pitch = self.bar_pitch();
        let mut out = String::new();
        for series in &self.series {
            let (mut shape, mut errors) = (String::new(), String::new());
            let mut pen = 'M';
            for &Point { x, y, error } in &series.points {
                let (px, py) = (frame.x.at(x), frame.y.at(y));
                if self.x.scale.place(x).is_none() {
                    pen = 'M';
                    continue;
                }
                match series.style {
                    _ if self.y.scale.place(y).is_none() => pen = 'M',
                    Style::Line | Style::Dashed => {
                        // The step of no length makes a lone point visible.
                        let lone = if pen == 'M' { "h0" } else { "" };
                        shape += &format!("{pen}{px:.1} {py:.1}{lone}");
                        pen = 'L';
                    }
                    Style::Points => shape += &format!("M{px:.1} {py:.1}h0"),
                    Style::Bars => {
                        let room = frame.x.at(x + pitch / 2.0) - frame.x.at(x - pitch / 2.0);
                        let (width, base) = ((0.8 * room).max(1.0), frame.bottom);
                        // A bar too short for a pixel still shows that something is there.
                        let tip = if y > 0.0 { py.min(base - 1.0) } else { py };
                        shape += &format!(
                            "M{:.1} {base:.1}V{tip:.1}h{width:.1}V{base:.1}z",
                            px - width / 2.0
                        );
                    }
                }
                if let Some((low, high)) = error {
                    let (low, high) = (frame.y.at(low), frame.y.at(high));
                    errors += &format!("M{:.1} {low:.1}h8m-4 0V{high:.1}m-4 0h8", px - 4.0);
                }
            }
            out += &path(series.style, series.colour, &shape);
            if !errors.is_empty() {
                let colour = series.colour.class();
                out += &format!("<path class=\"error {colour}\" d=\"{errors}\"/>");
            }
        }
        out
    }

    fn marker_lines(&self, frame: &Frame) -> String {
        let Frame { right, top, bottom, .. } = *frame;
        let mut out = String::new();
        let mut label_y = top + 12.0;
        for marker in &self.markers {
            let (x, colour) = (frame.x.at(marker.x), marker.colour.class());
            out += &format!("<path class=\"marker {colour}\" d=\"M{x:.1} {top}V{bottom}\"/>");
            let fits = x + 6.0 + CHARACTER_WIDTH * marker.label.chars().count() as f64 <= right;
            let (anchor, x) = if fits { ("", x + 6.0) } else { ("end", x - 6.0) };
            out += &text(&format!("note {colour} {anchor}"), x, label_y, &marker.label);
            label_y += LINE_HEIGHT;
        }
        out
    }

    fn lane_strips(&self, frame: &Frame, mut top: f64) -> String {
        let mut out = String::new();
        for lane in &self.lanes {
            let (y, length) = (top + 15.0, frame.right - LEFT);
            out += &text("name", LEFT, top + 10.0, &lane.name);
            out += &format!("<path class=\"track\" d=\"M{LEFT} {y}h{length}v7H{LEFT}z\"/>");
            out += &path(Style::Bars, lane.colour, &frame.boxes(&lane.spans, y, y + 7.0));
            top += LANE_HEIGHT;
        }
        out
    }
}

impl Frame {
    /// A path with a box per span. Each is at least a pixel wide, and those that touch are joined,
    /// so that the picture's size does not grow with their number.
    fn boxes(&self, spans: &[(f64, f64)], top: f64, bottom: f64) -> String {
        let mut pixels: Vec<_> = spans.iter().map(|&(a, b)| (self.x.at(a), self.x.at(b))).collect();
        pixels.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut joined: Vec<(f64, f64)> = Vec::new();
        for (start, end) in pixels {
            let end = end.max(start + 1.0);
            match joined.last_mut() {
                Some(last) if start <= last.1 => last.1 = last.1.max(end),
                _ => joined.push((start, end)),
            }
        }
        joined.iter().map(|(a, b)| format!("M{a:.1} {top}H{b:.1}V{bottom}H{a:.1}z")).collect()
    }
}

fn text(class: &str, x: f64, y: f64, content: &str) -> String {
    format!("<text class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\">{}</text>", escape(content))
}

fn path(style: Style, colour: Colour, shape: &str) -> String {
    let colour = colour.class();
    let style = match style {
        Style::Line => "line",
        Style::Dashed => "line dashed",
        Style::Points => "line points",
        Style::Bars => "bars",
    };
    format!("<path class=\"{style} {colour}\" d=\"{shape}\"/>")
}

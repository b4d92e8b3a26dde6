//! Small line, point and bar charts as standalone SVG that follows the reader's light or dark theme.
//!
//! ```
//! use qscale_report::chart::{Axis, Chart, Colour, Point, Series, Style};
//!
//! let mut chart = Chart::new("Forks per run", Axis::whole("κ"), Axis::log("rate"));
//! chart.series.push(Series::new("predicted", Style::Line, [(2.0, 0.1), (3.0, 0.01)]));
//! let measured = Point { x: 2.0, y: 0.08, error: Some((0.05, 0.12)) };
//! chart.series.push(Series::new("measured", Style::Points, [measured]).coloured(Colour::Red));
//! assert!(chart.svg().starts_with("<svg"));
//! ```

mod draw;
mod scale;

pub(crate) use draw::Frame;

#[derive(Clone, Debug, PartialEq)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    /// Spans of x to shade behind the data.
    pub(crate) shaded: Vec<(f64, f64)>,
    pub(crate) markers: Vec<Marker>,
    pub(crate) lanes: Vec<Lane>,
    /// Of the whole picture, in pixels.
    pub(crate) width: u32,
    /// Of the plot alone: the title, legend, axes and lanes add to it.
    pub(crate) plot_height: u32,
}

impl Chart {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Chart {
            title: title.into(),
            x,
            y,
            series: Vec::new(),
            shaded: Vec::new(),
            markers: Vec::new(),
            lanes: Vec::new(),
            width: 640,
            plot_height: 260,
        }
    }

    /// The chart as a file of its own, which can also be pasted into HTML. Points that an axis
    /// cannot show (not finite, or not positive on a log axis) are left out.
    pub fn svg(&self) -> String {
        self.svg_over(|_| String::new())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    label: String,
    scale: Scale,
    /// The values at the left or bottom end and at the other. By default, round values that
    /// enclose the data, and 0 as well on a y axis that is not logarithmic.
    range: Option<(f64, f64)>,
    /// What the ticks at 0, 1 and so on say, if they do not say their numbers.
    names: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scale {
    Linear,
    /// Linear, with ticks at whole numbers only.
    Whole,
    Log,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Axis { label: label.into(), scale: Scale::Linear, range: None, names: Vec::new() }
    }

    pub fn whole(label: impl Into<String>) -> Self {
        Axis { scale: Scale::Whole, ..Axis::linear(label) }
    }

    pub fn log(label: impl Into<String>) -> Self {
        Axis { scale: Scale::Log, ..Axis::linear(label) }
    }

    /// An x axis with a place for each name, at 0, 1 and so on.
    pub(crate) fn named(label: impl Into<String>, names: Vec<String>) -> Self {
        let end = names.len() as f64 - 0.5;
        Axis { names, ..Axis::whole(label).between(-0.5, end) }
    }

    pub fn between(self, start: f64, end: f64) -> Self {
        Axis { range: Some((start, end)), ..self }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    /// Its entry in the legend; none if empty.
    pub name: String,
    pub style: Style,
    pub colour: Colour,
    pub points: Vec<Point>,
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item = impl Into<Point>>,
    ) -> Self {
        let points = points.into_iter().map(Into::into).collect();
        Series { name: name.into(), style, colour: Colour::Blue, points }
    }

    pub fn coloured(self, colour: Colour) -> Self {
        Series { colour, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Line,
    Dashed,
    Points,
    /// Standing on the x axis.
    Bars,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colour {
    Blue,
    Orange,
    Green,
    Purple,
    Red,
    Grey,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    /// The y at each end of an error bar. An end beyond the axis stops at its edge.
    pub error: Option<(f64, f64)>,
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        Point { x, y, error: None }
    }
}

/// A labelled vertical line.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Marker {
    pub x: f64,
    pub label: String,
    pub colour: Colour,
}

/// A strip under the plot that shows over which spans of x something held.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Lane {
    pub name: String,
    pub colour: Colour,
    pub spans: Vec<(f64, f64)>,
}

//! `partition`: cuts the links between groups of replicas.

use super::{Dice, Effect, Fate, Fault, Impairment, KeyError, Keys, LinkFault, Scope, Settings};
use super::Transit;
use crate::keyword::keywords;
use crate::selector::side_by_side;
use crate::{Keyword, Selector, Term};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Partition {
    pub(crate) sides: Sides,
    pub(crate) hold: bool,
    pub(crate) one_way: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Sides {
    /// Replicas in no group are unaffected.
    Groups(Vec<Selector>),
    /// Among so many replicas.
    Shape(Shape, usize),
}

keywords! {
    /// A partition whose sides are drawn from the seed.
    Shape {
        Halves = "halves",
        /// Two halves, and one replica that reaches both.
        Bridge = "bridge",
        /// Each replica reaches a different majority.
        Ring = "ring",
    }
}

impl Shape {
    /// With fewer, it would cut nothing.
    pub fn fewest_replicas(self) -> u32 {
        match self {
            Self::Halves => 2,
            Self::Bridge => 3,
            Self::Ring => 4,
        }
    }

    /// Whether it parts two places in an order of `n`.
    fn parts(self, n: usize, a: usize, b: usize) -> bool {
        let (low, high, middle) = (a.min(b), a.max(b), n / 2);
        match self {
            Self::Halves => low < middle && middle <= high,
            Self::Bridge => low < middle && middle < high,
            // So many neighbours each way are the fewest that make a majority.
            Self::Ring => (high - low).min(n - (high - low)) > middle.div_ceil(2),
        }
    }
}

impl Partition {
    pub fn new(groups: Vec<Selector>) -> Self {
        Self { sides: Sides::Groups(groups), hold: false, one_way: false }
    }

    pub fn shaped(shape: Shape, n: u32) -> Self {
        Self { sides: Sides::Shape(shape, n as usize), hold: false, one_way: false }
    }

    /// Whether the messages arrive at the heal.
    pub fn hold(self, hold: bool) -> Self {
        Self { hold, ..self }
    }

    /// Whether it cuts only the messages that leave the first group.
    pub fn one_way(self, one_way: bool) -> Self {
        Self { one_way, ..self }
    }

    fn cuts(&self, (from, to): (usize, usize)) -> bool {
        match self.sides {
            Sides::Groups(_) => from != to && (!self.one_way || from == 0),
            Sides::Shape(shape, n) => shape.parts(n, from, to) && (!self.one_way || from < to),
        }
    }
}

impl Fault for Partition {
    const KIND: &str = "partition";
    const KEYS: &[&str] = &["groups", "shape", "hold", "one_way"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        let (hold, one_way) = (keys.flag("hold")?, keys.flag("one_way")?);
        if !keys.has("shape") {
            return Ok(Self::new(keys.groups()?).hold(hold).one_way(one_way));
        }
        let shape: Shape = keys.keyword("shape")?;
        if keys.has("groups") {
            Err(keys.refuse("shape", "`shape` stands instead of `groups`; keep one of them"))
        } else if keys.n() < shape.fewest_replicas() {
            let fewest = shape.fewest_replicas();
            Err(keys.refuse("shape", format!("`{shape}` needs at least {fewest} replicas")))
        } else if one_way && shape == Shape::Ring {
            Err(keys.refuse("one_way", "a ring has no first group; leave out `one_way`"))
        } else {
            Ok(Self::shaped(shape, keys.n()).hold(hold).one_way(one_way))
        }
    }

    fn write(&self) -> Settings {
        let sides = match &self.sides {
            Sides::Groups(groups) => Settings::default().list("groups", groups),
            Sides::Shape(shape, _) => Settings::default().text("shape", shape),
        };
        sides.bare("hold", self.hold).bare("one_way", self.one_way)
    }

    fn describe(&self) -> String {
        let sides = match &self.sides {
            Sides::Groups(groups) => side_by_side(groups),
            Sides::Shape(shape, _) => shape.to_string(),
        };
        let one_way = if self.one_way { " (one way)" } else { "" };
        format!("{sides}{one_way}{}", if self.hold { " (held)" } else { "" })
    }

    fn effect(&self) -> Effect {
        match &self.sides {
            Sides::Groups(groups) => Effect::groups(groups, self.clone()),
            Sides::Shape(..) => {
                Effect::Links { scope: Scope::Shuffled, fault: Arc::new(self.clone()) }
            }
        }
    }

    fn draw(dice: &mut Dice) -> Option<Self> {
        let (shape, n) = (dice.pick(Shape::ALL), dice.n);
        if dice.allows_asynchrony() && n >= shape.fewest_replicas() && dice.below(3) > 0 {
            return Some(Self::shaped(shape, n));
        }
        Some(Self::new(vec![dice.minority()?, Term::Rest.into()]))
    }
}

impl LinkFault for Partition {
    fn judge(&self, message: &Transit) -> Fate {
        match (self.cuts(message.groups), self.hold) {
            (false, _) => Fate::Untouched,
            (true, false) => Fate::Lost,
            (true, true) => Fate::Held,
        }
    }

    fn impairment(&self, groups: (usize, usize)) -> Impairment {
        if self.cuts(groups) { Impairment::Cut } else { Impairment::None }
    }
}

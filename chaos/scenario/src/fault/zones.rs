//! `zones`: a fixed latency from each group of replicas to each.

use super::{Dice, Effect, Fate, Fault, Impairment, KeyError, Keys, LinkFault, Settings, Transit};
use crate::selector::side_by_side;
use crate::units::show_duration;
use crate::{Selector, Term};
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct Zones {
    pub groups: Vec<Selector>,
    /// `latency[i][j]` delays the messages from group `i` to group `j`.
    pub latency: Vec<Vec<Duration>>,
}

impl Zones {
    fn between(&self, (from, to): (usize, usize)) -> Duration {
        self.latency.get(from).and_then(|row| row.get(to)).copied().unwrap_or_default()
    }
}

impl Fault for Zones {
    const KIND: &str = "zones";
    const KEYS: &[&str] = &["groups", "latency"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        let groups = keys.groups()?;
        Ok(Self { latency: keys.matrix("latency", groups.len())?, groups })
    }

    fn write(&self) -> Settings {
        let rows = self.latency.iter().map(|row| row.iter().copied().map(show_duration).collect());
        Settings::default().list("groups", &self.groups).matrix("latency", rows.collect())
    }

    fn describe(&self) -> String {
        side_by_side(&self.groups)
    }

    fn effect(&self) -> Effect {
        Effect::groups(&self.groups, self.clone())
    }

    fn draw(dice: &mut Dice) -> Option<Self> {
        let (groups, far) = (vec![dice.minority()?, Term::Rest.into()], dice.rounds(&[1, 2, 4]));
        Some(Self { groups, latency: vec![vec![Duration::ZERO, far], vec![far, Duration::ZERO]] })
    }
}

impl LinkFault for Zones {
    fn judge(&self, message: &Transit) -> Fate {
        Fate::Delayed(self.between(message.groups))
    }

    fn impairment(&self, groups: (usize, usize)) -> Impairment {
        match self.between(groups) {
            Duration::ZERO => Impairment::None,
            latency => Impairment::Slow(latency),
        }
    }
}

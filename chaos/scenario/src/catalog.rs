//! What a scenario may name: the kinds of fault, the Byzantine behaviours, an application and hosts.

use crate::Placement;
use crate::behaviour::{self, Behaviour};
use crate::fault::{self, Action, Dice, Fault, Kind};
use qscale_protocol::{App, StateMachine};
use std::fmt;
use std::sync::{Arc, LazyLock};

type MakeBehaviour = Arc<dyn Fn() -> Box<dyn Behaviour> + Send + Sync>;

/// The default has the built-in ones. Another of the same name takes the earlier one's place.
#[derive(Clone)]
pub struct Catalog {
    faults: Arc<Vec<Kind>>,
    behaviours: Arc<Vec<(&'static str, MakeBehaviour)>>,
    app: App,
    placement: Placement,
}

impl Default for Catalog {
    fn default() -> Self {
        static BUILT_IN: LazyLock<Catalog> = LazyLock::new(|| {
            let faults = Arc::new(fault::BUILT_IN.to_vec());
            let behaviours =
                behaviour::BUILT_IN.iter().map(|&(name, make)| (name, Arc::new(make) as _));
            let (app, placement) = Default::default();
            Catalog { faults, behaviours: Arc::new(behaviours.collect()), app, placement }
        });
        BUILT_IN.clone()
    }
}

impl Catalog {
    /// Adds a kind of fault.
    pub fn fault<F: Fault>(mut self) -> Self {
        let faults = Arc::make_mut(&mut self.faults);
        faults.retain(|kind| kind.name != F::KIND);
        faults.push(Kind::of::<F>());
        self
    }

    /// Adds a behaviour, which scenarios name with `does`. Each Byzantine replica makes its own,
    /// and a new one after a restart.
    pub fn behaviour<B: Behaviour + 'static>(
        mut self,
        name: &'static str,
        make: impl Fn() -> B + Send + Sync + 'static,
    ) -> Self {
        let behaviours = Arc::make_mut(&mut self.behaviours);
        behaviours.retain(|(known, _)| *known != name);
        behaviours.push((name, Arc::new(move || Box::new(make()))));
        self
    }

    /// Has the replicas of every scenario run this application, from this state at genesis.
    pub fn application(self, genesis: impl StateMachine + Clone) -> Self {
        Self { app: App::new(genesis), ..self }
    }

    /// Says whom `host:NAME` selects. It is read as those ids, so the scenario replays anywhere.
    pub fn placed(self, placement: Placement) -> Self {
        Self { placement, ..self }
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    pub fn app(&self) -> &App {
        &self.app
    }

    pub fn fault_kinds(&self) -> Vec<&'static str> {
        self.faults.iter().map(|kind| kind.name).collect()
    }

    pub fn behaviour_names(&self) -> Vec<&'static str> {
        self.behaviours.iter().map(|(name, _)| *name).collect()
    }

    pub fn make_behaviour(&self, name: &str) -> Option<Box<dyn Behaviour>> {
        self.behaviours.iter().find(|(known, _)| *known == name).map(|(_, make)| make())
    }

    /// A fault of this kind at random, if that kind can draw one.
    pub fn draw_fault(&self, kind: &str, dice: &mut Dice) -> Option<Action> {
        (self.faults.iter().find(|known| known.name == kind)?.draw)(dice)
    }

    pub(crate) fn kinds(&self) -> &[Kind] {
        &self.faults
    }
}

/// Code cannot be compared, so catalogs with the same names are equal. Hosts change no run.
impl PartialEq for Catalog {
    fn eq(&self, other: &Self) -> bool {
        self.fault_kinds() == other.fault_kinds()
            && self.behaviour_names() == other.behaviour_names()
            && self.app.name() == other.app.name()
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.fault_kinds()).entries(self.behaviour_names()).finish()
    }
}

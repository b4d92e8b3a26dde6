//! Who stored chain data in a folder, and what may be expected of each.

use crate::config::Config;
use crate::folder::{Folder, GENESIS, SCENARIO, config_name};
use anyhow::{Result, ensure};
use qscale_chaos::Schedule;
use qscale_protocol::{App, Epoch, Genesis, NodeId, ReplicaId, Round};
use qscale_scenario::{Catalog, Defaults, Overrides, Script};

pub struct Roster {
    /// By node.
    pub members: Vec<Member>,
    pub share: bool,
    /// Whether a conductor started them all here. Standalone replicas may live elsewhere.
    pub is_run: bool,
    pub app: App,
}

pub struct Member {
    pub node: NodeId,
    pub id: ReplicaId,
    pub kappa: u8,
    pub is_correct: bool,
    /// The rounds in which a fault leaves it without a disk.
    pub wipes: Vec<std::ops::Range<Round>>,
}

impl Roster {
    pub fn read(
        folder: &Folder,
        genesis: &Genesis,
        catalog: &Catalog,
        is_standalone: bool,
    ) -> Result<Self> {
        if is_standalone {
            Self::of_init(folder, genesis, catalog)
        } else {
            Self::of_run(folder, genesis, catalog)
        }
    }

    fn of_run(folder: &Folder, genesis: &Genesis, catalog: &Catalog) -> Result<Self> {
        let path = folder.shown().join(SCENARIO);
        let defaults = Defaults { epochs: None, ..Defaults::default() };
        let scenario = catalog.load(Some(&path), &Overrides::default(), defaults)?;
        ensure!(
            scenario.params() == genesis.params,
            "{} is not the scenario of this folder's {GENESIS}",
            path.display()
        );
        let (plan, last) = (Schedule::new(&scenario), Epoch(scenario.epochs.unwrap_or(u64::MAX)));
        let member = |node| {
            let mut wipes = plan.rounds_without_disk(node, last.last_round());
            wipes.retain(|wipe| wipe.start.epoch() <= last);
            Member {
                node,
                id: plan.replica_of(node),
                kappa: scenario.protocol.kappa,
                is_correct: plan.role_of(node, last).is_none(),
                wipes,
            }
        };
        let members = plan.nodes().map(member).collect();
        let app = if folder.had_application() { catalog.app().clone() } else { App::default() };
        Ok(Self { members, share: scenario.host.share, is_run: true, app })
    }

    fn of_init(folder: &Folder, genesis: &Genesis, catalog: &Catalog) -> Result<Self> {
        let usual = Script::load(None, &Overrides::default(), Defaults::default())?.protocol.kappa;
        let member = |id: ReplicaId| {
            let path = folder.shown().join(config_name(id.0));
            let kappa = if path.exists() { Config::read(&path)?.kappa } else { usual };
            Ok(Member { node: id.node(), id, kappa, is_correct: true, wipes: Vec::new() })
        };
        let members = (0..genesis.params.n).map(ReplicaId).map(member).collect::<Result<_>>()?;
        Ok(Self { members, share: false, is_run: false, app: catalog.app().clone() })
    }
}

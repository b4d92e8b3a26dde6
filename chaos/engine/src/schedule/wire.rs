//! A schedule as a replica process gets it from its control channel.

use super::{Role, Schedule, Timing};
use crate::NodeSet;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Epoch, Params, ReplicaId, Round};
use qscale_scenario::Catalog;
use qscale_scenario::fault::Settings;
use std::error::Error;
use std::io::{self, ErrorKind};

#[derive(BorshSerialize, BorshDeserialize)]
struct Wire {
    params: Params,
    round: u64,
    fsync: bool,
    twins: Vec<ReplicaId>,
    roles: Vec<(NodeSet, String, u32, Epoch)>,
    faults: Vec<WireFault>,
    revision: u64,
}

/// The receiver draws the same replicas from the salt, and finds the code in its own catalog.
#[derive(BorshSerialize, BorshDeserialize)]
struct WireFault {
    number: u32,
    kind: String,
    settings: Settings,
    only: Vec<String>,
    timing: Timing,
    salt: u64,
}

impl Schedule {
    /// What a node needs from this round on, which does not grow with the faults of a long run.
    pub fn encode_from(&self, round: Round) -> Vec<u8> {
        let role = |role: &Role| (role.who.clone(), role.does.into(), role.rate, role.from);
        let faults = self.faults.iter().filter(|fault| round < fault.timing.end);
        let faults = faults.map(|fault| WireFault {
            number: fault.first.number as u32,
            kind: fault.action.kind().into(),
            settings: fault.action.settings(),
            only: fault.first.only.to_vec(),
            timing: fault.timing,
            salt: fault.first.salt,
        });
        let wire = Wire {
            params: self.params.clone(),
            round: self.round,
            fsync: self.fsync,
            twins: self.twins.clone(),
            roles: self.roles.iter().map(role).collect(),
            faults: faults.collect(),
            revision: self.revision,
        };
        borsh::to_vec(&wire).expect("a schedule is far below 4 GiB")
    }

    /// Refuses any schedule that no scenario gives, or that names what the catalog lacks.
    pub fn decode(bytes: &[u8], catalog: &Catalog) -> io::Result<Self> {
        let Wire { params, round, fsync, twins, roles, faults, revision } =
            borsh::from_slice(bytes)?;
        params.validate().map_err(invalid)?;
        if round == 0 || twins.len() > params.n as usize {
            return Err(invalid("no scenario gives this schedule"));
        }
        let role = |(who, name, rate, from): (_, String, _, _)| {
            let does = catalog.behaviour_names().into_iter().find(|known| *known == name);
            let unknown = || invalid(format!("this program has no behaviour {name:?}"));
            Ok(Role { who, does: does.ok_or_else(unknown)?, rate, from })
        };
        let roles = roles.into_iter().map(role).collect::<io::Result<_>>()?;
        let (n, catalog) = (params.n, catalog.clone());
        let mut schedule = Self {
            params,
            round,
            fsync,
            twins,
            roles,
            faults: vec![],
            revision,
            catalog,
            named_leaders: None,
        };
        for WireFault { number, kind, settings, only, timing, salt } in faults {
            let action = schedule.catalog.make_fault(&kind, &settings, n).map_err(invalid)?;
            schedule.add(number as usize, action, &only, timing, salt);
        }
        Ok(schedule)
    }
}

fn invalid(cause: impl Into<Box<dyn Error + Send + Sync>>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause)
}

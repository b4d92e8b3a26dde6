//! A plan as a node gets it from its control channel.

use super::{Effect, Harm, Schedule};
use std::io::{self, ErrorKind};

impl Schedule {
    /// Refuses any plan that the router would divide by zero or index out of bounds on.
    pub fn decode(bytes: &[u8]) -> io::Result<Self> {
        let plan: Self = borsh::from_slice(bytes)?;
        plan.params.validate().map_err(|cause| io::Error::new(ErrorKind::InvalidData, cause))?;
        if plan.round == 0 || !plan.faults.iter().all(|fault| fault.effect.is_sound()) {
            return Err(io::Error::new(ErrorKind::InvalidData, "no scenario gives this plan"));
        }
        Ok(plan)
    }
}

impl Effect {
    fn is_sound(&self) -> bool {
        match self {
            Self::Zones { groups, latency } => {
                let zones = groups.0.len();
                latency.len() == zones && latency.iter().all(|row| row.len() == zones)
            }
            Self::Link { harm: Harm::Delay { least, most }, .. } => {
                least <= most && *most < u64::MAX
            }
            Self::Link { harm: Harm::Bandwidth { bytes_per_second }, .. } => *bytes_per_second > 0,
            _ => true,
        }
    }
}

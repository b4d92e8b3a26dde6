//! Whole runs in the simulator, and the router by itself. All use ideal cryptography.

mod behaviours;
mod checks;
mod configs;
mod figures;
mod harness;
mod links;
mod live;
mod liveness;
mod power_cuts;
mod processes;
mod readers;
mod recorded;
mod released;
mod scripts;
mod stalls;
mod transactions;

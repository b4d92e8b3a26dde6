//! Whole runs in the simulator, and the router by itself. All use ideal cryptography.

mod behaviours;
mod checks;
mod configs;
mod figures;
mod harness;
mod links;
mod live;
mod power_cuts;
mod processes;
mod recorded;
mod stalls;
mod transactions;

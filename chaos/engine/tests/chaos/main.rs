//! Whole runs in the simulator, and the router by itself. All use ideal cryptography.

mod behaviours;
mod checks;
mod configs;
mod figures;
mod harness;
mod links;
mod live;
mod processes;
mod recorded;
mod stalls;
mod transactions;

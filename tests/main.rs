//! End-to-end tests: the real binary, on real processes.

mod harness;
mod http;

mod api;
mod audit;
mod formats;
mod fuzz;
mod ledger;
mod runs;
mod standalone;
mod wall;

//! End-to-end tests: the real binary, on real processes.

mod harness;
mod http;

mod api;
mod formats;
mod ledger;
mod runs;

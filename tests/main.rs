//! End-to-end tests: the real binary, on real processes.

mod harness;
mod job;
mod pty;

mod addressing;
mod api;
mod audit;
mod cases;
mod checkpoints;
mod clusters;
mod deployed;
mod endings;
mod explaining;
mod extensions;
mod folders;
mod formats;
mod fuzz;
mod host;
mod http;
mod ledger;
mod library;
mod live;
mod nodes;
mod planted_bugs;
mod released;
mod resuming;
mod runs;
mod scripts;
mod standalone;
mod sweep;
mod terminal;
mod typing;
mod verdicts;
mod wall;

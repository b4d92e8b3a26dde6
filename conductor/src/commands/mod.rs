//! One file for each command.

pub mod attach;
pub mod audit;
pub mod calc;
pub mod check;
mod detach;
pub mod down;
pub mod explain;
pub mod fault;
pub mod faults;
pub mod hunt;
pub mod init;
pub mod ledger;
pub mod logs;
pub mod measure;
pub mod past;
pub mod replica;
pub mod run;
pub mod runs;
pub mod scenarios;
pub mod sim;
pub mod status;
pub mod submit;
pub mod sweep;
pub mod target;
pub mod trace;
pub mod up;
pub mod wait;

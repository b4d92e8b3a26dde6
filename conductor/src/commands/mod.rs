//! One file for each command, or family of commands.

pub mod audit;
pub mod calc;
pub mod check;
mod detach;
pub mod hunt;
pub mod init;
pub mod ledger;
pub mod live;
pub mod logs;
pub mod measure;
pub mod replica;
pub mod run;
pub mod scenarios;
pub mod sim;
pub mod submit;
pub mod up;

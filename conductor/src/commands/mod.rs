//! One file for each command, or family of commands.

pub mod check;
mod detach;
pub mod live;
pub mod logs;
pub mod run;
pub mod scenarios;
pub mod sim;
pub mod up;

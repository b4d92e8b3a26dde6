//! One test per rule, in the order of the protocol's description.

mod admission;
mod catch_up;
mod commit;
mod keys;
mod lock;
mod parameters;
mod restart;
mod round;
mod transactions;
mod validity;
mod variants;

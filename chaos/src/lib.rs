//! Faults, Byzantine behaviours, the checker and the simulator of the QScale testnet.

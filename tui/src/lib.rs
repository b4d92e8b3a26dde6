//! The terminal view of a QScale testnet.

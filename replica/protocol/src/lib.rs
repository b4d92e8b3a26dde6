//! The QScale consensus protocol as a state machine with no I/O.

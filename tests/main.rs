//! End-to-end tests: the real binary, on real processes.

mod harness;

mod runs;

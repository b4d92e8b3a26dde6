//! The protocol, driven through its public interface.

mod bad_certificates;
mod harness;
mod net;
mod properties;
mod rules;

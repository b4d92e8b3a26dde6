//! The crate as its callers use it. Most tests go through the released types, which are read by
//! way of `Script`, and so test both.
#![allow(deprecated)]

mod commands;
mod encodings;
mod errors;
mod properties;
mod reading;
mod scripts;
mod warnings;

use qscale_scenario::{Defaults, Error, Overrides, Scenario};

const EVERYTHING: &str = include_str!("everything.toml");

fn parse(bytes: impl AsRef<[u8]>) -> Result<Scenario, Error> {
    parse_with(bytes, &[])
}

fn parse_with(bytes: impl AsRef<[u8]>, set: &[&str]) -> Result<Scenario, Error> {
    let set = set.iter().map(|&setting| setting.into()).collect();
    let overrides = Overrides { set, ..Overrides::default() };
    Scenario::parse("test.toml", bytes.as_ref(), &overrides, Defaults::default())
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, Error>, wanted: &str) {
    let message = result.expect_err(wanted).to_string();
    assert!(message.contains(wanted), "no {wanted:?} in:\n{message}");
}

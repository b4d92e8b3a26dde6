//! The part of a genesis that only standalone replicas need.

use super::ensure_distinct;
use anyhow::{Context, Result, bail, ensure};
use qscale_node::{Datagrams, WallClock};
use qscale_protocol::Round;
use qscale_scenario::limits::ROUND;
use serde::{Deserialize, Deserializer, Serialize, de::Error};
use std::net::SocketAddrV4;
use std::time::{Duration, SystemTime};

/// When and where standalone replicas meet.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    /// When round 1 begins, in RFC 3339.
    start: String,
    round: String,
    /// Their version. Without it they have version 1, which is all that release 0.1.0 knows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    datagrams: Option<u32>,
    /// By id.
    #[serde(deserialize_with = "addresses")]
    pub addresses: Vec<SocketAddrV4>,
}

/// Names the one that is wrong, which the standard parser does not.
fn addresses<'de, D: Deserializer<'de>>(json: D) -> Result<Vec<SocketAddrV4>, D::Error> {
    let parse = |(id, text): (usize, String)| {
        text.parse().map_err(|_| {
            D::Error::custom(format!("the address of replica {id} must be an IPv4 address and a port, such as 127.0.0.1:9000"))
        })
    };
    Vec::deserialize(json)?.into_iter().enumerate().map(parse).collect()
}

impl Network {
    pub fn new(
        start: SystemTime,
        round: Duration,
        addresses: Vec<SocketAddrV4>,
        datagrams: Datagrams,
    ) -> Self {
        let start = humantime::format_rfc3339_millis(start).to_string();
        let datagrams = (datagrams == Datagrams::Sealed).then_some(2);
        Self { start, round: humantime::format_duration(round).to_string(), datagrams, addresses }
    }

    pub fn datagrams(&self) -> Result<Datagrams> {
        match self.datagrams {
            None | Some(1) => Ok(Datagrams::Plain),
            Some(2) => Ok(Datagrams::Sealed),
            Some(other) => {
                bail!("it asks for datagrams of version {other}, and this version knows 1 and 2")
            }
        }
    }

    pub fn round(&self) -> Result<Duration> {
        parse_round(&self.round)
    }

    pub fn clock(&self) -> Result<WallClock> {
        let start = humantime::parse_rfc3339(&self.start)
            .context("its start must be a time in UTC, such as 2030-01-31T12:00:00Z")?;
        Ok(WallClock::new(Round(1), start, self.round()?))
    }

    pub fn check(&self, n: usize) -> Result<()> {
        let count = self.addresses.len();
        ensure!(count == n, "it has {count} addresses for {n} replicas");
        for (id, address) in self.addresses.iter().enumerate() {
            let ip = address.ip();
            let is_group = ip.is_unspecified() || ip.is_multicast() || ip.is_broadcast();
            ensure!(
                address.port() != 0 && !is_group,
                "the address of replica {id}, {address}, does not name one host and one port"
            );
        }
        ensure_distinct(self.addresses.iter(), "address")?;
        self.datagrams().and(self.clock()).map(drop)
    }
}

pub fn parse_round(text: &str) -> Result<Duration> {
    let [least, most] = [*ROUND.start(), *ROUND.end()].map(humantime::format_duration);
    let round = humantime::parse_duration(text).ok().filter(|round| ROUND.contains(round));
    round.with_context(|| format!("a round must be from {least} to {most}, such as 100ms"))
}

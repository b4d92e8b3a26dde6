//! Where this host is on the network.

use anyhow::{Context, Result};
use nix::net::if_::InterfaceFlags;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, ToSocketAddrs};

/// The same for two agents only if they share a loopback interface.
pub fn identity() -> String {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id");
    match (boot, fs::read_link("/proc/self/ns/net")) {
        (Ok(boot), Ok(namespace)) => format!("{} {}", boot.trim(), namespace.display()),
        _ => format!("{:?}", own_addresses()),
    }
}

/// The address at which other hosts reach this one: the one that its name has, or else the one that
/// ssh came in by, or else its first.
pub fn address(name: &str) -> Result<Ipv4Addr> {
    let own = own_addresses();
    let named = (name.rsplit('@').next().unwrap_or(name), 0).to_socket_addrs();
    let by_ssh = std::env::var("SSH_CONNECTION").ok();
    let by_ssh = by_ssh.and_then(|ends| ends.split(' ').nth(2)?.parse().ok());
    let mut wanted = named.into_iter().flatten().map(|address| address.ip()).chain(by_ssh);
    let found = wanted.find_map(|ip: IpAddr| own.iter().find(|own| **own == ip));
    found.or(own.first()).copied().context("it has no IPv4 address that other hosts could reach")
}

fn own_addresses() -> Vec<Ipv4Addr> {
    let interfaces = nix::ifaddrs::getifaddrs().into_iter().flatten();
    interfaces
        .filter(|interface| interface.flags.contains(InterfaceFlags::IFF_UP))
        .filter_map(|interface| Some(interface.address?.as_sockaddr_in()?.ip()))
        .filter(|ip| !ip.is_loopback())
        .collect()
}

//! `conductor init`.

use crate::config::{Config, key_to_toml};
use crate::folder::{GENESIS, config_name};
use crate::genesis::{GenesisFile, Network, parse_round};
use crate::input::{self, ScenarioArgs};
use crate::terminal::{PROGRAM, quoted};
use anyhow::{Context, Result, anyhow, bail, ensure};
use qscale_node::Datagrams;
use qscale_protocol::crypto::{Scheme, SecretKey};
use qscale_scenario::Defaults;
use rand::{TryRng, rngs::SysRng};
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, ToSocketAddrs, UdpSocket};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

/// A later start is a slip of the unit.
const LATEST_START: Duration = Duration::from_hours(24 * 366);
/// The kernel may pick a port again once it is closed.
const TRIES_PER_PORT: u32 = 16;
/// Nothing here can tell which ports are free on another host.
const REMOTE_BASE_PORT: u16 = 9000;
const SECRET: u32 = 0o600;
const PUBLIC: u32 = 0o644;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  conductor init --n 4 --dir net\n  conductor replica --config net/replica-0.toml    and so for 1, 2 and 3\n  conductor init --n 6 --dir lan --hosts 10.0.0.1,10.0.0.2,10.0.0.3"
)]
pub struct Args {
    /// The number of replicas
    #[arg(long, short)]
    n: u32,
    /// Where to write the files; none is ever overwritten
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Decides the leaders, but not the keys [default: 1]
    #[arg(long)]
    seed: Option<u64>,
    /// Sets a key of a scenario's [protocol], such as protocol.q=74; may be repeated
    #[arg(long, value_name = "protocol.KEY=VALUE")]
    set: Vec<String>,
    /// The length of a round
    #[arg(long, default_value = "100ms", value_parser = parse_round)]
    round: Duration,
    /// The time until round 1; replicas may start before or after it
    #[arg(long, default_value = "0s", value_parser = humantime::parse_duration)]
    start_in: Duration,
    /// Spreads the replicas over these IPv4 addresses or names, and authenticates their datagrams
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    hosts: Vec<String>,
    /// Gives replica i this port plus i [default: 9000, or on loopback ports that are free now]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    base_port: Option<u16>,
}

pub fn init(args: Args) -> Result<ExitCode> {
    let Args { n, dir, seed, set, round, start_in, hosts, base_port } = args;
    if let Some(other) = set.iter().find(|setting| !setting.starts_with("protocol.")) {
        bail!("`--set {other}` means nothing to a standalone replica; only protocol.* does");
    }
    ensure!(start_in <= LATEST_START, "--start-in must be at most a year");
    let scenario =
        ScenarioArgs { n: Some(n), seed, set, ..Default::default() }.load(Defaults::default())?;
    input::advise(&scenario)?;
    let (kappa, buffer) = (scenario.protocol.kappa, scenario.host.socket_buffer);
    let configs: Vec<_> = (0..n).map(|id| Config::new(id, kappa, buffer)).collect();
    let own = configs.iter().flat_map(|own| [own.key.clone(), config_name(own.id).into()]);
    for path in [GENESIS.into(), "chain".into()].into_iter().chain(own).map(|name| dir.join(name)) {
        let shown = path.display();
        ensure!(path.symlink_metadata().is_err(), "{shown} already exists; give another --dir");
    }

    let addresses = spread(n, &hosts, base_port)?;
    let datagrams = if hosts.is_empty() { Datagrams::Plain } else { Datagrams::Sealed };
    let keys = (0..n).map(|_| random_key()).collect::<Result<Vec<_>>>()?;
    let (mut genesis, _) = GenesisFile::new(&scenario.params(), Scheme::Bls, &keys)?;
    let network = Network::new(SystemTime::now() + start_in, round, addresses.clone(), datagrams);
    network.check(n as usize)?;
    genesis.network = Some(network);

    let mut files = vec![(dir.join(GENESIS), PUBLIC, genesis.to_json()?)];
    for (config, key) in configs.iter().zip(&keys) {
        files.push((dir.join(&config.key), SECRET, key_to_toml(key)));
        files.push((dir.join(config_name(config.id)), PUBLIC, config.to_toml()?));
    }
    fs::create_dir_all(&dir).with_context(|| format!("cannot create {}", dir.display()))?;
    write_all_or_none(&files)?;
    say!(
        "wrote {GENESIS}, and a key and a configuration for ids 0 to {}, in {}",
        n - 1,
        quoted(&dir)
    );
    if !hosts.is_empty() {
        say!("copy {GENESIS} to each host, with the two files of each of its replicas:");
        let placed: Vec<_> = (0..).zip(&addresses).collect();
        for host in placed.chunk_by(|a, b| a.1.ip() == b.1.ip()) {
            say!("  {}: {}", host[0].1.ip(), qscale_chaos::ranges(host.iter().map(|(id, _)| *id)));
        }
    }
    say!("start each like this: {PROGRAM} replica --config {}", quoted(&files[2].0));
    Ok(ExitCode::SUCCESS)
}

fn random_key() -> Result<SecretKey> {
    let mut entropy = [0; 32];
    SysRng
        .try_fill_bytes(&mut entropy)
        .map_err(|cause| anyhow!("the operating system gives no randomness: {cause}"))?;
    Ok(SecretKey::generate(Scheme::Bls, &entropy))
}

/// Each host gets a run of ids, as even in length as can be.
fn spread(n: u32, hosts: &[String], base_port: Option<u16>) -> Result<Vec<SocketAddrV4>> {
    let mut ips = hosts.iter().map(|host| resolve(host)).collect::<Result<Vec<_>>>()?;
    let is_remote = ips.iter().any(|ip| !ip.is_loopback());
    if let Some((host, ip)) = hosts.iter().zip(&ips).find(|(_, ip)| is_remote && ip.is_loopback()) {
        bail!(
            "--hosts: {host:?} is {ip}, which the other hosts cannot reach; give its own address"
        );
    }
    ips.truncate(n as usize);
    let ports = match base_port.or(is_remote.then_some(REMOTE_BASE_PORT)) {
        Some(base) => ports_from(base, n)?,
        None => free_ports(n)?,
    };
    let ip = |id| ips.get(id * ips.len() / n as usize).copied().unwrap_or(Ipv4Addr::LOCALHOST);
    Ok(ports.into_iter().enumerate().map(|(id, port)| SocketAddrV4::new(ip(id), port)).collect())
}

fn resolve(host: &str) -> Result<Ipv4Addr> {
    let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    // The resolver would read a slip such as 10.0.1 as an address.
    let is_number = host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    ensure!(
        host.bytes().all(is_name) && (!is_number || host.parse::<Ipv4Addr>().is_ok()),
        "--hosts: {host:?} is not an IPv4 address or a name; ports come from --base-port"
    );
    let mut found =
        (host, 0).to_socket_addrs().with_context(|| format!("--hosts: cannot find {host:?}"))?;
    let ip = found.find_map(|address| match address {
        SocketAddr::V4(address) => Some(*address.ip()),
        SocketAddr::V6(_) => None,
    });
    ip.with_context(|| format!("--hosts: {host:?} has no IPv4 address"))
}

fn ports_from(base: u16, n: u32) -> Result<Vec<u16>> {
    let ports: Vec<_> = (base..=u16::MAX).take(n as usize).collect();
    ensure!(ports.len() == n as usize, "--base-port {base} leaves no room for {n} ports");
    Ok(ports)
}

/// One socket at a time, so that n is not held to `ulimit -n`.
fn free_ports(n: u32) -> Result<Vec<u16>> {
    let mut ports = BTreeSet::new();
    for _ in 0..n * TRIES_PER_PORT {
        let address = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|udp| udp.local_addr());
        ports.insert(address.context("cannot find a free port; give --base-port")?.port());
        if ports.len() == n as usize {
            return Ok(ports.into_iter().collect());
        }
    }
    bail!("only {} ports are free; give --base-port", ports.len())
}

/// Creates each file with its mode and text. After a failure the same command can be tried again.
fn write_all_or_none(files: &[(PathBuf, u32, String)]) -> Result<()> {
    let mut created: Vec<&Path> = Vec::new();
    let written = files.iter().try_for_each(|(path, mode, text)| {
        let mut write = || -> io::Result<()> {
            let mut file = File::options().write(true).create_new(true).mode(*mode).open(path)?;
            created.push(path);
            file.write_all(text.as_bytes())?;
            file.sync_all()
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    });
    written.inspect_err(|_| created.iter().for_each(|path| _ = fs::remove_file(path)))
}

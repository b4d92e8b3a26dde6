//! A standalone replica's own files: `replica-<id>.toml`, and the secret key that it names.

use crate::terminal::quoted;
use crate::text_file;
use anyhow::{Context, Result, bail, ensure};
use qscale_protocol::KAPPAS;
use qscale_protocol::crypto::{Scheme, SecretKey};
use qscale_scenario::limits::SOCKET_BUFFER_BYTES;
use serde::{Deserialize, Serialize};
use std::fs;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

const FORMAT: u32 = 1;
/// Both files are a few lines.
const MAX_BYTES: u64 = 64 << 10;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    format: u32,
    pub id: u32,
    pub genesis: PathBuf,
    pub key: PathBuf,
    /// Its chain goes in `chain/<id>` under this.
    pub dir: PathBuf,
    pub kappa: u8,
    pub fsync: bool,
    pub socket_buffer: u32,
    #[serde(skip_serializing)]
    pub listen: Option<Listen>,
    #[serde(skip_serializing)]
    pub api: Option<ApiAddress>,
}

/// Where a replica's UDP socket is bound, if not at its address in the genesis.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Listen {
    ip: Ipv4Addr,
    /// By default, the one in the genesis.
    port: Option<u16>,
}

impl Listen {
    pub fn instead_of(self, advertised: SocketAddrV4) -> SocketAddrV4 {
        SocketAddrV4::new(self.ip, self.port.unwrap_or(advertised.port()))
    }
}

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (text.parse(), text.parse::<SocketAddrV4>()) {
            (Ok(ip), _) => Ok(Self { ip, port: None }),
            (_, Ok(both)) if both.port() != 0 => {
                Ok(Self { ip: *both.ip(), port: Some(both.port()) })
            }
            _ => Err("give an IPv4 address, with or without a port above 0, such as 0.0.0.0:9000"),
        }
    }
}

impl TryFrom<String> for Listen {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// Where a replica serves HTTP. A port alone is on loopback.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct ApiAddress(pub SocketAddr);

impl FromStr for ApiAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text);
        let address = port.parse().map(|port| (Ipv4Addr::LOCALHOST, port).into()).or(text.parse());
        address
            .map(Self)
            .map_err(|_| "give a port, or an IP address and a port, such as 127.0.0.1:8400")
    }
}

impl TryFrom<String> for ApiAddress {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// Read first, since a later format may have other keys.
#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

#[derive(Deserialize)]
struct KeyFile {
    #[serde(with = "hex")]
    secret_key: [u8; 32],
}

impl Config {
    pub fn new(id: u32, kappa: u8, socket_buffer: u32) -> Self {
        let (genesis, key) = (crate::folder::GENESIS.into(), format!("replica-{id}.key").into());
        Self {
            format: FORMAT,
            id,
            genesis,
            key,
            dir: ".".into(),
            kappa,
            fsync: true,
            socket_buffer,
            listen: None,
            api: None,
        }
    }

    pub fn to_toml(&self) -> Result<String> {
        Ok(format!("# Paths are relative to this file.\n{}", toml::to_string(self)?))
    }

    /// Its paths come back relative to the working directory.
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let text = text_file::read(path, MAX_BYTES)?;
            // Before the parser can quote it.
            ensure!(!text.contains("secret_key ="), "it is a key file, not a replica-<id>.toml");
            toml::from_str::<Versioned>(&text)?.check()?;
            let mut config: Self = toml::from_str(&text)?;
            ensure!(KAPPAS.contains(&config.kappa), "kappa must be in {KAPPAS:?}");
            ensure!(
                SOCKET_BUFFER_BYTES.contains(&config.socket_buffer),
                "socket_buffer must be in {SOCKET_BUFFER_BYTES:?} bytes"
            );
            for named in [&mut config.genesis, &mut config.key, &mut config.dir] {
                *named = path.with_file_name(&named).components().collect();
            }
            Ok(config)
        };
        read().with_context(|| format!("cannot use {}", path.display()))
    }
}

impl Versioned {
    fn check(self) -> Result<()> {
        let format = self.format;
        ensure!(format == FORMAT, "it has format {format}, and this version reads format {FORMAT}");
        Ok(())
    }
}

pub fn key_to_toml(key: &SecretKey) -> String {
    format!("format = {FORMAT}\nsecret_key = \"{}\"\n", hex::encode(key.to_bytes()))
}

pub fn read_key(path: &Path) -> Result<SecretKey> {
    let read = || {
        let text = text_file::read(path, MAX_BYTES)?;
        let mode = fs::metadata(path)?.mode() & 0o777;
        if mode & 0o077 != 0 {
            bail!(
                "other users have access to it (mode {mode:03o}); run `chmod 600 {}`",
                quoted(path)
            );
        }
        // The parser's own messages would quote the secret.
        let not_a_key = "it is not a key file of `conductor init`";
        toml::from_str::<Versioned>(&text).ok().context(not_a_key)?.check()?;
        let file = toml::from_str::<KeyFile>(&text).ok();
        file.and_then(|file| SecretKey::from_bytes(Scheme::Bls, &file.secret_key))
            .context(not_a_key)
    };
    read().with_context(|| format!("cannot use the key {}", path.display()))
}

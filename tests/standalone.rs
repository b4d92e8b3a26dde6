//! `init`, and replicas that are started by hand.

use crate::harness::{Sandbox, eventually, signal};
use crate::host::{public_sandbox, unprivileged};
use crate::http::Api;
use crate::job::{Job, shell};
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::fs::{self, File, Permissions};
use std::net::{Ipv4Addr, UdpSocket};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

/// One `conductor replica`, with its output in a file.
pub struct Replica {
    child: Child,
    output: PathBuf,
}

impl Replica {
    pub fn start(sandbox: &Sandbox, id: u32) -> Self {
        Self::start_with(sandbox, id, "")
    }

    pub fn start_with(sandbox: &Sandbox, id: u32, flags: &str) -> Self {
        let arguments = format!("replica --config net/replica-{id}.toml {flags}");
        Self::of(&mut sandbox.command(&arguments), sandbox.path(&format!("{id}.out")))
    }

    pub fn of(command: &mut Command, output: PathBuf) -> Self {
        Self { child: command.stdout(File::create(&output).unwrap()).spawn().unwrap(), output }
    }

    /// Waits until it has said where it serves.
    pub fn api(&mut self) -> Api {
        eventually("an API", || {
            let text = fs::read_to_string(&self.output).unwrap();
            assert_eq!(self.child.try_wait().unwrap(), None, "{text}");
            Some(Api { address: text.split_once("serves http://")?.1.split_once('\n')?.0.into() })
        })
    }

    /// Waits until it has logged a commit above `height`, and returns its highest.
    #[track_caller]
    pub fn commits_past(&mut self, height: u64) -> u64 {
        eventually("a commit", || {
            let text = fs::read_to_string(&self.output).unwrap();
            assert_eq!(self.child.try_wait().unwrap(), None, "{text}");
            let (_, last) = text.rsplit_once("committed h")?;
            last.split_once(' ')?.0.parse().ok().filter(|reached| *reached > height)
        })
    }

    fn stop(&mut self, with: Signal) -> Option<i32> {
        signal(&self.child.id().into(), with);
        self.child.wait().unwrap().code()
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn edit_genesis(sandbox: &Sandbox, edit: impl FnOnce(&mut Value)) {
    let mut genesis = serde_json::from_slice(&fs::read(sandbox.path("net/genesis.json")).unwrap());
    edit(genesis.as_mut().unwrap());
    sandbox.write("net/genesis.json", genesis.unwrap().to_string());
}

/// Writes the files of n replicas. Where the host has more loopback addresses than one, they get
/// their own, so that no other test can take a port while its replica is down.
pub fn init(n: u8) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.conductor(&format!("init --n {n} --dir net --set protocol.kappa=2")).exits(0);
    let [.., high, low] = std::process::id().to_be_bytes();
    let own = Ipv4Addr::new(127, n, high, low);
    if UdpSocket::bind((own, 0)).is_ok() {
        edit_genesis(&sandbox, |genesis| {
            for address in genesis["network"]["addresses"].as_array_mut().unwrap() {
                *address = address.as_str().unwrap().replace("127.0.0.1", &own.to_string()).into();
            }
        });
    }
    sandbox
}

#[test]
fn four_replicas_started_late_commit_survive_a_kill_and_pass_audit() {
    let sandbox = init(4);
    edit_genesis(&sandbox, |genesis| genesis["network"]["start"] = json!("2020-01-01T00:00:00Z"));
    let mut replicas: Vec<_> = (0..4).map(|id| Replica::start(&sandbox, id)).collect();
    let before = replicas[3].commits_past(0);
    sandbox.conductor("replica --config net/replica-3.toml").exits(2).says("another process");

    assert_eq!(replicas[3].stop(Signal::SIGKILL), None);
    let missed = replicas[0].commits_past(before + 1);
    replicas[3] = Replica::start(&sandbox, 3);
    replicas[3].commits_past(missed);
    let output = fs::read_to_string(&replicas[3].output).unwrap();
    assert!(output.starts_with("started as replica 3") && !output.contains("committed h1 "));

    sandbox.conductor("audit --dir net").exits(0).says("ledgers compared: 4");
    for (replica, with) in replicas.iter_mut().zip([Signal::SIGTERM, Signal::SIGINT].repeat(2)) {
        assert_eq!(replica.stop(with), Some(0));
    }
    sandbox.conductor("audit --dir net").exits(0).says("logs replayed: 4");
    crate::audit::flip_a_bit(&sandbox.path("net/chain/2/log"), 100);
    sandbox.conductor("audit --dir net").exits(1).says("net/chain/2/log, at height");
    sandbox.conductor("replica --config net/replica-2.toml").exits(2).says("damaged at byte");
}

#[test]
fn a_replica_goes_on_when_nobody_reads_its_output() {
    let sandbox = init(1);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = sandbox.command("replica --config net/replica-0.toml");
    let child = command.stdout(writer).stderr(Stdio::null()).spawn().unwrap();
    let mut replica = Replica { child, output: PathBuf::new() };
    eventually("a commit", || {
        let audit = sandbox.conductor("audit --dir net");
        (audit.code == Some(0) && !audit.stdout.contains("height 0")).then_some(())
    });
    assert_eq!(replica.stop(Signal::SIGTERM), Some(0));
}

#[test]
fn a_replica_stops_at_a_full_disk_and_goes_on_once_there_is_room() {
    let sandbox = init(1);
    let script = "ulimit -f 2; exec \"$0\" replica --config net/replica-0.toml";
    let stopped = Job::of(&mut shell(&sandbox, script)).leaves_nothing().exits(1);
    let stopped = stopped.says("cannot write net/chain/0/log: File too large");
    let (_, last) = stopped.stdout.rsplit_once("committed h").unwrap();
    let height = last.split_once(' ').unwrap().0.parse().unwrap();
    Replica::start(&sandbox, 0).commits_past(height);
    let restarted = fs::read_to_string(sandbox.path("0.out")).unwrap();
    assert!(restarted.contains(&format!("and h{height} committed")), "{restarted}");
    sandbox.conductor("audit --dir net").exits(0);
}

#[test]
fn a_read_only_folder_is_named_by_init_and_by_a_replica() {
    let sandbox = public_sandbox();
    let run = |script| unprivileged(&sandbox, script).leaves_nothing();
    run("./conductor init --n 1 --dir net && mkdir locked && chmod 555 net locked").exits(0);
    let refused = run("exec ./conductor init --n 1 --dir locked").exits(2);
    refused.says("cannot write locked/genesis.json: Permission denied");
    let refused = run("exec ./conductor replica --config net/replica-0.toml").exits(2);
    refused.says("cannot create net/chain/0: Permission denied");
    // Or the sandbox could not be deleted.
    run("chmod 755 net").exits(0);
}

#[test]
fn files_that_an_editor_saved_again_still_work_or_the_cause_is_named() {
    let sandbox = init(1);
    let resave = |name: &str, encode: fn(String) -> Vec<u8>| {
        let text = fs::read_to_string(sandbox.path(name)).unwrap().replace('\n', "\r\n");
        sandbox.write(name, encode(format!("\u{feff}{text}")));
    };
    for name in ["net/genesis.json", "net/replica-0.toml", "net/replica-0.key"] {
        resave(name, String::into_bytes);
    }
    Replica::start(&sandbox, 0).commits_past(0);
    let refused = || sandbox.conductor("replica --config net/replica-0.toml").exits(2);
    resave("net/genesis.json", |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect());
    refused().says("genesis.json: it is not UTF-8 text");
    sandbox.write("net/genesis.json", vec![b' '; 17 << 20]);
    refused().says("genesis.json: it is larger than 16.0 MiB");
}

#[test]
fn init_makes_fresh_private_keys_and_overwrites_nothing() {
    let sandbox = Sandbox::new();
    let [key, other] = ["a", "b"].map(|dir| {
        sandbox.conductor(&format!("init --n 2 --dir {dir}")).exits(0);
        sandbox.path(dir).join("replica-1.key")
    });
    let secret = fs::read(&key).unwrap();
    assert_ne!(secret, fs::read(other).unwrap());
    assert_eq!(key.metadata().unwrap().mode() & 0o777, 0o600);
    fs::remove_file(sandbox.path("a/genesis.json")).unwrap();
    sandbox.conductor("init --n 2 --dir a").exits(2).says("a/replica-0.key already exists");
    assert_eq!(fs::read(key).unwrap(), secret);
    for (arguments, cause) in [
        ("--n 0", "--n 0"),
        ("--n 4 --base-port 65534", "no room"),
        ("--n 4 --hosts 127.0.0.1:9000", "ports come from --base-port"),
        ("--n 4 --hosts 127.0.1", "not an IPv4 address"),
        ("--n 4 --hosts 127.0.0.1,", "not an IPv4 address"),
        ("--n 4 --hosts 0.0.0.0", "does not name one host"),
        ("--n 4 --hosts 192.0.2.1,localhost", "which the other hosts cannot reach"),
        ("--n 4 --round 0s", "a round must be"),
        ("--n 4 --start-in 9000y", "at most a year"),
        ("--n 4 --set host.crypto=ideal", "only protocol.*"),
    ] {
        sandbox.conductor(&format!("init --dir c {arguments}")).exits(2).says(cause);
    }
    assert!(!sandbox.path("c").exists());
}

#[test]
fn a_bad_key_or_genesis_is_refused() {
    let sandbox = init(3);
    let refuses =
        |cause| sandbox.conductor("replica --config net/replica-0.toml").exits(2).says(cause);
    let (key, good) =
        (sandbox.path("net/replica-0.key"), fs::read(sandbox.path("net/genesis.json")));
    let good = good.unwrap();
    let refuses_genesis = |cause, edit: fn(&mut Value)| {
        edit_genesis(&sandbox, edit);
        refuses(cause);
        sandbox.write("net/genesis.json", &good);
    };
    refuses_genesis("replica 2 has no valid proof of possession", |it| {
        it["replicas"][2]["proof_of_possession"] = it["replicas"][1]["proof_of_possession"].clone();
    });
    refuses_genesis("same public key", |it| it["replicas"][2] = it["replicas"][1].clone());
    refuses_genesis("0 addresses for 3", |it| it["network"]["addresses"] = json!([]));
    refuses_genesis("address of replica 1 must be", |it| {
        it["network"]["addresses"][1] = json!("localhost:9")
    });
    refuses_genesis("keys are not secret", |it| it["network"] = Value::Null);
    refuses_genesis("datagrams of version 3", |it| it["network"]["datagrams"] = json!(3));
    refuses_genesis("format 2", |it| it["format"] = json!(2));

    let slip = sandbox.conductor("replica --config net/replica-0.key").exits(2).says("a key file");
    assert!(!slip.stderr.contains("secret_key"));
    fs::set_permissions(&key, Permissions::from_mode(0o640)).unwrap();
    refuses("chmod 600");
    fs::rename(sandbox.path("net/replica-1.key"), &key).unwrap();
    refuses("is not the key of replica 0");
    sandbox.write("net/replica-0.key", "format = 1\nsecret_key = hidden");
    assert!(!refuses("not a key file").stderr.contains("hidden"));
    assert!(!sandbox.path("net/chain").exists());
}

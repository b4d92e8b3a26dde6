//! Standalone replicas as they are deployed: sealed datagrams, an API, and addresses of their own.

use crate::harness::{Sandbox, eventually};
use crate::http::{Answer, Api};
use crate::standalone::{Replica, edit_genesis, init};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::fs;
use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

/// Two loopback addresses that no other test uses, where the host has more than one.
fn hosts() -> String {
    let [.., high, low] = std::process::id().to_be_bytes();
    let own = [100, 101].map(|net| Ipv4Addr::new(127, net, high, low));
    match UdpSocket::bind((own[0], 0)) {
        Ok(_) => format!("{},{}", own[0], own[1]),
        Err(_) => "localhost".into(),
    }
}

/// Passes datagrams on to `to` as a network would that drops long ones, and hands out a copy of each.
fn relay(socket: UdpSocket, to: String) -> Receiver<Vec<u8>> {
    let (copies, seen) = mpsc::channel();
    socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 9000];
        while let Ok(length) = socket.recv(&mut buffer) {
            if copies.send(buffer[..length].to_vec()).is_err() {
                return;
            } else if length <= 1232 {
                let _ = socket.send_to(&buffer[..length], &to);
            }
        }
    });
    seen
}

fn commit(api: &Api, transaction: &[u8]) -> Value {
    let answer = api.send("POST /tx?wait=100s", transaction).json(200);
    assert_eq!(answer["status"], "committed");
    answer
}

#[test]
fn sealed_replicas_commit_for_a_client_and_a_late_one_catches_up_past_forgeries_and_replays() {
    let sandbox = Sandbox::new();
    let rules = "--set protocol.kappa=2 --set protocol.q=3 --set protocol.p_vote=1";
    sandbox.conductor(&format!("init --n 4 --dir net --hosts {} {rules}", hosts())).exits(0);
    // Replica 3 is behind an address translator.
    let (outside, mut inside) = (UdpSocket::bind("127.0.0.1:0").unwrap(), String::new());
    edit_genesis(&sandbox, |genesis| {
        let address = &mut genesis["network"]["addresses"][3];
        inside = address.as_str().unwrap().into();
        *address = outside.local_addr().unwrap().to_string().into();
    });
    let seen = relay(outside, inside.clone());
    let mut early = [0, 1, 2].map(|id| Replica::start_with(&sandbox, id, "--api 0"));
    let (first, long) = (early[0].api(), [b'x'; 20_000]);
    let receipt = commit(&first, &long);

    let start_late = || Replica::start_with(&sandbox, 3, &format!("--api 0 --listen {inside}"));
    let mut late = start_late();
    late.commits_past(receipt["height"].as_u64().unwrap());
    let api = late.api();
    let place = api.get(&format!("/tx/{}", receipt["id"].as_str().unwrap()));
    assert_eq!((&place["height"], &place["replica"]), (&receipt["height"], &json!(3)));
    let copies: Vec<_> = seen.try_iter().collect();
    assert_eq!(copies.iter().map(Vec::len).max(), Some(1232));

    // Not greetings, which are answered and counted apart.
    let old: Vec<_> = copies.iter().filter(|bytes| bytes[21] == 1).take(20).collect();
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    let attack = |api: &Api| {
        let count = |what: &str| api.get("/status")["datagrams"][what].as_u64().unwrap();
        let replayed = count("replayed");
        assert_eq!((count("forged"), old.len()), (0, 20));
        for bytes in &old {
            let mut edited = bytes.to_vec();
            edited[25] ^= 1;
            stranger.send_to(bytes, &inside).and(stranger.send_to(&edited, &inside)).unwrap();
        }
        let is_counted = || count("forged") == 20 && count("replayed") >= replayed + 20;
        eventually("the counts", || is_counted().then_some(()));
    };
    attack(&api);
    let id = api.submit("", "acknowledged before the kill");
    drop(late);
    let mut late = start_late();
    let api = late.api();
    attack(&api);
    let metrics = api.send("GET /metrics", b"").body;
    assert!(metrics.contains("qscale_datagrams_total{outcome=\"forged\"} 20\n"), "{metrics}");

    eventually("the transaction", || api.get(&format!("/tx/{id}"))["height"].as_u64());
    let blocks = api.get("/ledger?limit=1000")["blocks"].as_array().unwrap().clone();
    let transactions = blocks.iter().flat_map(|block| block["txs"].as_array().unwrap());
    let expected = [hex::encode(long), hex::encode("acknowledged before the kill")];
    assert!(transactions.eq(&expected.map(Value::from)));
    sandbox.conductor("audit --dir net").exits(0).says("ledgers compared: 4");
}

#[test]
fn a_replicas_api_is_the_conductors_for_that_replica_alone() {
    let sandbox = init(1);
    let config = fs::read_to_string(sandbox.path("net/replica-0.toml")).unwrap();
    sandbox.write("net/replica-0.toml", format!("{config}api = \"localhost:0\"\n"));
    let mut replica = Replica::start(&sandbox, 0);
    let api = replica.api();
    assert!(api.address.starts_with("127.0.0.1:"));
    let height = commit(&api, b"hello")["height"].as_u64().unwrap();
    assert_eq!(commit(&api, b"hello")["height"], height, "equal bytes are one transaction");
    let page = api.get(&format!("/ledger?from={height}&limit=1&certificates=true&replica=0"));
    assert_eq!(page["blocks"][0]["txs"], json!([hex::encode("hello")]));
    assert_eq!(page["blocks"][0]["certificate"]["voters"], json!([0]));
    let status = api.get("/status");
    assert_eq!((&status["chain_id"], &status["authenticated"]), (&page["chain_id"], &json!(false)));
    assert!(status["committed_min"].as_u64() >= Some(height), "{status}");

    api.send("POST /tx", b"").refuses(400, "empty");
    Answer::read(api.begin("POST /tx", "Content-Length: 9000000\r\n", b""))
        .refuses(413, "max_block");
    api.send("POST /tx?replica=1", b"x").refuses(404, "only for itself");
    api.send("GET /ledger?kappa=1", b"").refuses(400, "kappa is 1");
    api.send(&format!("GET /tx/{}", "0".repeat(64)), b"").refuses(404, "has acknowledged");
    api.send("GET /events", b"").refuses(404, "/ledger, /status, /metrics");
    Answer::read(api.begin("POST /tx", "Origin: http://site.example\r\n", b""))
        .refuses(403, "Origin");
    let foreign = b"GET /status HTTP/1.1\r\nHost: site.example\r\nConnection: close\r\n\r\n";
    Answer::read(api.open(foreign)).refuses(403, "Host");
}

#[test]
fn a_bad_address_is_refused_by_name() {
    let (sandbox, taken) = (init(1), TcpListener::bind("127.0.0.1:0").unwrap());
    for (flags, cause) in [
        (format!("--api {}", taken.local_addr().unwrap()), "cannot serve the API on"),
        ("--api 70000".into(), "give a port"),
        ("--listen 127.0.0.1:0".into(), "a port above 0"),
    ] {
        let command = format!("replica --config net/replica-0.toml {flags}");
        sandbox.conductor(&command).exits(2).says(cause);
    }
    assert!(!sandbox.path("net/chain").exists());
}

#[test]
fn init_gives_each_host_an_even_run_of_replicas() {
    let sandbox = Sandbox::new();
    let wrote = sandbox.conductor("init --n 5 --dir net --hosts 192.0.2.1,192.0.2.2").exits(0);
    wrote.says("192.0.2.1: 0-2").says("192.0.2.2: 3-4");
    edit_genesis(&sandbox, |genesis| {
        assert_eq!(genesis["network"]["addresses"][3], "192.0.2.2:9003");
        assert_eq!(genesis["network"]["datagrams"], 2);
    });
    // The released program refuses any other key there.
    edit_genesis(&init(1), |genesis| {
        let keys = genesis["network"].as_object().unwrap().keys().map(String::as_str);
        assert_eq!(keys.collect::<BTreeSet<_>>(), ["addresses", "round", "start"].into());
    });
}

//! The HTTP API, for clients that behave and clients that do not.

use crate::harness::{Outcome, Sandbox, eventually, signal};
use crate::http::{Answer, Api};
use nix::sys::signal::Signal;
use qscale_protocol::Hash;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

const SMALL: &str = "--n 4 --set host.crypto=ideal";

fn start(arguments: &str) -> (Sandbox, Api) {
    let sandbox = Sandbox::new();
    let api = Api::of(&sandbox.up(&format!("{SMALL} {arguments}")));
    (sandbox, api)
}

/// Presses a key of the terminal UI, such as `Pause`.
fn control(sandbox: &Sandbox, key: &str) {
    let mut socket = UnixStream::connect(sandbox.path(".testnet/latest/tmp/control.sock")).unwrap();
    writeln!(socket, "{}", json!({ "Control": key })).unwrap();
    let reply = BufReader::new(socket).lines().next().unwrap().unwrap();
    assert!(reply.contains("Done"), "{reply}");
}

#[test]
fn a_transaction_goes_from_pending_to_a_page_of_the_ledger() {
    let (sandbox, api) = start("");
    let id = api.submit("", "hello");
    assert_eq!(id, Hash::of(b"hello").to_string());
    let height =
        eventually("its commit", || api.get(&format!("/tx/{id}?replica=1"))["height"].as_u64());
    sandbox.conductor(&format!("wait --height {}", height + 3)).exits(0);
    control(&sandbox, "Pause");
    assert_eq!(api.get(&format!("/tx/{id}"))["status"], "committed");

    let (mut blocks, mut from) = (Vec::new(), json!(1));
    while !from.is_null() {
        let page = api.get(&format!("/ledger?replica=1&limit=2&certificates=true&from={from}"));
        assert!(page["blocks"].as_array().unwrap().len() <= 2);
        blocks.extend(page["blocks"].as_array().unwrap().clone());
        from = page["next"].clone();
    }
    assert_eq!(blocks[height as usize - 1]["txs"], json!([hex::encode("hello")]));
    assert!(blocks.windows(2).all(|pair| pair[0]["hash"] == pair[1]["parent"]));
    assert_eq!(blocks[0]["certificate"]["voters"].as_array().unwrap().len(), 3);
    let whole = sandbox.json("ledger --replica 1 --certificates --json");
    assert_eq!(whole["blocks"], json!(blocks));
    assert_eq!(whole["chain_id"], blocks[0]["parent"]);
    assert_eq!(whole, api.get("/ledger?replica=1&certificates=true&limit=99999999999"));

    let beyond = api.get(&format!("/ledger?from={}", u64::MAX));
    assert_eq!((&beyond["blocks"], &beyond["next"]), (&json!([]), &Value::Null));
    assert_eq!(api.get("/ledger?from=0")["blocks"][0].as_object().unwrap().len(), 5);
    assert_eq!(api.get("/status"), sandbox.json("status --json"));
}

#[test]
fn a_submission_can_wait_for_its_commit() {
    let (sandbox, api) = start("");
    let answer = api.send("POST /tx?wait=2m&kappa=8", b"first").json(200);
    let found = api.get(&format!("/tx/{}?kappa=8", answer["id"].as_str().unwrap()));
    assert_eq!((&answer["height"], &answer["status"]), (&found["height"], &json!("committed")));
    assert_eq!(api.send("POST /tx?wait=0", b"first").json(200)["height"], answer["height"]);

    sandbox.conductor("fault partition groups=0-1/rest").exits(0);
    let patient = api.begin("POST /tx?wait=2m&replica=0", "Content-Length: 6\r\n", b"second");
    let hasty = api.send("POST /tx?wait=100ms&replica=0", b"second").json(202);
    assert_eq!((&hasty["height"], &hasty["status"]), (&Value::Null, &json!("pending")));
    sandbox.conductor("heal").exits(0);
    assert!(Answer::read(patient).json(200)["height"].as_u64() > answer["height"].as_u64());
}

/// The name, data and id of each event after `last`.
fn events(api: &Api, last: u64) -> impl Iterator<Item = (String, Value, Option<u64>)> + use<> {
    let stream = api.begin("GET /events", &format!("Last-Event-ID: {last}\r\n"), b"");
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    std::iter::from_fn(move || {
        let kind = lines.find_map(|line| Some(line.strip_prefix("event: ")?.to_owned()))?;
        let data = serde_json::from_str(lines.next()?.strip_prefix("data: ")?).unwrap();
        Some((kind, data, lines.next()?.strip_prefix("id: ").map(|id| id.parse().unwrap())))
    })
}

#[test]
fn an_event_stream_goes_on_without_a_gap_or_says_that_it_cannot() {
    let (sandbox, api) = start("");
    let (mut last, mut heights) = (0, Vec::new());
    let mut read_until = |api: &Api, height: u64| {
        for (kind, data, id) in events(api, last) {
            last += 1;
            assert_eq!(id, Some(last), "{kind} {data}");
            heights.extend(data["height"].as_u64().filter(|_| kind == "commit"));
            if heights.last() == Some(&height) {
                break;
            }
        }
        assert_eq!(heights, Vec::from_iter(1..=height));
    };
    read_until(&api, 2);
    sandbox.conductor("wait --height 8").exits(0);
    read_until(&api, 5);

    sandbox.conductor("down").exits(0);
    let stopped_at = sandbox.report(".testnet/latest")["chain"]["committed_max"].as_u64().unwrap();
    let status = sandbox.up("--resume");
    read_until(&Api::of(&status), stopped_at + 3);

    signal(&status["pid"], Signal::SIGKILL);
    eventually("its end", || (sandbox.conductor("status").code != Some(0)).then_some(()));
    let mut after_kill = events(&Api::of(&sandbox.up("--resume")), last);
    let (kind, data, _) = after_kill.next().unwrap();
    assert_eq!((kind.as_str(), &data["missed"]), ("lagged", &Value::Null));
    assert!(after_kill.next().unwrap().2 > Some(last));
}

#[test]
fn every_bad_request_is_told_its_cause() {
    let (sandbox, api) = start("--set protocol.max_block=1KiB");
    sandbox.conductor("fault crash who=3").exits(0);
    let unknown = format!("GET /tx/{}", Hash::of(b"never sent"));
    for (request, size, status, cause) in [
        ("POST /tx", 0, 400, "empty"),
        ("POST /tx", 1021, 413, "over 1020 bytes"),
        ("POST /tx", 8 << 20, 413, "over 1020 bytes"),
        ("POST /tx?replica=4", 1, 404, "ids run from 0 to 3"),
        ("POST /tx?replica=3", 1, 409, "replica 3 is crashed"),
        ("POST /tx?replica=-1", 1, 400, "replica"),
        ("POST /tx?replca=1", 1, 400, "unknown field `replca`"),
        ("POST /tx?wait=soon", 1, 400, "as in wait=30s"),
        ("POST /tx?wait=", 1, 400, "as in wait=30s"),
        ("POST /tx?wait=9999999999h", 1, 400, "as in wait=30s"),
        ("POST /tx?wait=1s&kappa=33", 1, 400, "from 2 to 32"),
        ("GET /status?verbose", 0, 400, "`verbose`"),
        ("GET /metrics?name=x", 0, 400, "`name`"),
        ("GET /events?from=3", 0, 400, "`from`"),
        ("GET /openapi.json?format=yaml", 0, 400, "`format`"),
        ("GET /ledger?to=3", 0, 400, "`to`"),
        (&format!("{unknown}?wait=3s"), 0, 400, "`wait`"),
        ("GET /tx/abc", 0, 400, "64 hex digits"),
        ("GET /tx/%ff", 0, 400, "64 hex digits"),
        (&unknown, 0, 404, "no replica has acknowledged"),
        (&format!("{unknown}?kappa=1"), 0, 400, "from 2 to 32"),
        (&format!("{unknown}?replica=3"), 0, 409, "crashed"),
        ("GET /ledger?kappa=33", 0, 400, "from 2 to 32"),
        ("GET /ledger?kappa=258", 0, 400, "from 2 to 32"),
        ("GET /ledger?kappa=two", 0, 400, "kappa"),
        ("GET /ledger?kappa=2&kappa=3", 0, 400, "duplicate"),
        ("GET /ledger?limit=0", 0, 400, "at least 1"),
        ("GET /ledger?from=-1", 0, 400, "from"),
        ("GET /ledger?certificates=please", 0, 400, "certificates"),
        ("GET /ledger?replica=4294967295", 0, 404, "no replica"),
        ("GET /ledger?replica=3", 0, 409, "crashed"),
        ("POST /down", 0, 404, "no such route"),
        ("DELETE /ledger", 0, 405, "DELETE"),
    ] {
        api.send(request, &vec![b'x'; size]).refuses(status, cause);
    }
    let chunked = |body: &str| {
        Answer::read(api.begin("POST /tx", "Transfer-Encoding: chunked\r\n", body.as_bytes()))
    };
    chunked(&format!("200\r\n{}\r\n", "x".repeat(512)).repeat(2)).refuses(413, "over 1020");
    chunked("zz\r\n").refuses(400, "broken");
    Answer::read(api.begin("GET /events", "Last-Event-ID: -1\r\n", b"")).refuses(400, "Last-Event");
    assert!(!sandbox.path(".testnet/latest/submitted.jsonl").exists());

    api.submit("", [b'x'; 1020]);
    sandbox.conductor("fault pause who=all").exits(0);
    api.send("GET /ledger", b"").refuses(409, "no correct replica is running");
    api.send("POST /tx", b"x").refuses(409, "no correct replica is running");
}

#[test]
fn pages_of_other_sites_are_refused() {
    let (_sandbox, api) = start("");
    let ask = |headers: &str| {
        let head = format!("GET /status HTTP/1.1\r\nConnection: close\r\n{headers}\r\n");
        Answer::read(api.open(head.as_bytes()))
    };
    for host in ["", "Host: example.org\r\n", "Host: localhost.example.org:80\r\n"] {
        ask(host).refuses(403, "Host");
    }
    for origin in ["http://example.org", "null", "http://localhost:81", "http://127.0.0.1.test"] {
        ask(&format!("Host: localhost\r\nOrigin: {origin}\r\n")).refuses(403, "Origin");
    }
    ask("Host: LOCALHOST:81\r\nOrigin: http://localhost:81\r\n").json(200);
    let headers = "Origin: http://example.org\r\nContent-Length: 1\r\n";
    Answer::read(api.begin("POST /tx", headers, b"x")).refuses(403, "Origin");
}

/// One test, so that all these limits run out side by side.
#[test]
fn slow_clients_and_a_stopped_clock_get_answers() {
    let (sandbox, api) = start("");
    let (paused_sandbox, paused) = start("");
    let (_stuck_sandbox, stuck) = start("");
    let post = |api: &Api, length: usize| {
        api.begin("POST /tx", &format!("Content-Length: {length}\r\n"), b"x")
    };
    control(&paused_sandbox, "Pause");
    let victim = stuck.get("/status")["replicas"][2]["pid"].clone();
    signal(&victim, Signal::SIGSTOP);
    let (on_paused, half_a_body) = (post(&paused, 1), post(&api, 2));
    let mut half_a_head = api.open(b"GET /status HT");
    let on_stuck = stuck.begin("GET /ledger?replica=2", "", b"");

    // More than it serves at once. The testnet and its control socket go on regardless.
    let idle: Vec<_> = (0..300).map(|_| api.open(b"")).collect();
    sandbox.conductor("fault crash who=1").exits(0);
    sandbox.conductor("heal").exits(0);
    sandbox.conductor("wait --commits 2").exits(0);
    api.get("/status");
    assert_eq!(half_a_head.read(&mut [0]).unwrap(), 0);
    drop(idle);

    let scraped = stuck.send("GET /metrics", b"").body;
    assert!(scraped.contains("qscale_replicas{state=\"stuck\"} 1"), "{scraped}");
    Answer::read(half_a_body).refuses(408, "did not arrive");
    Answer::read(on_paused).refuses(503, "paused");
    Answer::read(on_stuck).refuses(503, "Waiting for replica 2");
    signal(&victim, Signal::SIGCONT);
    stuck.submit("", "x");
}

#[test]
fn a_full_pool_pushes_back() {
    let (sandbox, api) = start("--set protocol.max_block=4MiB");
    sandbox.conductor("fault partition groups=0/1/2/3").exits(0);
    // The pool holds 16 MiB, counting a little for each entry.
    let large = |fill| vec![fill; (4 << 20) - 4];
    let ids = [1, 2, 3].map(|fill| api.submit("replica=0", large(fill)));
    let refusal = api.send("POST /tx?replica=0", &large(4));
    refusal.refuses(429, "pool is full");
    assert!(refusal.head.contains("retry-after: 1"));
    assert!(ids.iter().all(|id| api.get(&format!("/tx/{id}"))["status"] == "pending"));
    api.send(&format!("GET /tx/{}", Hash::of(&large(4))), b"").refuses(404, "acknowledged");
}

#[test]
fn events_and_metrics_follow_the_run() {
    let (sandbox, api) = start("");
    let mut lines = BufReader::new(api.begin("GET /events", "", b"")).lines().map(Result::unwrap);
    let mut event = |kind: &str| -> Value {
        lines.find(|line| *line == format!("event: {kind}")).unwrap();
        serde_json::from_str(lines.next().unwrap().strip_prefix("data: ").unwrap()).unwrap()
    };
    let commit = event("commit");
    let page = api.get(&format!("/ledger?limit=1&from={}", commit["height"]));
    assert_eq!(page["blocks"][0]["hash"], commit["hash"]);
    sandbox.conductor("submit hello --wait").exits(0);
    sandbox.conductor("fault crash who=2").exits(0);
    assert!(event("fault")["text"].as_str().unwrap().contains("crash"));

    let metrics = api.send("GET /metrics", b"").body;
    for line in [
        "# TYPE qscale_transactions_total counter",
        "qscale_transactions_total{outcome=\"committed\"} 1",
        "qscale_replicas{state=\"crashed\"} 1",
        "qscale_faults 1",
    ] {
        assert!(metrics.lines().any(|found| found == line), "no {line} in:\n{metrics}");
    }

    // Streams may take only so many of the connections.
    let mut streams = Vec::new();
    let refused = (0..256).any(|_| {
        let (mut stream, mut start) = (api.begin("GET /events", "", b""), [0; 12]);
        stream.read_exact(&mut start).unwrap();
        streams.push(stream);
        start.ends_with(b"429")
    });
    assert!(refused);
    api.get("/status");
}

#[test]
fn the_openapi_file_lists_exactly_the_served_routes() {
    let (_sandbox, api) = start("--set protocol.max_block=1KiB");
    let file: Value = serde_json::from_str(include_str!("../docs/openapi.json")).unwrap();
    let own = api.get("/openapi.json");
    assert_eq!(own["paths"], file["paths"]);
    assert_eq!(own["servers"][0]["url"], format!("http://{}", api.address));
    assert_eq!(own["components"]["parameters"]["replica"]["schema"]["maximum"], 3);
    assert_eq!(own["components"]["schemas"]["Transaction"]["maxLength"], 1020);
    let refusal = api.send("GET /", b"").json(404);
    let (_, paths) = refusal["error"].as_str().unwrap().split_once("the routes are ").unwrap();
    let mut served = Vec::new();
    for path in paths.split(", ") {
        let head = api.send(&format!("PUT {}", path.replace("{id}", "0")), b"").head;
        let allowed = head.lines().find_map(|line| line.strip_prefix("allow: ")).unwrap();
        let methods = allowed.split(',').filter(|method| *method != "HEAD");
        served.extend(methods.map(|method| format!("{} {path}", method.to_lowercase())));
    }
    let mut listed = Vec::new();
    for (path, methods) in file["paths"].as_object().unwrap() {
        listed.extend(methods.as_object().unwrap().keys().map(|method| format!("{method} {path}")));
    }
    served.sort();
    listed.sort();
    assert_eq!(served, listed);

    let id = api.submit("", "hello");
    let status = api.get("/status");
    let page = eventually("a block", || {
        Some(api.get("/ledger?certificates=true")).filter(|page| page["height"] != 0)
    });
    for (schema, answer) in [
        ("Receipt", &api.send("POST /tx?wait=2m", b"hello").json(200)),
        ("Standing", &api.get(&format!("/tx/{id}"))),
        ("Page", &page),
        ("Block", &page["blocks"][0]),
        ("Certificate", &page["blocks"][0]["certificate"]),
    ] {
        let fields = |object: &Value| object.as_object().unwrap().keys().cloned().collect();
        let described: Vec<_> = fields(&file["components"]["schemas"][schema]["properties"]);
        assert_eq!(described, fields(answer), "{schema}");
    }
    let described = file["components"]["schemas"]["Status"]["properties"].as_object().unwrap();
    assert!(described.keys().all(|field| status.get(field).is_some() || field == "stalled_epochs"));
}

#[test]
fn the_python_client_commits_and_reads_back() {
    let (_sandbox, api) = start("");
    let client = |kappa| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/client.py");
        let url = format!("http://{}", api.address);
        Outcome::of(Command::new("python3").args([script, &url, "grüße", "--kappa", kappa]))
    };
    client("8").exits(0).says("committed once");
    client("99").exits(1).says("from 2 to 32");
}

//! A bare HTTP client, which can also say what a well-behaved one never would.

use serde_json::Value;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

/// Only ends a test that would otherwise hang.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Api {
    pub address: String,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    /// With the names of headers in lower case.
    pub head: String,
    pub body: String,
}

impl Api {
    /// The API that a testnet's status names.
    pub fn of(status: &Value) -> Self {
        Self { address: status["api"].as_str().unwrap().strip_prefix("http://").unwrap().into() }
    }

    /// Connects and sends these bytes.
    pub fn open(&self, bytes: &[u8]) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(bytes).unwrap();
        stream
    }

    /// Sends a head, such as `GET /status` with headers that each end in CRLF, and then `body`.
    pub fn begin(&self, request: &str, headers: &str, body: &[u8]) -> TcpStream {
        let host = &self.address;
        let head =
            format!("{request} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n{headers}\r\n");
        self.open(&[head.as_bytes(), body].concat())
    }

    pub fn send(&self, request: &str, body: &[u8]) -> Answer {
        Answer::read(self.begin(request, &format!("Content-Length: {}\r\n", body.len()), body))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.send(&format!("GET {path}"), b"").json(200)
    }

    /// Submits a transaction that must be taken, and returns its id.
    #[track_caller]
    pub fn submit(&self, query: &str, transaction: impl AsRef<[u8]>) -> String {
        let receipt = self.send(&format!("POST /tx?{query}"), transaction.as_ref()).json(202);
        receipt["id"].as_str().unwrap().into()
    }
}

impl Answer {
    pub fn read(mut stream: TcpStream) -> Self {
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").expect("an answer");
        Self { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:?}");
        assert!(self.head.contains("content-type: application/json"), "{self:?}");
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    pub fn refuses(&self, status: u16, cause: &str) {
        assert!(self.json(status)["error"].as_str().unwrap().contains(cause), "{self:?}");
    }
}

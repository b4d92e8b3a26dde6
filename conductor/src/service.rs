//! The thread that serves the control socket and the HTTP API, so that no client touches the one that plays rounds.

use crate::control::{self, socket_path};
use crate::engine::Handle;
use crate::folder::Folder;
use crate::standalone::ReplicaHandle;
use anyhow::{Context, Result};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::net::UnixListener;
use tokio::runtime::Runtime;

/// Threads that hash and encode large transactions and pages. The replicas need the other cores.
const ENCODING_THREADS: usize = 2;

/// Starts serving, for as long as the process lives, and returns the API's URL.
pub fn start(folder: &Folder, handle: Handle, api_port: u16) -> Result<String> {
    let http = TcpListener::bind((Ipv4Addr::LOCALHOST, api_port)).with_context(|| {
        format!("cannot serve the API on port {api_port} (leave out --api-port to take a free one)")
    })?;
    let url = format!("http://{}", http.local_addr()?);
    std::fs::write(folder.scratch().join(control::PID), std::process::id().to_string())
        .with_context(|| format!("cannot write in {}", folder.shown().display()))?;
    let socket = socket_path(folder)
        .and_then(UnixListener::bind)
        .context("cannot open the control socket")?;
    socket.set_nonblocking(true)?;

    let (runtime, http) = runtime_for(http)?;
    runtime.spawn(crate::http::serve(http, handle.clone()));
    let socket = runtime.block_on(async { tokio::net::UnixListener::from_std(socket) })?;
    spawn(move || runtime.block_on(control::serve(socket, handle)))?;
    Ok(url)
}

/// Starts serving a standalone replica's API, for as long as the process lives.
pub fn start_replica(http: TcpListener, handle: ReplicaHandle) -> Result<()> {
    let (runtime, http) = runtime_for(http)?;
    spawn(move || runtime.block_on(crate::http::serve_replica(http, handle)))
}

fn runtime_for(http: TcpListener) -> Result<(Runtime, tokio::net::TcpListener)> {
    http.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(ENCODING_THREADS)
        .build()?;
    let http = runtime.block_on(async { tokio::net::TcpListener::from_std(http) })?;
    Ok((runtime, http))
}

fn spawn(serve: impl FnOnce() + Send + 'static) -> Result<()> {
    let thread = std::thread::Builder::new().name("service".into()).spawn(serve);
    thread.map(drop).context("cannot start a thread (raise `ulimit -u`)")
}

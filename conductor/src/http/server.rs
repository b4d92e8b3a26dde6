//! Connections: how many, and for how long. `axum::serve` bounds neither.

use axum::Router;
use axum::http::{HeaderValue, header};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Sleep, sleep, timeout};

/// For a request's head, counted from the last answer, so it ends idle connections too.
pub const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// For taking an answer that does not fit in the socket's buffers.
pub const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
/// For sending the rest of a body that was refused early.
const LINGER: Duration = Duration::from_secs(2);
/// Per connection, and so the longest head. Browsers send a few kilobytes.
pub const MAX_BUFFER_BYTES: usize = 64 << 10;
/// The fields of a head. Browsers send about twenty.
pub const MAX_HEADERS: usize = 100;

/// Marks a response that goes on for as long as its client likes, at any speed.
#[derive(Clone)]
pub struct Endless;

/// More clients than `connections` wait their turn.
pub async fn serve(listener: TcpListener, router: Router, connections: usize) {
    let places = Arc::new(Semaphore::new(connections));
    while let Ok(place) = places.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let connection = converse(stream, router.clone(), places.clone());
                tokio::spawn(async move { (connection.await, place) });
            }
            // Out of descriptors, most likely. Some will be back.
            Err(_) => sleep(Duration::from_millis(50)).await,
        }
    }
}

async fn converse(mut stream: TcpStream, router: Router, places: Arc<Semaphore>) {
    let _ = stream.set_nodelay(true);
    let (router, is_endless) = (TowerToHyperService::new(router), &AtomicBool::new(false));
    let places = &*places;
    let service = service_fn(|request| {
        let response = router.call(request);
        async move {
            let mut response = response.await?;
            is_endless.store(response.extensions().get::<Endless>().is_some(), Ordering::Relaxed);
            // Busy clients that kept their connections would shut the waiting ones out.
            if places.available_permits() == 0 {
                response
                    .headers_mut()
                    .insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(response)
        }
    });
    let socket = Impatient { stream: &mut stream, is_endless, deadline: None };
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_headers(MAX_HEADERS)
        .max_buf_size(MAX_BUFFER_BYTES)
        // Queue an answer rather than copy it, so that it holds its permit until it is sent.
        .writev(true)
        .serve_connection(TokioIo::new(socket), service);
    if connection.await.is_ok() {
        // Closing on unread bytes would reset the connection, and cost the client its answer.
        let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
    }
}

/// A socket whose writes fail when an answer is not taken in time.
struct Impatient<'a> {
    stream: &'a mut TcpStream,
    is_endless: &'a AtomicBool,
    /// Runs from the first write that has to wait until hyper has written all that it holds.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for Impatient<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Impatient<'_> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[io::IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        if written.is_ready() || self.is_endless.load(Ordering::Relaxed) {
            return written;
        }
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(sleep(WRITE_TIMEOUT)));
        ready!(deadline.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.deadline = None;
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

//! Keeps web pages out. A browser will send any page's request to 127.0.0.1, but it names the page
//! in `Origin`, and a name that was pointed at this host stays in `Host`.

use super::error::ApiError;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use std::net::IpAddr;

const LOOPBACK: [&str; 3] = ["127.0.0.1", "localhost", "[::1]"];

/// `own` is the address that the API listens on.
pub async fn admit(State(own): State<IpAddr>, request: Request) -> Result<Request, ApiError> {
    let values = |name| {
        request.headers().get_all(name).into_iter().map(|value| value.to_str().unwrap_or_default())
    };
    let loopback_port = |authority| loopback_port(authority, own);
    let target = request.uri().authority().map(|authority| authority.as_str());
    let mut ports = values(header::HOST).chain(target).map(loopback_port);
    // Any port will do, so that a forwarded one works.
    let port = ports.next().flatten().filter(|first| ports.all(|port| port == Some(*first)));
    let is_own = |origin| {
        port.is_some() && str::strip_prefix(origin, "http://").and_then(loopback_port) == port
    };
    // Off loopback its clients may know it by any name, so only `Origin` tells of a page.
    let why = if port.is_none() && own.is_loopback() {
        "foreign Host: it must be 127.0.0.1 or localhost"
    } else if !values(header::ORIGIN).all(is_own) {
        "foreign Origin: pages of other sites may not use this API"
    } else {
        return Ok(request);
    };
    Err(ApiError::new(StatusCode::FORBIDDEN, why))
}

/// The port of `host[:port]`, if the host is this one's loopback.
fn loopback_port(authority: &str, own: IpAddr) -> Option<u16> {
    let (authority, bound) = (authority.to_ascii_lowercase(), own.to_string());
    let mut names = LOOPBACK.into_iter().chain(own.is_loopback().then_some(bound.as_str()));
    names.find_map(|name| match authority.strip_prefix(name)? {
        "" => Some(80),
        rest => rest.strip_prefix(':')?.parse().ok(),
    })
}

//! Keeps web pages out. A browser will send any page's request to 127.0.0.1, but it names the page
//! in `Origin`, and a name that was pointed at this host stays in `Host`.

use super::error::ApiError;
use axum::extract::Request;
use axum::http::{StatusCode, header};

const LOOPBACK: [&str; 3] = ["127.0.0.1", "localhost", "[::1]"];

pub async fn admit(request: Request) -> Result<Request, ApiError> {
    let values = |name| {
        request.headers().get_all(name).into_iter().map(|value| value.to_str().unwrap_or_default())
    };
    let target = request.uri().authority().map(|authority| authority.as_str());
    let mut ports = values(header::HOST).chain(target).map(loopback_port);
    // Any port will do, so that a forwarded one works.
    let port = ports.next().flatten().filter(|first| ports.all(|port| port == Some(*first)));
    let is_own = |origin: &str| origin.strip_prefix("http://").and_then(loopback_port) == port;
    let why = if port.is_none() {
        "foreign Host: it must be 127.0.0.1 or localhost"
    } else if !values(header::ORIGIN).all(is_own) {
        "foreign Origin: pages of other sites may not use this API"
    } else {
        return Ok(request);
    };
    Err(ApiError::new(StatusCode::FORBIDDEN, why))
}

/// The port of `host[:port]`, if the host is this one.
fn loopback_port(authority: &str) -> Option<u16> {
    let authority = authority.to_ascii_lowercase();
    match LOOPBACK.iter().find_map(|name| authority.strip_prefix(name))? {
        "" => Some(80),
        rest => rest.strip_prefix(':')?.parse().ok(),
    }
}

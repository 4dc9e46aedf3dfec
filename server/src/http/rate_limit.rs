//! The limit on sign-in requests from one client address.

use std::{
    convert::Infallible,
    net::{IpAddr, Ipv6Addr, SocketAddr},
    sync::Arc,
};

use axum::{
    extract::{ConnectInfo, Request, State},
    http::{HeaderMap, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use chrono::TimeDelta;
use ipnet::IpNet;

use super::Problem;
use crate::{runtime::Rolecall, support::rate_limit::Quota};

/// Shared by all clients whose address is unknown.
const UNKNOWN: IpAddr = IpAddr::V6(Ipv6Addr::UNSPECIFIED);

pub(super) async fn limit(State(app): State<Rolecall>, request: Request, next: Next) -> Response {
    let peer = request.extensions().get::<ConnectInfo<SocketAddr>>().map_or(UNKNOWN, |peer| peer.ip());
    let client = client_address(peer, request.headers(), &app.settings.trusted_proxies);
    let burst = app.settings.sign_in_requests_per_minute;
    let Ok(limiter) =
        app.sign_in_limiters.get_or_insert_with(&network_of(client), || Ok::<_, Infallible>(Arc::default()));
    if client.is_loopback() || limiter.check(Quota { burst, period: TimeDelta::minutes(1) }, app.now()) {
        return next.run(request).await;
    }
    let detail = format!(
        "Too many sign-ins come from your address; the limit is {burst} requests a minute. Try again in a moment."
    );
    ([(header::RETRY_AFTER, 60_u32.div_ceil(burst.max(1)))], Problem::new(StatusCode::TOO_MANY_REQUESTS, detail))
        .into_response()
}

/// Each proxy appends its peer, so the client is the last entry that is not a trusted proxy. Earlier entries can be
/// spoofed.
fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')).map(|hop| {
        let hop = std::str::from_utf8(hop).unwrap_or_default().trim();
        hop.parse().or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip())).unwrap_or(UNKNOWN)
    });
    let mut client = peer.to_canonical();
    while trusted.iter().any(|network| network.contains(&client))
        && let Some(hop) = hops.next()
    {
        client = hop.to_canonical();
    }
    client
}

/// One IPv6 client has a whole /64 to choose from.
fn network_of(client: IpAddr) -> IpAddr {
    match client {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        IpAddr::V4(_) => client,
    }
}

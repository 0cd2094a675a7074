//! Where the server listens, and whom it answers.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use lab::error::{Error, Result};
use tokio::net::TcpListener;

use crate::dashboard::refusal::Refusal;

/// A port on loopback, or `HOST:PORT`. Port 0 is any free one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    host: String,
    port: u16,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (host, port) = text.trim().rsplit_once(':').unwrap_or(("", text.trim()));
        let bare_ipv6_or_url = host.contains('/') || (host.contains(':') && !host.ends_with(']'));
        let port = port.parse().ok().filter(|_| !bare_ipv6_or_url);
        Ok(Self {
            host: if host.is_empty() { "127.0.0.1" } else { host }.to_owned(),
            port: port.ok_or("give a port or HOST:PORT, such as 8080 or 127.0.0.1:8080")?,
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.host, self.port)
    }
}

impl Address {
    pub(super) async fn bind(&self) -> std::io::Result<TcpListener> {
        TcpListener::bind(self.to_string()).await
    }
}

pub struct Access {
    token: String,
    /// The host as the user named it.
    host: String,
    bound: SocketAddr,
}

impl Access {
    /// Makes the run's token.
    pub fn new(address: &Address, bound: SocketAddr) -> Result<Self> {
        let mut random = [0; 16];
        getrandom::fill(&mut random)
            .map_err(|error| Error::input(format!("no token could be made: {error}")))?;
        Ok(Self {
            token: format!("{:032x}", u128::from_le_bytes(random)),
            host: address.host.clone(),
            bound,
        })
    }

    /// The token is in the fragment, which a browser sends to nobody.
    pub fn url(&self) -> String {
        let mut address = self.bound;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        format!("http://{address}/#token={}", self.token)
    }

    /// Refuses what another site has made a browser send. Such a site can point a name of its own
    /// at this machine, but cannot own an address or `localhost`. Any port passes, for tunnels.
    pub fn check_site(&self, headers: &HeaderMap) -> std::result::Result<(), Refusal> {
        let host = headers.get(HOST).and_then(|it| it.to_str().ok());
        let authority = host.and_then(|host| host.parse::<Authority>().ok());
        let known = authority.is_some_and(|authority| {
            let name = authority.host();
            match name.trim_matches(['[', ']']).parse::<IpAddr>() {
                Ok(address) => address.is_loopback() || !self.bound.ip().is_loopback(),
                Err(_) => ["localhost", &self.host]
                    .iter()
                    .any(|it| it.eq_ignore_ascii_case(name)),
            }
        });
        if !known {
            let message = "unknown Host; use the address that hil-bench printed";
            return Err(Refusal::new(StatusCode::FORBIDDEN, message));
        }
        let own = format!("http://{}", host.unwrap_or_default());
        let mut origins = headers.get_all(ORIGIN).iter();
        if origins.any(|it| !it.as_bytes().eq_ignore_ascii_case(own.as_bytes())) {
            let message = "foreign Origin; only the dashboard's own page may call from a browser";
            return Err(Refusal::new(StatusCode::FORBIDDEN, message));
        }
        Ok(())
    }

    /// Takes the token from the header, or from the `query` where a browser can set no header.
    pub fn check_token(
        &self,
        headers: &HeaderMap,
        query: Option<&str>,
    ) -> std::result::Result<(), Refusal> {
        let header = headers.get(AUTHORIZATION).and_then(|it| it.to_str().ok());
        let given = (header.and_then(|header| header.strip_prefix("Bearer ")))
            .or_else(|| query?.split('&').find_map(|it| it.strip_prefix("token=")))
            .unwrap_or_default();
        // Every byte is compared, so that the time taken says nothing about the token.
        let pairs = given.bytes().zip(self.token.bytes());
        let difference = pairs.fold(0, |all, (a, b)| std::hint::black_box(all | (a ^ b)));
        if given.len() == self.token.len() && difference == 0 {
            return Ok(());
        }
        let message = "this needs the run's token, from the URL that hil-bench printed";
        Err(Refusal::new(StatusCode::UNAUTHORIZED, message))
    }
}

//! Keeps other sites, and other machines without the token, from seeing or driving the run.

use std::net::IpAddr;

use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};

pub struct Guard {
    /// A server that is bound beyond loopback always has a token.
    pub token: Option<String>,
}

impl Guard {
    /// The page's own files hold nothing of the run, and need no token.
    pub fn check(&self, headers: &HeaderMap, is_static: bool) -> Result<(), (StatusCode, &'static str)> {
        let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or(""));
        let host: Authority = header(HOST)
            .and_then(|host| host.parse().ok())
            .ok_or((StatusCode::BAD_REQUEST, "the request has no Host"))?;
        // A foreign name that has been pointed at this machine would share an origin with the page.
        let is_loopback = host.host().eq_ignore_ascii_case("localhost")
            || host.host().trim_matches(['[', ']']).parse().is_ok_and(|address: IpAddr| address.is_loopback());
        if !is_loopback && self.token.is_none() {
            return Err((StatusCode::FORBIDDEN, "the Host must be localhost or a loopback address"));
        }
        if header(ORIGIN).is_some_and(|origin| {
            !["http://", "https://"].iter().any(|scheme| origin.eq_ignore_ascii_case(&format!("{scheme}{host}")))
        }) {
            return Err((StatusCode::FORBIDDEN, "requests from other sites are not accepted"));
        }
        let (scheme, given) = header(AUTHORIZATION).and_then(|value| value.split_once(' ')).unwrap_or_default();
        let given = if scheme.eq_ignore_ascii_case("bearer") { given.trim_start() } else { "" };
        match &self.token {
            Some(token) if !is_static && !constant_time_eq(given, token) => {
                Err((StatusCode::UNAUTHORIZED, "send the token as `Authorization: Bearer TOKEN`"))
            }
            _ => Ok(()),
        }
    }
}

/// Compares in constant time, so that the timing does not show how much of the token was right.
fn constant_time_eq(given: &str, token: &str) -> bool {
    given.len() == token.len()
        && given.bytes().zip(token.bytes()).fold(0, |differences, (a, b)| differences | (a ^ b)) == 0
}

//! Where the broker is, and how to get in. No secret is ever shown or stored.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use async_nats::{Client, ClientError, ConnectErrorKind, ConnectOptions, Event, ServerError};
use percent_encoding::percent_decode_str;
use tokio::sync::mpsc::UnboundedSender;
use url::Url;

use super::timing::back_off;
use super::tls;
use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Broker {
    /// The address of one server, or those of a cluster. None has a user or a password in it.
    urls: Vec<String>,
    /// The run's name keeps the runs on one broker apart.
    pub run: String,
    /// How long a silent peer is waited for.
    pub timeout: Duration,
    /// How long the broker itself is waited for at the start.
    pub connect_timeout: Duration,
    user: Option<String>,
    password: Option<String>,
    /// A name in an address, with no password after it. By NATS's custom it is a token, but it may be a user.
    lone_name: Option<String>,
}

/// The ways of connecting that a client finds only by trying them.
#[derive(Clone, Copy, Default)]
struct ConnectMode {
    /// A broker with `handshake_first` says nothing before TLS.
    is_tls_first: bool,
    takes_name_for_user: bool,
}

/// The variable `TIELINE_NATS_<name>`, or the file that `TIELINE_NATS_<name>_FILE` names.
fn secret(name: &str) -> Result<Option<String>> {
    let read = |path: PathBuf| {
        let text = std::fs::read_to_string(&path)
            .map_err(|cause| Error::input(format!("cannot read TIELINE_NATS_{name}_FILE: {cause}")))?;
        Ok(text.trim_end_matches(['\r', '\n']).to_string())
    };
    match std::env::var(format!("TIELINE_NATS_{name}")).ok().filter(|value| !value.is_empty()) {
        Some(value) => Ok(Some(value)),
        None => path(&format!("{name}_FILE")).map(read).transpose(),
    }
}

fn path(name: &str) -> Option<PathBuf> {
    std::env::var_os(format!("TIELINE_NATS_{name}")).filter(|path| !path.is_empty()).map(PathBuf::from)
}

impl Broker {
    /// The `addresses` have commas between them.
    pub fn new(addresses: &str, run: String, timeout: Duration, connect_timeout: Duration) -> Result<Self> {
        let invalid = || {
            Error::input("--broker is not the address of a NATS server")
                .help("write nats://HOST:4222 or tls://HOST:4222, or several with commas between")
        };
        let parse = |address: &str| {
            let url =
                Url::parse(&if address.contains("://") { address.into() } else { format!("nats://{address}") }).ok()?;
            let is_server = matches!(url.scheme(), "nats" | "tls") && url.path().len() <= 1;
            (is_server && url.host_str().is_some_and(|host| !host.contains(','))).then_some(url)
        };
        // A lone address may have a comma in its password.
        let lone = parse(addresses).filter(|_| addresses.matches("://").count() <= 1).map(|url| vec![url]);
        let urls: Vec<Url> =
            lone.or_else(|| addresses.split(',').map(str::trim).map(parse).collect()).ok_or_else(invalid)?;
        let plain =
            |url: &Url| format!("{}://{}:{}", url.scheme(), url.host_str().unwrap_or(""), url.port().unwrap_or(4222));
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let named = urls.iter().find(|url| !url.username().is_empty());
        let name = named.map(|url| decoded(url.username()));
        let (user, password) = (secret("USER")?, secret("PASSWORD")?.or(named.and_then(Url::password).map(decoded)));
        Ok(Self {
            lone_name: name.clone().filter(|_| user.is_none() && password.is_none()),
            urls: urls.iter().map(plain).collect(),
            run,
            timeout,
            connect_timeout,
            user: user.or(name),
            password,
        })
    }

    pub fn address(&self) -> String {
        self.urls.join(", ")
    }

    /// A refusal that comes later, such as of a subject, goes to `refusals`.
    pub async fn connect(&self, refusals: UnboundedSender<Error>) -> Result<Client> {
        let (start, mut mode, mut failures) = (Instant::now(), ConnectMode::default(), 0);
        loop {
            let cause = match self.options(mode, refusals.clone()).await?.connect(&self.urls[..]).await {
                Ok(client) => return Ok(client),
                Err(cause) => cause,
            };
            let url = self.address();
            let is_mute = cause.kind() == ConnectErrorKind::TimedOut || cause.to_string().contains("INFO");
            match cause.kind() {
                ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                    if self.lone_name.is_none() || std::mem::replace(&mut mode.takes_name_for_user, true) {
                        return Err(self.wrong_credentials());
                    }
                    continue;
                }
                _ if is_mute && !mode.is_tls_first => {
                    mode.is_tls_first = true;
                    continue;
                }
                _ if let Some(error) = tls::diagnosis(&cause, &url) => return Err(error),
                _ if start.elapsed() >= self.connect_timeout => {
                    return Err(Error::failed(format!("no broker answers at {url}: {cause}"))
                        .help("start nats-server there, or correct --broker"));
                }
                _ if failures == 0 => {
                    tracing::warn!("no broker answers at {url} yet; waiting up to {:?}", self.connect_timeout)
                }
                _ => {}
            }
            (mode.is_tls_first, failures) = (false, failures + 1);
            tokio::time::sleep(back_off(failures)).await;
        }
    }

    fn wrong_credentials(&self) -> Error {
        Error::failed(format!("the broker at {} refused the credentials", self.address()))
            .help("set TIELINE_NATS_USER and TIELINE_NATS_PASSWORD, TIELINE_NATS_TOKEN, or TIELINE_NATS_CREDS")
    }

    /// Warns of what the broker tells, and fails if the broker refuses this client. `has_lagged` keeps the warning of a
    /// backlog from being repeated.
    fn handle_event(&self, event: Event, has_lagged: &AtomicBool) -> Result<()> {
        let address = self.address();
        match event {
            Event::ServerError(ServerError::AuthorizationViolation) => return Err(self.wrong_credentials()),
            // A refusal while the client reconnects comes as an error of the client.
            Event::ClientError(ClientError::Other(text))
                if text == ConnectErrorKind::AuthorizationViolation.to_string() =>
            {
                return Err(self.wrong_credentials());
            }
            Event::ServerError(ServerError::Other(text)) if text.to_lowercase().contains("permissions violation") => {
                return Err(Error::failed(format!("the broker denied this node: {text}"))
                    .help("each role needs its own user's credentials"));
            }
            Event::SlowConsumer(_) | Event::ServerError(ServerError::SlowConsumer(_)) => {
                let is_news = !has_lagged.swap(true, Ordering::Relaxed);
                if is_news {
                    tracing::warn!(
                        "this process is a slow consumer of the broker at {address}; what it misses is done again"
                    );
                }
            }
            Event::ServerError(error) => tracing::warn!("the broker at {address} reports an error: {error}"),
            Event::LameDuckMode => tracing::warn!("the broker at {address} is about to shut down (lame duck mode)"),
            Event::Disconnected => tracing::warn!("lost the broker at {address}; reconnecting"),
            Event::Connected => has_lagged.store(false, Ordering::Relaxed),
            _ => {}
        }
        Ok(())
    }

    async fn options(&self, mode: ConnectMode, refusals: UnboundedSender<Error>) -> Result<ConnectOptions> {
        let (broker, has_lagged) = (self.clone(), AtomicBool::new(false));
        let on_event = move |event| {
            broker.handle_event(event, &has_lagged).map_err(|refusal| refusals.send(refusal)).ok();
            async {}
        };
        let servers = self.urls.len();
        let mut options = ConnectOptions::new()
            .name("tieline")
            .ignore_discovered_servers()
            .connection_timeout(Duration::from_secs(2))
            // A cable that is pulled closes no socket, so only unanswered pings show it.
            .ping_interval(Duration::from_secs(1))
            .reconnect_delay_callback(
                move |attempts| if attempts > 1 { back_off(attempts / servers) } else { Duration::ZERO },
            )
            .event_callback(on_event);
        let token = secret("TOKEN")?.or(self.lone_name.clone().filter(|_| !mode.takes_name_for_user));
        options = match (self.user.clone(), self.password.clone(), token) {
            (Some(user), Some(password), _) => options.user_and_password(user, password),
            (_, _, Some(token)) => options.token(token),
            (Some(user), None, None) => options.user_and_password(user, String::new()),
            (None, _, None) => options,
        };
        if mode.is_tls_first {
            options = options.tls_first();
        }
        if let Some(file) = path("CREDS") {
            let unreadable = |cause: std::io::Error| {
                Error::input(format!("cannot use the file in TIELINE_NATS_CREDS: {}", cause.kind()))
            };
            options = options.credentials_file(file).await.map_err(unreadable)?;
        }
        for (variable, holds) in [("CA", "CERTIFICATE"), ("CERT", "CERTIFICATE"), ("KEY", "PRIVATE KEY")] {
            path(variable).map_or(Ok(()), |file| tls::check_file(&file, variable, holds))?;
        }
        if let Some(authority) = path("CA") {
            options = options.add_root_certificates(authority).require_tls(true);
        }
        match (path("CERT"), path("KEY")) {
            (Some(certificate), Some(key)) => Ok(options.add_client_certificate(certificate, key).require_tls(true)),
            (None, None) => Ok(options),
            _ => Err(Error::input("a client certificate needs its key")
                .help("set both TIELINE_NATS_CERT and TIELINE_NATS_KEY")),
        }
    }
}

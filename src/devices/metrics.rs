//! Serves an agent's status: as `/metrics` in the text format of Prometheus, and as JSON for an emulator.

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, PoisonError};

use axum::Router;
use axum::routing::get;

use super::datagram::Rejection;
use super::modbus::new_runtime;
use super::status::{Briefing, Status};
use crate::error::{Error, Result};
use crate::network::CAUSES;
use crate::numeric::Histogram;

const QUANTILES: [f64; 4] = [0.5, 0.95, 0.99, 1.0];

/// Serves on a thread of its own, until the process ends.
pub fn serve(address: SocketAddr, briefing: &Briefing, status: Arc<Mutex<Status>>, dt: f64) -> Result<()> {
    let unusable =
        |cause| Error::input(format!("cannot serve the metrics on {address}: {cause}")).help("choose another port");
    let listener = TcpListener::bind(address).map_err(unusable)?;
    listener.set_nonblocking(true).map_err(unusable)?;
    let route = |text: Arc<dyn Fn(&Status) -> String + Send + Sync>| {
        let status = status.clone();
        get(move || {
            let status = status.lock().unwrap_or_else(PoisonError::into_inner).clone();
            std::future::ready(text(&status))
        })
    };
    let briefing = serde_json::to_string(briefing).unwrap_or_default();
    let routes = Router::new()
        .route("/metrics", route(Arc::new(move |status| metrics(status, dt))))
        .route(Status::ROUTE, route(Arc::new(|status| serde_json::to_string(status).unwrap_or_default())))
        .route(Briefing::ROUTE, route(Arc::new(move |_| briefing.clone())));
    let runtime = new_runtime()?;
    std::thread::spawn(move || {
        runtime.block_on(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await })
    });
    Ok(())
}

/// The text so far, and the name of the metric whose samples come next.
struct Exposition {
    text: String,
    name: String,
}

impl Exposition {
    fn begin(&mut self, name: &str, kind: &str, help: &str) -> &mut Self {
        self.name = format!("tieline_{name}");
        self.text += &format!("# HELP {0} {help}\n# TYPE {0} {kind}\n", self.name);
        self
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &str)], value: f64) {
        let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels = Vec::from_iter(labels.iter().map(|(label, text)| format!("{label}=\"{}\"", escaped(text))));
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        self.text += &format!("{}{suffix}{labels} {value}\n", self.name);
    }

    fn counters(&mut self, name: &str, help: &str, label: &str, counts: &mut dyn Iterator<Item = (&str, u64)>) {
        self.begin(name, "counter", help);
        counts.for_each(|(text, count)| self.sample("", &[(label, text)], count as f64));
    }

    /// One count of the `histogram` is so many `seconds`.
    fn summary(&mut self, labels: &[(&str, &str)], histogram: &Histogram, seconds: f64) {
        for quantile in QUANTILES {
            self.sample(
                "",
                &[labels, &[("quantile", &quantile.to_string())]].concat(),
                histogram.quantile(quantile) * seconds,
            );
        }
        self.sample("_sum", labels, histogram.sum() as f64 * seconds);
        self.sample("_count", labels, histogram.count());
    }
}

fn metrics(status: &Status, dt: f64) -> String {
    let mut out = Exposition { text: String::new(), name: String::new() };
    for (name, help, count) in [
        ("ticks_total", "Ticks that the agent has run.", status.ticks),
        (
            "missed_deadlines_total",
            "Ticks that were left out, or whose command came after their end.",
            status.missed_deadlines,
        ),
        (
            "ticks_without_measurement_total",
            "Ticks with a missing, stale or absurd measurement.",
            status.ticks_without_measurement,
        ),
        ("failed_writes_total", "Commands that the device did not take.", status.failed_writes),
        ("device_connections_total", "Connections that were made to the device.", status.connections),
    ] {
        out.begin(name, "counter", help).sample("", &[], count as f64);
    }
    out.begin("controlling", "gauge", "1 unless the agent waits, holds its commands or has gone to its safe values.");
    out.sample("", &[], status.is_controlling.into());
    out.begin("command", "gauge", "The last command, in the network's units.");
    status.commands.iter().for_each(|(signal, value)| out.sample("", &[("signal", signal)], *value));
    out.begin("jitter_seconds", "summary", "By how much a period differs from a tick.").summary(
        &[],
        &status.jitter,
        1e-6,
    );
    out.begin("device_round_trip_seconds", "summary", "The time of a Modbus request.").summary(
        &[],
        &status.round_trips,
        1e-6,
    );
    out.begin("message_age_seconds", "summary", "The age of a neighbour's newest message in each tick.");
    status.incoming.iter().for_each(|link| out.summary(&[("from", &link.from)], &link.ages, dt));
    let (outgoing, incoming) = (|| status.outgoing.iter(), || status.incoming.iter());
    let help = "Messages that were sent, before any injected fault.";
    out.counters("messages_sent_total", help, "to", &mut outgoing().map(|link| (&*link.to, link.counts.sent)));
    let help = "Messages that have left the host.";
    out.counters("datagrams_sent_total", help, "to", &mut outgoing().map(|link| (&*link.to, link.datagrams)));
    let help = "Their bytes as Ethernet frames, with the check sequence.";
    out.counters("bytes_sent_total", help, "to", &mut outgoing().map(|link| (&*link.to, link.bytes)));
    let help = "Messages that were accepted.";
    out.counters("messages_received_total", help, "from", &mut incoming().map(|link| (&*link.from, link.received)));
    let help = "Those of them that came after the deadline of their tick.";
    out.counters("messages_late_total", help, "from", &mut incoming().map(|link| (&*link.from, link.late)));
    let dropped = |cause: usize| (CAUSES[cause], outgoing().map(|link| link.counts.drops[cause]).sum());
    out.counters(
        "messages_dropped_total",
        "Messages that an injected fault has dropped.",
        "cause",
        &mut (0..CAUSES.len()).map(dropped),
    );
    let rejected = &mut Rejection::NAMES.into_iter().zip(status.rejections);
    out.counters("datagrams_rejected_total", "Datagrams that were not accepted.", "reason", rejected);
    out.text
}

//! Serves the page and its API. Clients ask for what they want, so the run keeps nothing for any of
//! them and never waits for one.

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, Query, Request, State};
use axum::http::StatusCode;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};

use super::actions::Action;
use super::guard::Guard;
use super::live::Live;
use super::simulation::{Simulation, SimulationHandle, WatchSettings};
use super::views;
use super::views::{NetworkView, StateView};
use crate::error::{Error, Result};
use crate::input::gain_to_json;
use crate::interrupt;
use crate::model::Tick;
use crate::output::folder::Folder;
use crate::output::summary::Keyed;

struct StaticFile {
    path: &'static str,
    kind: &'static str,
    text: &'static str,
}

const FILES: [StaticFile; 5] = [
    StaticFile { path: "/", kind: "text/html; charset=utf-8", text: include_str!("page/index.html") },
    StaticFile { path: "/page.css", kind: "text/css", text: include_str!("page/page.css") },
    StaticFile { path: "/page.js", kind: "text/javascript", text: include_str!("page/page.js") },
    StaticFile { path: "/chart.js", kind: "text/javascript", text: include_str!("page/chart.js") },
    StaticFile { path: "/map.js", kind: "text/javascript", text: include_str!("page/map.js") },
];

struct Shared {
    guard: Guard,
    network: NetworkView,
    out: Option<PathBuf>,
    stem: String,
    simulation: SimulationHandle,
}

struct Refusal(StatusCode, String);

type Answer<T> = std::result::Result<T, Refusal>;

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(Keyed::from_iter([("error", self.1)]))).into_response()
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(
            if error.is_bad_input() { StatusCode::BAD_REQUEST } else { StatusCode::INTERNAL_SERVER_ERROR },
            error.without_place().to_string(),
        )
    }
}

impl Shared {
    async fn ask<T: Send + 'static>(&self, call: impl FnOnce(&mut Simulation) -> T + Send + 'static) -> Answer<T> {
        Ok(self.simulation.ask(call).await?)
    }

    async fn with_live<T: Send + 'static>(
        &self,
        use_it: impl FnOnce(&mut Live) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let too_early = Refusal(StatusCode::CONFLICT, "there is no gain to run yet".into());
        self.ask(|simulation| use_it(simulation.live.as_mut().ok_or(too_early)?)).await?
    }
}

/// Serves until the process is ended, or the job is cancelled.
pub fn serve(listener: TcpListener, mut settings: WatchSettings) -> Result<()> {
    let failed = |cause: std::io::Error| Error::failed(format!("cannot serve the page: {cause}"));
    let guard = Guard { token: settings.token.take() };
    let network = views::network(&settings.file.scenario);
    let stem = format!("watch-{}", settings.file.stem);
    let out = settings.out.take();
    let (simulation, threads) = SimulationHandle::open(settings).map_err(failed)?;
    let shared = Arc::new(Shared { guard, network, out, stem, simulation });

    let files = FILES.into_iter().fold(Router::new(), |router, StaticFile { path, kind, text }| {
        router.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    });
    let router = files
        .route("/api/network", get(|State(shared): State<Arc<Shared>>| async move { Json(shared.network.clone()) }))
        .route("/api/state", get(state))
        .route("/api/action", post(act))
        .route("/api/save", post(save))
        .route("/metrics", get(metrics))
        .fallback(|| async { Refusal(StatusCode::NOT_FOUND, "there is no such route".into()) })
        .method_not_allowed_fallback(|| async {
            Refusal(StatusCode::METHOD_NOT_ALLOWED, "this route takes another method".into())
        })
        .layer(DefaultBodyLimit::max(4096))
        .layer(from_fn_with_state(shared.clone(), guarded))
        .with_state(shared);
    listener.set_nonblocking(true).map_err(failed)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
    let served = runtime.block_on(async {
        let server = tokio::spawn(axum::serve(tokio::net::TcpListener::from_std(listener)?, router).into_future());
        while !server.is_finished() && !interrupt::is_cancelled() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Ok(())
    });
    // Dropping the runtime drops the last simulation handles, and then the threads end.
    drop(runtime);
    threads.into_iter().for_each(|thread| _ = thread.join());
    served.map_err(failed)
}

async fn guarded(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let is_static = FILES.iter().any(|file| file.path == request.uri().path());
    if let Err((status, why)) = shared.guard.check(request.headers(), is_static) {
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, r#"Bearer realm="tieline""#)]);
        return (challenge, Refusal(status, why.into())).into_response();
    }
    let policy = "default-src 'self'; img-src data:; frame-ancestors 'none'";
    (
        [(CONTENT_SECURITY_POLICY, policy), (X_CONTENT_TYPE_OPTIONS, "nosniff"), (CACHE_CONTROL, "no-store")],
        next.run(request).await,
    )
        .into_response()
}

#[derive(serde::Deserialize)]
struct Since {
    #[serde(default)]
    since: u32,
}

async fn state(
    State(shared): State<Arc<Shared>>,
    query: std::result::Result<Query<Since>, QueryRejection>,
) -> Answer<Response> {
    let since = query.map_err(|rejection| Refusal(rejection.status(), rejection.body_text()))?.since;
    let state = move |simulation: &mut Simulation| {
        let learning = if since == 0 { &simulation.learning[..] } else { &[] };
        let notice = simulation.live.as_ref().and_then(|live| live.failure.as_ref()).or(simulation.notice.as_ref());
        let run = simulation.live.as_ref().map(|live| views::state(live, since));
        Json(StateView { learning, bound: simulation.bound, notice, run }).into_response()
    };
    shared.ask(state).await
}

async fn act(
    State(shared): State<Arc<Shared>>,
    body: std::result::Result<Json<Action>, JsonRejection>,
) -> Answer<Json<Keyed<Tick>>> {
    let action = body.map_err(|rejection| Refusal(rejection.status(), rejection.body_text()))?;
    shared
        .with_live(move |live| Ok(live.act(&action).map(|()| Json(Keyed::from_iter([("tick", live.run.tick())])))?))
        .await
}

async fn save(State(shared): State<Arc<Shared>>) -> Answer<Json<Keyed<String>>> {
    let (network, gain, flags) = shared
        .with_live(|live| {
            let seconds = live.file.scenario.seconds(live.run.tick().max(1));
            let flags = format!("--seed {} --seconds {seconds}", live.seed);
            Ok((live.file.to_toml(), gain_to_json(&live.gain, &live.file.scenario), flags))
        })
        .await?;
    let folder = Folder::prepare(shared.out.as_deref(), &shared.stem, "watch")?;
    let write = |name, text: &str| folder.create(name, text).map(|_| folder.name_for(name));
    let command =
        format!("tieline simulate {} --gain {} {flags}", write("network.toml", &network)?, write("gain.json", &gain)?);
    write("command.txt", &format!("{command}\n"))?;
    let path = folder.path().to_string_lossy().into_owned();
    folder.publish()?;
    Ok(Json(Keyed::from_iter([("folder", path), ("command", command), ("network", network), ("gain", gain)])))
}

async fn metrics(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let text = shared.ask(|simulation| views::metrics(simulation.live.as_ref()?).ok()).await.ok().flatten();
    ([(CONTENT_TYPE, "text/plain; version=0.0.4")], text.unwrap_or_default())
}

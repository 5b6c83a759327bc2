//! Serves the page and its API. Clients ask for what they want, so the run keeps nothing for any of
//! them and never waits for one.

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;

use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, Query, Request, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};

use super::actions::Action;
use super::guard::Guard;
use super::live::Live;
use super::stage::{Show, Stage, StageDoor};
use super::views;
use crate::error::{Error, Result};
use crate::report::Folder;

const FILES: [(&str, &str, &str); 5] = [
    ("/", "text/html; charset=utf-8", include_str!("../../page/index.html")),
    ("/page.css", "text/css", include_str!("../../page/page.css")),
    ("/page.js", "text/javascript", include_str!("../../page/page.js")),
    ("/chart.js", "text/javascript", include_str!("../../page/chart.js")),
    ("/map.js", "text/javascript", include_str!("../../page/map.js")),
];

struct Shared {
    guard: Guard,
    network: Value,
    out: Option<PathBuf>,
    stem: String,
    stage: StageDoor,
}

struct Refusal(StatusCode, String);

type Answer<T> = std::result::Result<T, Refusal>;

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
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
    async fn ask<T: Send + 'static>(&self, errand: impl FnOnce(&mut Stage) -> T + Send + 'static) -> Answer<T> {
        Ok(self.stage.ask(errand).await?)
    }

    async fn with_live<T: Send + 'static>(
        &self,
        use_it: impl FnOnce(&mut Live) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let too_early = Refusal(StatusCode::CONFLICT, "there is no gain to run yet".into());
        self.ask(|stage| use_it(stage.live.as_mut().ok_or(too_early)?)).await?
    }
}

/// Until the process is ended.
pub fn serve(listener: TcpListener, mut show: Show) -> Result<()> {
    let failed = |cause: std::io::Error| Error::failed(format!("cannot serve the page: {cause}"));
    let (guard, network, stem) =
        (Guard { token: show.token.take() }, views::network(&show.scenario), format!("watch-{}", show.scenario.stem));
    let (out, stage) = (show.out.take(), StageDoor::open(show).map_err(failed)?);
    let shared = Arc::new(Shared { guard, network, out, stem, stage });

    let files = FILES.into_iter().fold(Router::new(), |router, (path, kind, text)| {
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
    runtime.block_on(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await }).map_err(failed)
}

async fn guarded(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let is_static = FILES.iter().any(|(path, ..)| *path == request.uri().path());
    if let Err((status, why)) = shared.guard.check(request.headers(), is_static) {
        return Refusal(status, why.into()).into_response();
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
) -> Answer<Json<Value>> {
    let since = query.map_err(|rejection| Refusal(rejection.status(), rejection.body_text()))?.since;
    let state = move |stage: &mut Stage| {
        let (learning, run) = (
            if since == 0 { &stage.learning[..] } else { &[] },
            stage.live.as_ref().map(|live| views::state(live, since)),
        );
        Json(json!({ "learning": learning, "bound": stage.bound, "notice": stage.notice, "run": run }))
    };
    shared.ask(state).await
}

async fn act(
    State(shared): State<Arc<Shared>>,
    body: std::result::Result<Json<Action>, JsonRejection>,
) -> Answer<Json<Value>> {
    let action = body.map_err(|rejection| Refusal(rejection.status(), rejection.body_text()))?;
    shared.with_live(move |live| Ok(live.act(&action).map(|()| Json(json!({ "tick": live.run.tick() })))?)).await
}

async fn save(State(shared): State<Arc<Shared>>) -> Answer<Json<Value>> {
    let (network, gain, command) = shared
        .with_live(|live| {
            let seconds = live.scenario.seconds(live.run.tick().max(1));
            let command =
                format!("tieline simulate network.toml --gain gain.json --seed {} --seconds {seconds}", live.seed);
            Ok((live.scenario.to_toml(), live.gain.to_json(&live.scenario.structure), command))
        })
        .await?;
    let mut folder = Folder::prepare(shared.out.as_deref(), &shared.stem)?;
    for (name, text) in [("network.toml", &network), ("gain.json", &gain), ("command.txt", &format!("{command}\n"))] {
        folder.create(name, text)?;
    }
    folder.publish()?;
    Ok(Json(json!({ "folder": folder.path().to_string_lossy(), "command": command, "network": network, "gain": gain })))
}

async fn metrics(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let text = shared.ask(|stage| views::metrics(stage.live.as_ref()?).ok()).await.ok().flatten();
    ([(CONTENT_TYPE, "text/plain; version=0.0.4")], text.unwrap_or_default())
}

//! The page's files and the HTTP API.

use std::ops::Range;
use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::rejection::{BytesRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, Query, Request, State};
use axum::http::{HeaderValue, StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use serde::{Deserialize, Serialize};

use super::shared::{MAX_BYTES, Shared};
use super::socket;
use crate::dashboard::refusal::Refusal;

const SOCKET: &str = "/api/socket";
const MAX_COLUMNS: u64 = 4000;

/// No script, style or connection but the page's own, and no framing by another page.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! page {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = page![
    "index.html",
    "style.css",
    "main.js",
    "charts.js",
    "controls.js",
    "link.js",
    "lobes.js",
    "pass.js",
    "panels.js",
    "plot.js",
    "scope.js",
    "text.js",
    "uplot/LICENSE",
    "uplot/uPlot.iife.min.js",
    "uplot/uPlot.min.css",
];

/// A JSON body, or why there is none.
type Answer = Result<String, Refusal>;

pub fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route(SOCKET, get(socket::open))
        .route("/api/command", post(command))
        .route("/api/hold", post(hold))
        .route("/api/status", get(status))
        .route(
            "/api/journal",
            query(|shared, _| json(&*shared.snapshot().journal)),
        )
        .route("/api/lobes", query(lobes))
        .route("/api/trace", query(trace))
        .route("/api/spectrum", query(spectrum))
        .route("/api/teeth", query(teeth))
        .route("/api/trigger", query(trigger))
        .fallback(get(file))
        .layer(DefaultBodyLimit::max(MAX_BYTES))
        .layer(middleware::from_fn_with_state(shared.clone(), admit))
        .with_state(shared)
}

/// Every request passes here. Only the page's own files need no token.
async fn admit(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let (headers, uri) = (request.headers(), request.uri());
    let admitted = shared.access.check_site(headers).and_then(|()| {
        if find_file(uri).is_some() {
            return Ok(());
        }
        let query = uri.query().filter(|_| uri.path() == SOCKET);
        shared.access.check_token(headers, query)
    });
    let mut response = match admitted {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

fn find_file(uri: &Uri) -> Option<&'static (&'static str, &'static str)> {
    let path = uri.path().strip_prefix('/')?;
    let path = if path.is_empty() { "index.html" } else { path };
    FILES.iter().find(|(name, _)| *name == path)
}

async fn file(uri: Uri) -> Result<Response, Refusal> {
    let missing = || Refusal::new(StatusCode::NOT_FOUND, "there is no such path");
    let (name, content) = find_file(&uri).ok_or_else(missing)?;
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        _ => "text/plain; charset=utf-8",
    };
    Ok(([(header::CONTENT_TYPE, kind)], *content).into_response())
}

fn json(value: &impl Serialize) -> Answer {
    serde_json::to_string(value).map_err(failure)
}

fn failure(error: impl ToString) -> Refusal {
    Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error)
}

fn respond(body: String) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body).into_response()
}

async fn status(State(shared): State<Arc<Shared>>) -> Response {
    respond(shared.snapshot().to_json())
}

async fn command(
    State(shared): State<Arc<Shared>>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Response, Refusal> {
    let body = body.map_err(|rejection| {
        let message = format!("a command is JSON of at most {MAX_BYTES} bytes");
        Refusal::new(rejection.status(), message)
    })?;
    shared.sender.submit(&body).await?;
    Ok(respond("{}".to_owned()))
}

async fn hold(State(shared): State<Arc<Shared>>) -> Result<Response, Refusal> {
    let held = tokio::task::spawn_blocking(move || shared.scope.hold());
    held.await.map_err(failure)?;
    Ok(respond("{}".to_owned()))
}

/// The parameters of all queries. Times are in s.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    to: Option<f64>,
    span: Option<f64>,
    columns: Option<u64>,
    channel: Option<String>,
    after: Option<f64>,
    level: Option<f64>,
}

impl Parameters {
    fn check(&self) -> Result<(), Refusal> {
        let numbers = [self.to, self.span, self.after, self.level];
        if !numbers.iter().flatten().all(|it| it.is_finite()) {
            return Err(Refusal::bad("to, span, after and level must be finite"));
        }
        if self.span.is_some_and(|span| span <= 0.0) {
            return Err(Refusal::bad("span must be above 0 s"));
        }
        if self
            .columns
            .is_some_and(|columns| !(1..=MAX_COLUMNS).contains(&columns))
        {
            return Err(Refusal::bad(format!(
                "columns must be from 1 to {MAX_COLUMNS}"
            )));
        }
        Ok(())
    }

    fn moment(&self) -> f64 {
        self.to.unwrap_or(f64::INFINITY)
    }

    fn window(&self, shared: &Shared) -> Range<u64> {
        shared.scope.window(self.to, self.span.unwrap_or(1.0))
    }

    fn channel(&self, shared: &Shared) -> Result<usize, Refusal> {
        let names: Vec<_> = shared
            .scope
            .channels()
            .iter()
            .map(|channel| channel.name())
            .collect();
        let place = self.channel.as_ref().map_or(Some(0), |channel| {
            names.iter().position(|name| name == channel)
        });
        place.ok_or_else(|| Refusal::bad(format!("channel must be one of {}", names.join(", "))))
    }
}

/// A route that is answered on the thread for queries, so that commands never wait for it.
fn query(answer: fn(&Shared, &Parameters) -> Answer) -> MethodRouter<Arc<Shared>> {
    get(
        async move |State(shared): State<Arc<Shared>>,
                    parameters: Result<Query<Parameters>, QueryRejection>| {
            let Query(parameters) = parameters.map_err(|error| Refusal::bad(error.body_text()))?;
            parameters.check()?;
            // If the client has left by its turn, the work is skipped, so no backlog builds up.
            let (reply, body) = tokio::sync::oneshot::channel();
            tokio::task::spawn_blocking(move || {
                if !reply.is_closed() {
                    let _ = reply.send(answer(&shared, &parameters));
                }
            });
            body.await.map_err(failure)?.map(respond)
        },
    )
}

fn lobes(shared: &Shared, asked: &Parameters) -> Answer {
    let journal = &shared.snapshot().journal;
    json(&shared.lobes.chart(journal.specification_at(asked.moment())))
}

fn trace(shared: &Shared, asked: &Parameters) -> Answer {
    let trace = shared
        .scope
        .trace(asked.window(shared), asked.columns.unwrap_or(1000));
    json(&trace.map_err(failure)?)
}

fn spectrum(shared: &Shared, asked: &Parameters) -> Answer {
    let journal = &shared.snapshot().journal;
    let settings = journal.settings_at(asked.moment());
    let spectrum = shared
        .scope
        .spectrum(asked.window(shared), asked.channel(shared)?, settings);
    json(&spectrum.map_err(failure)?)
}

fn teeth(shared: &Shared, asked: &Parameters) -> Answer {
    let journal = &shared.snapshot().journal;
    let settings = journal.settings_at(asked.moment());
    let strobe = shared
        .scope
        .strobe(asked.window(shared), asked.channel(shared)?, settings);
    json(&strobe.map_err(failure)?)
}

fn trigger(shared: &Shared, asked: &Parameters) -> Answer {
    let after = asked.after.unwrap_or(0.0);
    let found = match (
        asked.level,
        shared.snapshot().journal.settings_at(after).cut,
    ) {
        (Some(level), _) => shared
            .scope
            .find_level(after, asked.channel(shared)?, level as f32),
        (None, Some(cut)) => shared.scope.find_tooth(after, cut.teeth),
        (None, None) => return Err(Refusal::bad("there is no cut, so no tooth; give a level")),
    };
    json(&found.map_err(failure)?)
}

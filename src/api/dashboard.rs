//! The dashboard's files, which are built into the binary.

use std::sync::LazyLock;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use xxhash_rust::xxh3::xxh3_64;

use super::App;

/// The browser itself holds the page to this server. Plotly needs inline styles, and draws heatmaps as data URLs.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; \
                      object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../../web/", $name)))),*] };
}

const ASSETS: &[(&str, &str)] = files![
    "address.js",
    "analyses/average.js",
    "analyses/cycles.js",
    "analyses/estimates.js",
    "analyses/findings.js",
    "analyses/index.js",
    "analyses/probes.js",
    "analyses/rhythms.js",
    "analyses/signals.js",
    "analyses/trials.js",
    "api.js",
    "controls.js",
    "dom.js",
    "fields.js",
    "figure.js",
    "files/gather.js",
    "files/picker.js",
    "files/questions.js",
    "files/reading.js",
    "files/sessions.js",
    "icon.svg",
    "main.js",
    "plot.js",
    "progress.js",
    "raster.js",
    "remedies.js",
    "results/beside.js",
    "results/boundaries.js",
    "results/csd.js",
    "results/findings.js",
    "results/fit.js",
    "results/index.js",
    "results/keeping.js",
    "results/layers.js",
    "results/rhythms.js",
    "results/tables.js",
    "study.js",
    "style.css",
    "takeaway.js",
    "views/describing.js",
    "views/home.js",
    "views/jobs.js",
    "views/recording.js",
    "views/several.js",
    "views/upload.js",
    "warnings.js",
    "wording.js",
];

/// The crate gives it only inside a script tag, which another script follows.
static PLOTLY: LazyLock<String> = LazyLock::new(|| {
    let tags = plotly::Plot::offline_js_sources();
    let script = tags.split_once('>').and_then(|(_, rest)| rest.split_once("</script>"));
    script.map(|(script, _)| script.to_owned()).unwrap_or_default()
});

pub fn routes() -> Router<App> {
    let pages = Router::new()
        .route("/", get(async |asked| send("index.html", include_str!("../../web/index.html"), &asked)))
        .route("/assets/plotly.js", get(async |asked| send("plotly.js", &PLOTLY, &asked)));
    ASSETS.iter().fold(pages, |router, &(name, text)| {
        router.route(&format!("/assets/{name}"), get(move |asked| async move { send(name, text, &asked) }))
    })
}

/// A browser asks each time whether its copy is current, so an upgrade never mixes old files with new.
fn send(name: &str, text: &'static str, asked: &HeaderMap) -> Response {
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let tag = format!("\"{:016x}\"", xxh3_64(text.as_bytes()));
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-cache"),
        (header::ETAG, &tag),
        (header::CONTENT_SECURITY_POLICY, POLICY),
    ];
    if asked.get(header::IF_NONE_MATCH).and_then(|held| held.to_str().ok()).is_some_and(|held| held.contains(&tag)) {
        return (StatusCode::NOT_MODIFIED, headers).into_response();
    }
    (headers, text).into_response()
}

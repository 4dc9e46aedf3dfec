//! Serves the files that the build put into the binary.

use axum::{
    Router,
    http::{HeaderMap, header},
    response::{AppendHeaders, IntoResponse},
    routing::get,
};
use rolecall_app::Assets;
use rolecall_server::Rolecall;

struct File {
    name: &'static str,
    plain: &'static [u8],
    gzip: &'static [u8],
}

const FILES: &[File] = include!(concat!(env!("OUT_DIR"), "/files.rs"));
pub const FOLDER: &str = concat!("assets/", env!("ASSETS_VERSION"));

pub fn description() -> Assets {
    Assets {
        folder: FOLDER.to_owned(),
        has_islands: FILES.iter().any(|file| file.name.ends_with(".wasm")),
        extra_link: None,
    }
}

pub fn routes() -> Router<Rolecall> {
    let route = |routes: Router<Rolecall>, file: &'static File| {
        routes.route(
            &format!("/{FOLDER}/{}", file.name),
            get(move |headers: HeaderMap| async move { serve(file, &headers) }),
        )
    };
    FILES.iter().fold(Router::new(), route)
}

fn serve(file: &'static File, request: &HeaderMap) -> impl IntoResponse + use<> {
    let content_type = match file.name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/wasm",
    };
    let accepted = request.get(header::ACCEPT_ENCODING).and_then(|list| list.to_str().ok()).unwrap_or_default();
    let gzip = accepted.split(',').any(|coding| coding.trim() == "gzip");
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (header::VARY, "accept-encoding"),
    ];
    (
        headers,
        AppendHeaders(gzip.then_some((header::CONTENT_ENCODING, "gzip"))),
        if gzip { file.gzip } else { file.plain },
    )
}

//! Serves the style sheet, the icon and the islands.

use std::path::{Path, PathBuf};

use axum::{
    Router,
    http::{HeaderMap, HeaderName, StatusCode, header},
    response::{AppendHeaders, IntoResponse, Response},
    routing::get,
};
use rolecall_app::Assets;
use rolecall_server::Rolecall;

use crate::styles;

struct File {
    name: &'static str,
    plain: &'static [u8],
    gzip: &'static [u8],
}

const FILES: &[File] = include!(concat!(env!("OUT_DIR"), "/files.rs"));
const FOLDER: &str = concat!("assets/", env!("ASSETS_VERSION"));
const STYLE_SHEET: &str = "app.css";
/// A proxy shows Rolecall's refusals under the hosts that it guards.
const SAME_SITE: (HeaderName, &str) = (HeaderName::from_static("cross-origin-resource-policy"), "same-site");

pub enum Source {
    /// The files that the build put into the binary.
    Embedded,
    /// The same, except that the style sheet is read from this folder at each request.
    StyleDir(PathBuf),
}

impl Source {
    /// An error if the style sheet cannot be read from there.
    pub fn style_dir(folder: &Path) -> std::io::Result<Self> {
        styles::read(folder)?;
        Ok(Self::StyleDir(folder.to_owned()))
    }

    fn folder(&self) -> String {
        match self {
            Self::Embedded => FOLDER.to_owned(),
            // Another URL, because a browser may have cached the embedded style sheet as immutable.
            Self::StyleDir(_) => format!("{FOLDER}-dev"),
        }
    }

    pub fn description(&self) -> Assets {
        let has_islands = FILES.iter().any(|file| file.name.ends_with(".wasm"));
        Assets { folder: self.folder(), has_islands, extra_link: None }
    }

    pub fn routes(&self) -> Router<Rolecall> {
        let mut routes = Router::new();
        for file in FILES {
            let handler = match self {
                Self::StyleDir(folder) if file.name == STYLE_SHEET => {
                    let folder = folder.clone();
                    get(move || async move { serve_styles(&folder) })
                }
                Self::StyleDir(_) | Self::Embedded => {
                    get(move |headers: HeaderMap| async move { serve_embedded(file, &headers) })
                }
            };
            routes = routes.route(&format!("/{}/{}", self.folder(), file.name), handler);
        }
        routes
    }
}

fn content_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/wasm",
    }
}

fn serve_embedded(file: &'static File, request: &HeaderMap) -> impl IntoResponse + use<> {
    let accepted = request.get(header::ACCEPT_ENCODING).and_then(|list| list.to_str().ok()).unwrap_or_default();
    let gzip = accepted.split(',').any(|coding| coding.trim() == "gzip");
    let headers = [
        (header::CONTENT_TYPE, content_type(file.name)),
        (header::CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (header::VARY, "accept-encoding"),
        SAME_SITE,
    ];
    (
        headers,
        AppendHeaders(gzip.then_some((header::CONTENT_ENCODING, "gzip"))),
        if gzip { file.gzip } else { file.plain },
    )
}

fn serve_styles(folder: &Path) -> Response {
    let headers = [(header::CONTENT_TYPE, content_type(STYLE_SHEET)), (header::CACHE_CONTROL, "no-store"), SAME_SITE];
    match styles::read(folder) {
        Ok(css) => (headers, css).into_response(),
        Err(error) => {
            tracing::error!(%error, "the style sheet cannot be served");
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        }
    }
}

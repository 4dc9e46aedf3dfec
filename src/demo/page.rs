//! The document around the pages of the demo's provider and application, which are not part of Rolecall itself.

use axum::{
    http::header,
    response::{Html, IntoResponse, Response},
};
use leptos::prelude::*;
use rolecall_app::Assets;

pub fn render(assets: &Assets, title: &str, lead: &str, content: AnyView) -> Response {
    let page = view! {
        <!DOCTYPE html>
        <html lang="en">
            <head>
                <meta charset="utf-8" />
                <meta name="viewport" content="width=device-width, initial-scale=1" />
                <title>{title.to_owned()}</title>
                <link rel="icon" href=format!("/{}/icon.svg", assets.folder) />
                <link rel="stylesheet" href=format!("/{}/app.css", assets.folder) />
            </head>
            <body class="doorway">
                <main>
                    <div>
                        <h1>{title.to_owned()}</h1>
                        <p class="lead">{lead.to_owned()}</p>
                    </div>
                    {content}
                </main>
            </body>
        </html>
    };
    let policy = "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";
    ([(header::CONTENT_SECURITY_POLICY, policy)], Html(page.to_html())).into_response()
}

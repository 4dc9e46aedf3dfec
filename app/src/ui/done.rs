//! The flash message after a change. Only its key is in the query string, so a link cannot inject text into a page.

use axum::response::{IntoResponse, Redirect, Response};
use serde::{Deserialize, Serialize};

use super::{Fields, Form, Tone};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Done {
    Saved,
    /// A provider that did not answer when it was saved.
    SavedUnconfirmed,
    Deleted,
    Applied,
    Dismissed,
    SignedOut,
    Queued,
}

impl Done {
    pub fn message(self) -> &'static str {
        match self {
            Self::Saved => "Saved.",
            Self::SavedUnconfirmed => {
                "Saved, but the provider did not answer at this issuer. “Test connection” says what went wrong."
            }
            Self::Deleted => "Deleted.",
            Self::Applied => "Done. The change is in effect, also for people who are signed in.",
            Self::Dismissed => "Dismissed.",
            Self::SignedOut => "Signed out.",
            Self::Queued => "Queued. It is sent within a few seconds, if the webhook is enabled.",
        }
    }

    pub fn tone(self) -> Tone {
        if self == Self::SavedUnconfirmed { Tone::Warning } else { Tone::Good }
    }

    /// Redirects to `path`, which shows the notice.
    pub fn at(self, path: &str) -> Response {
        Redirect::to(&Form::default().link(path, |query| query.common().done.set(self))).into_response()
    }
}

//! A secret or key that was typed into a form which has to be shown again. The page carries it sealed, so that it need
//! not be typed twice.

use chrono::TimeDelta;
use rolecall_engine::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    runtime::{Actor, Rolecall},
    support::Result,
};

const LIFETIME: TimeDelta = TimeDelta::hours(1);

#[derive(Default, Serialize, Deserialize)]
pub struct TypedCredentials {
    pub secret: Option<String>,
    pub key: Option<String>,
}

/// A sealed value opens only in the session in which it was typed.
fn purpose(actor: &Actor) -> String {
    format!("credentials typed in {}", actor.session_id().unwrap_or(&actor.who().id))
}

impl TypedCredentials {
    pub fn seal(&self, app: &Rolecall, actor: &Actor) -> Result<String> {
        app.keys.seal(&purpose(actor), &(self, app.now() + LIFETIME))
    }

    /// `None` if it is too old, or was not sealed for this session.
    pub fn open(app: &Rolecall, actor: &Actor, sealed: &str) -> Option<Self> {
        let (typed, end): (Self, Timestamp) = app.keys.open(&purpose(actor), sealed).ok()?;
        (app.now() < end).then_some(typed)
    }
}

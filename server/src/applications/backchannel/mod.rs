//! Back-channel logout: telling an application that a session has ended, or that the person has lost something that it
//! was told of.
//!
//! No way of taking access away has to remember this. What each application has been told is stored, the database marks
//! it as due in the transaction of any change to the person, and `review.rs` then compares it with what is true.

mod notice;
mod review;
mod status;

use std::collections::BTreeSet;

pub(crate) use notice::{finish_attempt, logout_form};
pub(crate) use review::{LAPSE_GRACE, review_due};
use rolecall_engine::Fact;
pub use status::{ApplicationUse, LastLogout, LogoutStatus, used_by};

use crate::{
    model::{ActorRef, Application},
    runtime::{Change, Rolecall},
    storage::{self, application_sessions::ApplicationSession},
    support::{Result, secret::random_bytes},
};

/// Notes what an application is about to be told at a sign-in.
pub(super) async fn note_sign_in(
    change: &mut Change<'_>,
    application: &Application,
    (user_id, session_id): (&str, &str),
    facts: BTreeSet<Fact>,
) -> Result<ApplicationSession> {
    let has_sid = application.backchannel_logout_uri.is_some();
    let is_same = |it: &ApplicationSession| {
        it.application_id == application.id && it.session_id == session_id && it.has_sid == has_sid && !it.is_retired
    };
    let known = storage::application_sessions::of_user(&mut change.conn, user_id).await?.into_iter().find(is_same);
    let mut session = known.unwrap_or_else(|| ApplicationSession {
        id: hex::encode(random_bytes::<16>()),
        has_sid,
        is_retired: false,
        application_id: application.id.clone(),
        user_id: user_id.to_owned(),
        session_id: session_id.to_owned(),
        told: BTreeSet::new(),
    });
    session.told.extend(facts);
    storage::application_sessions::save(&mut change.conn, &session).await.map(|()| session)
}

/// Likewise at a refresh, userinfo or introspection, where there is mostly nothing new. `None` if the session is over.
pub(super) async fn note_told(app: &Rolecall, id: &str, facts: BTreeSet<Fact>) -> Result<Option<ApplicationSession>> {
    let known = storage::application_sessions::find(&mut app.db.conn().await?, id).await?;
    if known.as_ref().is_none_or(|session| facts.is_subset(&session.told)) {
        return Ok(known);
    }
    let mut change = app.begin(ActorRef::system()).await?;
    let Some(mut session) = storage::application_sessions::find(&mut change.conn, id).await? else { return Ok(None) };
    session.told.extend(facts);
    storage::application_sessions::save(&mut change.conn, &session).await?;
    change.commit().await.map(|_| Some(session))
}

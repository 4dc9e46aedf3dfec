//! Comparing what applications have been told with what is true now, in batches.

use std::{collections::BTreeSet, time::Instant};

use chrono::TimeDelta;
use rolecall_engine::{Fact, Occasion};
use tracing::instrument;

use super::notice;
use crate::{
    applications::values_of,
    model::{ActorRef, Application, Session},
    runtime::{
        Change, Rolecall, UserAccess,
        bulk::{self, TIME_PER_BATCH, USERS_AT_ONCE},
    },
    sign_in,
    storage::{self, application_sessions::ApplicationSession},
    support::Result,
};

/// A browser mostly renews a lapsed session within seconds, and its applications then need not hear of it.
pub(crate) const LAPSE_GRACE: TimeDelta = TimeDelta::seconds(30);
const LOSSES_NAMED: usize = 5;

/// The applications take turns. One whose batch fails is left out until the next call.
#[instrument(name = "backchannel.review_due", level = "trace", skip_all)]
pub(crate) async fn review_due(app: &Rolecall) -> Result<()> {
    let (mut failed, mut outcome) = (Vec::new(), Ok(()));
    loop {
        let mut ids = storage::application_sessions::applications_due(&mut app.db.conn().await?).await?;
        ids.retain(|id| !failed.contains(id));
        if ids.is_empty() {
            return outcome;
        }
        for id in ids {
            if let Err(error) = take_turn(app, &id).await {
                failed.push(id);
                outcome = Err(error);
            }
        }
    }
}

async fn take_turn(app: &Rolecall, application_id: &str) -> Result<()> {
    let _alone = app.sweeping.lock().await;
    let mut change = app.begin(ActorRef::system()).await?;
    if let Some(application) = storage::applications::find(&mut change.conn, application_id).await? {
        review_batch(&mut change, &application).await?;
    }
    bulk::continue_or_commit(change, false).await.map(drop)
}

async fn review_batch(change: &mut Change<'_>, application: &Application) -> Result<()> {
    let conn = &mut change.conn;
    let due = storage::application_sessions::due(conn, &application.id, USERS_AT_ONCE).await?;
    if due.is_empty() {
        return Ok(());
    }
    let sessions = storage::sessions::with_ids(conn, &Vec::from_iter(due.iter().map(|it| &*it.session_id))).await?;
    let users = storage::users::with_ids(conn, &Vec::from_iter(due.iter().map(|it| &*it.user_id))).await?;
    let users = UserAccess::load_many(conn, users).await?;

    let (began, mut reviewed) = (Instant::now(), Vec::new());
    for known in due {
        let user = users.iter().find(|it| it.user.id == known.user_id);
        let session = sessions.iter().find(|it| it.id == known.session_id);
        reviewed.push(known.id.clone());
        review(change, application, known, user, session).await?;
        change.conn.flush_if_local().await?;
        if began.elapsed() > TIME_PER_BATCH {
            break;
        }
    }
    storage::application_sessions::mark_reviewed(&mut change.conn, &application.id, &reviewed).await
}

async fn review(
    change: &mut Change<'_>,
    application: &Application,
    mut known: ApplicationSession,
    user: Option<&UserAccess>,
    session: Option<&Session>,
) -> Result<()> {
    let session = session.filter(|it| sign_in::is_live(change.app, it) || sign_in::is_lapsed(change.app, it));
    let now = match user.zip(session) {
        Some((user, session)) => facts_now(change, application, &known, user, session).await?,
        None => Err("Their session ended."),
    };
    let lost =
        Vec::from_iter(known.told.iter().filter(|fact| !now.as_ref().is_ok_and(|now| now.contains(fact))).cloned());
    if !lost.is_empty() {
        let reason = now.as_ref().err().map_or_else(|| describe(&lost), |why| (*why).to_owned());
        notice::queue(change, application, &known, user.map(|it| &it.user), reason).await?;
    }
    if session.is_none() {
        storage::application_sessions::delete(&mut change.conn, &known.id).await?;
    } else if !lost.is_empty() {
        // One that is signed out believes nothing, until it uses its tokens again.
        let is_signed_out = application.backchannel_logout_uri.is_some();
        known.told.retain(|fact| !is_signed_out && lost.binary_search(fact).is_err());
        known.is_retired |= is_signed_out;
        storage::application_sessions::save(&mut change.conn, &known).await?;
    }
    Ok(())
}

/// What the session holds, visible or not; or why it gives the application nothing.
async fn facts_now(
    change: &mut Change<'_>,
    application: &Application,
    known: &ApplicationSession,
    user: &UserAccess,
    session: &Session,
) -> Result<Result<BTreeSet<Fact>, &'static str>> {
    if session.lapsed_at.is_some_and(|at| at + LAPSE_GRACE <= change.now) {
        return Ok(Err("Their session lapsed."));
    }
    let Ok(authentication) = sign_in::authentication_of(change.app, session) else {
        return Ok(Err("Their session cannot be read."));
    };
    let decision = user.decide_session(&authentication, &change.snapshot, Occasion::Review, change.now);
    if user.user.disabled || decision.denial.is_some() {
        return Ok(Err("They are no longer let in."));
    } else if !application.admits(&decision.access) {
        return Ok(Err("They lack the role that the application requires."));
    }
    let person = (&*user.user.id, &decision.access);
    let values = match known.told.iter().any(|fact| matches!(fact, Fact::Value(..))) {
        true => values_of(&mut change.conn, &change.snapshot, &application.id, person).await?,
        false => Default::default(),
    };
    Ok(Ok(Fact::all(&decision.access, &values)))
}

fn describe(lost: &[Fact]) -> String {
    let mut named = Vec::from_iter(lost.iter().take(LOSSES_NAMED).map(Fact::to_string));
    if lost.len() > LOSSES_NAMED {
        named.push(format!("and {} more", lost.len() - LOSSES_NAMED));
    }
    format!("They no longer hold {}.", named.join(", "))
}

//! Recording a refused sign-in.

use tracing::instrument;

use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, Event, EventType, ObjectKind, Provider},
    runtime::{Rolecall, alerts},
    storage,
    support::{Error, Refusal, Result},
};

pub(super) fn refusal_entry(refusal: &Refusal, provider: Option<&Provider>, kind: CauseKind) -> Entry {
    let entry = Entry::new(EventType::LoginRefused).by(ActorRef::anonymous()).cause(Cause::refused(kind, refusal));
    match provider {
        Some(provider) => entry.target(ObjectKind::Provider, &provider.id, &provider.name).issuer(&provider.issuer),
        None => entry,
    }
}

/// Writes the refusal to the audit log, within that log's rate limit, and returns it as an error.
#[instrument(name = "sign_in.record_refusal", level = "debug", skip_all)]
pub(crate) async fn record_refusal(
    app: &Rolecall,
    refusal: Refusal,
    provider: Option<&Provider>,
    kind: CauseKind,
) -> Error {
    let is_logged = app.may_log_refusal();
    if !is_logged && !refusal.code.is_outage() {
        return refusal.into();
    }
    let recorded = async {
        let mut change = app.begin(ActorRef::anonymous()).await?;
        let seq = if is_logged { Some(change.record(refusal_entry(&refusal, provider, kind)).await?) } else { None };
        if let Some(provider) = provider {
            alerts::provider_failed(&mut change, provider, &refusal, seq).await?;
        }
        change.commit().await.map(|_| seq)
    };
    match recorded.await {
        Ok(reference) => Error::Refused { refusal, reference },
        Err(error) => error,
    }
}

/// The name in the refusal's event. It has one only if the person's claims were verified.
#[instrument(name = "sign_in.who_was_refused", level = "debug", skip_all)]
pub(crate) async fn who_was_refused(app: &Rolecall, error: &Error) -> Result<Option<String>> {
    let Error::Refused { reference: Some(seq), .. } = error else { return Ok(None) };
    let row = storage::audit::find(&mut app.db.conn().await?, *seq).await?;
    Ok(row.map(Event::from_row).transpose()?.and_then(|event| event.body.user_name))
}

//! Recording a refused sign-in.

use crate::{
    model::{ActorRef, Cause, CauseKind, Entry, EventType, Provider},
    runtime::{Change, Rolecall, alerts},
    support::{Error, Refusal, Result},
};

impl Refusal {
    pub(crate) fn into_cause(self, kind: CauseKind) -> Cause {
        let (code, remedy) = (Some(self.code.as_str().to_owned()), Some(self.code.remedy().to_owned()));
        Cause { code, remedy, ..Cause::because(kind, self.detail) }
    }

    pub(crate) fn entry(&self, provider: Option<&Provider>, kind: CauseKind) -> Entry {
        let entry = Entry::new(EventType::LoginRefused).by(ActorRef::anonymous()).cause(self.clone().into_cause(kind));
        match provider {
            Some(provider) => entry.target("provider", &provider.id, &provider.name).issuer(&provider.issuer),
            None => entry,
        }
    }

    /// Writes the refusal to the audit log, unless that has had too many, and returns it as an error.
    pub(crate) async fn record(self, app: &Rolecall, provider: Option<&Provider>, kind: CauseKind) -> Error {
        let is_logged = app.may_log_refusal();
        if !is_logged && !self.code.is_outage() {
            return self.into();
        }
        let recorded = async {
            let mut change = app.begin(ActorRef::anonymous()).await?;
            let seq = if is_logged { Some(change.record(self.entry(provider, kind)).await?) } else { None };
            self.alert_if_outage(&mut change, provider, seq).await?;
            change.commit().await.map(|_| seq)
        };
        match recorded.await {
            Ok(reference) => Error::Refused { refusal: self, reference },
            Err(error) => error,
        }
    }

    pub(crate) async fn alert_if_outage(
        &self,
        change: &mut Change<'_>,
        provider: Option<&Provider>,
        seq: Option<i64>,
    ) -> Result<()> {
        match provider.filter(|_| self.code.is_outage()) {
            Some(provider) => alerts::provider_failed(change, provider, &self.detail, seq).await,
            None => Ok(()),
        }
    }
}

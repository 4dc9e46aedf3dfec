//! The token endpoint. Codes are single-use and refresh tokens rotate; replaying either revokes the whole
//! authorization, but for a refresh token within its grace.

use aws_lc_rs::digest;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde::Deserialize;
use serde_json::{Value, json};
use tracing::instrument;

use super::{
    Fault, OAuthError,
    authorize::Code,
    find_authorization,
    issue::{self, RefreshToken, Statement, Subject},
    refusals, revoke_authorization,
};
use crate::{
    applications::backchannel,
    model::{ActorRef, Application, Cause, CauseKind, EventType},
    runtime::Rolecall,
    sign_in,
    storage::{self, oauth::AuthorizationRow},
    support::{Error, Secret, input, secret::sha256},
};

#[derive(Deserialize)]
struct Params {
    grant_type: String,
    code: Option<Secret>,
    redirect_uri: Option<String>,
    code_verifier: Option<Secret>,
    refresh_token: Option<Secret>,
    scope: Option<String>,
}

#[instrument(name = "oauth.exchange", level = "debug", skip_all)]
pub(crate) async fn exchange(app: &Rolecall, application: &Application, form: &[u8]) -> Result<Value, OAuthError> {
    let outcome = async {
        let params: Params = input::from_form(form)?;
        match (params.grant_type.as_str(), &params.code, &params.refresh_token) {
            ("authorization_code", Some(code), _) => redeem(app, application, code, &params).await,
            ("authorization_code", ..) => Err(Error::invalid("code", "is missing").into()),
            ("refresh_token", _, Some(token)) => refresh(app, application, token, params.scope.as_deref()).await,
            ("refresh_token", ..) => Err(Error::invalid("refresh_token", "is missing").into()),
            _ => Err(Fault::GRANT_TYPE.into()),
        }
    };
    refusals::recorded(app, application, outcome.await).await
}

async fn redeem(
    app: &Rolecall,
    application: &Application,
    code: &Secret,
    params: &Params,
) -> Result<Value, OAuthError> {
    // The authorization's id follows from the code, so that a second use of the code finds what the first one got.
    let id = sha256(&format!("authorization for {}", code.expose()))[..32].to_owned();
    let replayed = async || {
        if let Some(authorization) = find_authorization(app, application, &id).await? {
            revoke_authorization(app, application, &authorization, "Its code was used a second time.").await?;
        }
        Err(Fault::BAD_CODE.into())
    };
    let found = storage::expiring_records::read::<Code>(&mut app.db.conn().await?, &app.keys, code, app.now()).await?;
    let is_own =
        |Code { request, .. }: &Code| request.client_id == application.client_id && request.epoch == application.epoch;
    let Some(Code { request, session_id }) = found.filter(is_own) else {
        return replayed().await;
    };
    let challenge = |verifier: &Secret| {
        BASE64_URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, verifier.expose().as_bytes()))
    };
    let subject = if params.redirect_uri.as_ref() != Some(&request.redirect_uri) {
        Err(Fault::OTHER_REDIRECT)
    } else if params.code_verifier.as_ref().map(challenge) != request.code_challenge {
        Err(Fault::BAD_VERIFIER)
    } else {
        Subject::of_session(app, application, &session_id).await?.ok_or(Fault::ENDED)
    };
    let told = match subject {
        Ok(subject) => Ok((subject.statement(app, application, &request.scope).await?, subject.user_access.user)),
        Err(fault) => Err(fault),
    };

    // Right or wrong, the attempt uses the code up.
    let mut change = app.begin(ActorRef::system()).await?;
    if !storage::expiring_records::consume::<Code>(&mut change.conn, code).await? {
        drop(change);
        return replayed().await;
    }
    let session = storage::sessions::find(&mut change.conn, &session_id).await?;
    let ((Statement { claims, facts }, user), session) = match (told, session) {
        (Ok(told), Some(session)) => (told, session),
        (told, _) => {
            change.commit().await?;
            return Err(told.err().unwrap_or(Fault::ENDED).into());
        }
    };
    let known = backchannel::note_sign_in(&mut change, application, (&user.id, &session_id), facts).await?;
    let (application_id, authenticated_at) = (application.id.clone(), session.authenticated_at);
    let authorization = AuthorizationRow {
        id: id.clone(),
        application_id,
        session_id,
        application_session_id: known.id.clone(),
        scope: request.scope,
        authenticated_at,
        generation: 0,
        refreshed_at: None,
        epoch: application.epoch,
    };
    storage::oauth::insert(&mut change.conn, &authorization).await?;
    let entry = application.event(EventType::AuthorizationGranted).by(ActorRef::of_user(&user)).user(&user);
    change
        .record(entry.cause(Cause::new(CauseKind::SignIn)).change((), json!({"scope": authorization.scope}))?)
        .await?;
    change.commit().await?;
    Ok(issue::tokens(app, (application, &authorization), (claims, &authorization.scope), request.nonce, known.sid())
        .await?)
}

async fn refresh(
    app: &Rolecall,
    application: &Application,
    token: &Secret,
    narrowed: Option<&str>,
) -> Result<Value, OAuthError> {
    let token = RefreshToken::open(app, token.expose()).ok_or(Fault::BAD_REFRESH)?;
    let current = find_authorization(app, application, &token.authorization_id).await?.ok_or(Fault::BAD_REFRESH)?;
    if !token.is_current(&current, app.now()) {
        let why = "A refresh token was used a second time, so one of its users may have stolen it.";
        revoke_authorization(app, application, &current, why).await?;
        return Err(Fault::REUSED.into());
    }
    let scope = narrowed.unwrap_or(&current.scope);
    let was_granted = |wanted: &str| current.scope.split(' ').any(|granted| granted == wanted);
    // What was dropped when the code was asked for is dropped again, since clients often repeat their whole list.
    if !application.grantable(scope).into_iter().all(was_granted) {
        return Err(Fault::WIDER_SCOPE.into());
    }
    sign_in::recheck_now(app, &current.session_id).await?;
    let subject = Subject::of_session(app, application, &current.session_id).await?.ok_or(Fault::ENDED)?;
    let Statement { claims, facts } = subject.statement(app, application, scope).await?;
    let known = backchannel::note_told(app, &current.application_session_id, facts).await?.ok_or(Fault::ENDED)?;
    let next = AuthorizationRow { generation: token.generation + 1, ..current.clone() };
    // Made first: if that fails, the client still has a refresh token that works.
    let tokens = issue::tokens(app, (application, &next), (claims, scope), None, known.sid()).await?;
    storage::oauth::advance(&mut app.db.writer().await?, &current.id, token.generation, app.now()).await?;
    // It may have been revoked while the provider was asked.
    find_authorization(app, application, &current.id).await?.ok_or(Fault::BAD_REFRESH)?;
    Ok(tokens)
}

//! Signing out at an application's request (RP-initiated logout).

use serde::Deserialize;
use tracing::instrument;
use url::Url;

use super::{issue::ID_TOKEN, keys};
use crate::{
    runtime::Rolecall,
    storage,
    support::{Error, Result, input},
};

/// Holds, encrypted, where to send the browser once it has been to the person's provider and back.
pub(crate) const AFTER_SIGN_OUT_COOKIE: &str = "rolecall_after_sign_out";
const DESTINATION: &str = "address after sign-out";
/// Encrypted, the address has to fit in that cookie, which a browser drops if it is over 4,096 bytes.
const MAX_DESTINATION_BYTES: usize = 2800;

#[derive(Deserialize)]
struct Params {
    id_token_hint: Option<String>,
    client_id: Option<String>,
    post_logout_redirect_uri: Option<String>,
    state: Option<String>,
}

pub(crate) struct EndSession {
    /// The subject of a verified `id_token_hint`.
    pub user_id: Option<String>,
    /// For [`after_sign_out`].
    pub then: Option<String>,
}

#[instrument(name = "oauth.end_session", level = "debug", skip_all)]
pub(crate) async fn end_session(app: &Rolecall, query: &[u8]) -> Result<EndSession> {
    let params: Params = input::from_form(query)?;
    // A hint that does not verify, perhaps because its key is long gone, is as good as none: the person is asked.
    let hint = match &params.id_token_hint {
        Some(hint) => keys::verify(app, hint, ID_TOKEN).await?.unwrap_or_default(),
        None => serde_json::Value::Null,
    };
    if hint["aud"].as_str().zip(params.client_id.as_deref()).is_some_and(|(hinted, named)| hinted != named) {
        return Err(Error::Malformed("The `id_token_hint` was issued to another application than `client_id`.".into()));
    }
    let user_id = hint["sub"].as_str().map(str::to_owned);
    let Some(address) = params.post_logout_redirect_uri else { return Ok(EndSession { user_id, then: None }) };
    let client_id = hint["aud"].as_str().or(params.client_id.as_deref()).unwrap_or_default();
    let application = storage::applications::by_client_id(&mut app.db.conn().await?, client_id).await?;
    let registered =
        application.is_some_and(|application| application.is_among(&application.post_logout_redirect_uris, &address));
    let mut url = Url::parse(&address).ok().filter(|_| registered).ok_or_else(|| {
        let message = "The `post_logout_redirect_uri` is not one of the `post_logout_redirect_uris` of the application that `client_id` or `id_token_hint` names.";
        Error::Malformed(message.into())
    })?;
    if let Some(state) = &params.state {
        url.query_pairs_mut().append_pair("state", state);
    }
    if serde_json::to_string(&url)?.len() > MAX_DESTINATION_BYTES {
        let message = "The `post_logout_redirect_uri` and `state` together are over the limit of 2,800 bytes.";
        return Err(Error::Malformed(message.into()));
    }
    Ok(EndSession { user_id, then: Some(app.keys.seal(DESTINATION, &url)?) })
}

/// The application's address that `then` stands for.
pub fn after_sign_out(app: &Rolecall, then: &str) -> Option<Url> {
    app.keys.open(DESTINATION, then).ok()
}

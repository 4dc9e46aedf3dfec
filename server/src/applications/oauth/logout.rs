//! Signing out at an application's request (RP-initiated logout).

use serde::Deserialize;
use tracing::instrument;
use url::Url;

use super::{Fault, issue::ID_TOKEN, keys, refusals::Refused};
use crate::{
    model::{Application, CauseKind},
    runtime::Rolecall,
    storage,
    support::{Result, input},
};

/// Holds, encrypted, where to send the browser once it has been to the person's provider and back.
pub(crate) const AFTER_SIGN_OUT_COOKIE: &str = "rolecall_after_sign_out";
const DESTINATION: &str = "address after sign-out";
/// Encrypted, the address has to fit in that cookie, which a browser drops if it is over 4,096 bytes.
const MAX_DESTINATION_BYTES: usize = 2800;

#[derive(Default, Deserialize)]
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

/// A query that cannot be read, or a return address that cannot be trusted, is dropped. Neither may keep anyone signed in.
#[instrument(name = "oauth.end_session", level = "debug", skip_all)]
pub(crate) async fn end_session(app: &Rolecall, query: &[u8]) -> Result<EndSession> {
    let params: Params = input::from_form(query).unwrap_or_default();
    // A hint that does not verify, perhaps because its key is long gone, is as good as none: the person is asked.
    let hint = match &params.id_token_hint {
        Some(hint) => keys::verify(app, hint, ID_TOKEN).await?.unwrap_or_default(),
        None => serde_json::Value::Null,
    };
    let client_id = match (hint["aud"].as_str(), params.client_id.as_deref()) {
        (Some(hinted), Some(named)) if hinted != named => return Ok(EndSession { user_id: None, then: None }),
        (hinted, named) => hinted.or(named).unwrap_or_default(),
    };
    let user_id = hint["sub"].as_str().map(str::to_owned);
    let application = storage::applications::by_client_id(&mut app.db.conn().await?, client_id).await?;
    let Some((application, address)) = application.zip(params.post_logout_redirect_uri) else {
        return Ok(EndSession { user_id, then: None });
    };
    let then = match destination(&application, &address, params.state.as_deref()) {
        Ok(url) => Some(app.keys.seal(DESTINATION, &url)?),
        Err(refused) => refused.record(app, &application, CauseKind::SignOut, None).await.map(|()| None)?,
    };
    Ok(EndSession { user_id, then })
}

fn destination(application: &Application, address: &str, state: Option<&str>) -> Result<Url, Refused> {
    let url =
        Url::parse(address).ok().filter(|_| application.is_among(&application.post_logout_redirect_uris, address));
    let mut url = url.ok_or_else(|| Fault::UNKNOWN_RETURN.at(address))?;
    if let Some(state) = state {
        url.query_pairs_mut().append_pair("state", state);
    }
    if serde_json::json!(url).to_string().len() > MAX_DESTINATION_BYTES {
        Err(Fault::LONG_RETURN.into())
    } else {
        Ok(url)
    }
}

/// The application's address that `then` stands for.
pub fn after_sign_out(app: &Rolecall, then: &str) -> Option<Url> {
    app.keys.open(DESTINATION, then).ok()
}

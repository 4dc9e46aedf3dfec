//! Users. Only a sign-in creates one; admins can look, grant, and cut off.

mod account;
mod export;
mod grants;
mod leavers;
mod relink;
mod sessions;

pub use account::{UserInput, delete, deleting, disabling, set_disabled};
pub use export::export;
pub use grants::{GrantInput, grant, granting, revoke, revoking};
pub use leavers::{Leavers, MAX_DISABLED_AT_ONCE, disabling_leavers};
pub use relink::{Relink, lookalikes, relink, relinking};
use rolecall_engine::{Access, Claims, Gap, Occasion, Timestamp, Trace};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub use sessions::{SessionView, end_session, end_sessions, require_fresh_sign_in};
use std::collections::BTreeSet;
use tracing::instrument;

pub use crate::model::UserOrder;
use crate::{
    changes::Applied,
    model::ActorKind,
    runtime::{Actor, Change, Rolecall, Snapshot, UserAccess, evaluation},
    scim,
    storage::{self, Conn, user_search::Filter},
    support::{Error, Page, Refusal, Result},
};

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserView {
    pub id: String,
    pub issuer: String,
    pub subject: String,
    pub provider_id: Option<String>,
    pub email: Option<String>,
    pub email_verified: bool,
    pub name: Option<String>,
    pub disabled: bool,
    pub fresh_sign_in_required: bool,
    pub created_at: Timestamp,
    pub last_sign_in_at: Timestamp,
    /// When the provider last vouched for the user: by a sign-in, a recheck, a bearer token or a push.
    pub confirmed_at: Timestamp,
    /// Some of the user's grants give nothing, because of the provider's `maxClaimAgeDays`.
    pub suspended: bool,
    #[serde(flatten)]
    pub access: Access,
    /// Why the stored claims would not let the user in.
    pub refusal: Option<Refusal>,
}

impl UserView {
    /// Evaluates the user in memory, so the answer is current even before the sweep has reached them.
    pub(crate) fn new(user_access: &UserAccess, snapshot: &Snapshot, now: Timestamp) -> Self {
        let decision = user_access.decide(snapshot, Occasion::Review, now);
        let user = user_access.user.clone();
        Self {
            id: user.id,
            issuer: user.issuer,
            subject: user.subject,
            provider_id: user.provider_id,
            email: user.email,
            email_verified: user.email_verified,
            name: user.name,
            disabled: user.disabled,
            fresh_sign_in_required: user.reauth_after.is_some(),
            created_at: user.created_at,
            last_sign_in_at: user.last_sign_in_at,
            confirmed_at: user_access.user.confirmed().latest(),
            suspended: !decision.suspension.grants.is_empty(),
            access: user_access.access(&decision),
            refusal: decision.denial.map(Refusal::from),
        }
    }

    pub fn display_name(&self) -> &str {
        self.name.as_ref().or(self.email.as_ref()).unwrap_or(&self.subject)
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserDetail {
    #[serde(flatten)]
    pub user: UserView,
    /// Every way in which the user holds, or is kept from, each group and role. Those of a disabled user are dormant.
    pub traces: Vec<Explained>,
    pub claims: Claims,
    /// Values that a source once gave and that none has withdrawn. Only denies and `unless` conditions read them.
    pub unconfirmed_claims: Claims,
    /// What the provider may know beyond these. A deny holds wherever its value could be in one.
    pub gaps: BTreeSet<Gap>,
    pub claims_fetched_at: Timestamp,
    /// The claim that memberships pushed through SCIM go into.
    pub pushed_claim: Option<String>,
    /// It is the provider that has disabled the user, through SCIM, and it can enable them again.
    pub deactivated: bool,
    pub sessions: Vec<SessionView>,
    /// They give no access, and go on if the person comes back through the provider.
    pub lapsed_sessions: Vec<SessionView>,
}

impl UserDetail {
    pub const READ_ONLY: &[&str] = &[
        "id",
        "issuer",
        "subject",
        "providerId",
        "email",
        "emailVerified",
        "name",
        "freshSignInRequired",
        "createdAt",
        "lastSignInAt",
        "confirmedAt",
        "suspended",
        "groups",
        "roles",
        "permissions",
        "orgs",
        "refusal",
        "traces",
        "claims",
        "unconfirmedClaims",
        "gaps",
        "deactivated",
        "claimsFetchedAt",
        "pushedClaim",
        "sessions",
        "lapsedSessions",
    ];
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Explained {
    #[serde(flatten)]
    pub trace: Trace,
    pub permissions: Vec<String>,
    /// The sentence of the rule behind it.
    pub rule: Option<String>,
}

impl Explained {
    pub(crate) fn all(snapshot: &Snapshot, access: &Access) -> Vec<Self> {
        let directory = snapshot.directory();
        let explain = |trace: &Trace| Self {
            permissions: trace.permissions(directory).map(str::to_owned).collect(),
            rule: trace
                .source
                .rule_id()
                .and_then(|id| snapshot.policy.rule(id))
                .map(|rule| rule.spec().sentence(directory)),
            trace: trace.clone(),
        };
        access.traces.iter().map(explain).collect()
    }
}

/// The caller, as `/api/v1/me` shows them. A token or a recovery session has no issuer, subject or email.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Me {
    pub id: String,
    pub issuer: Option<String>,
    pub subject: Option<String>,
    pub email: Option<String>,
    pub email_verified: bool,
    pub name: Option<String>,
    /// How the caller signed in this time, as the provider put it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub amr: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    #[serde(flatten)]
    pub access: Access,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Search {
    /// Words that must all occur in the name, email or subject, in any order. Accents are ignored.
    pub q: Option<String>,
    pub provider_id: Option<String>,
    /// Only those whom the provider has not confirmed since then.
    pub confirmed_before: Option<Timestamp>,
    pub disabled: Option<bool>,
    /// By default, oldest first.
    pub sort: Option<UserOrder>,
    /// The cursor.
    pub after: Option<String>,
    pub limit: Option<usize>,
}

impl Search {
    fn filter(&self) -> Filter<'_> {
        let Self { confirmed_before, disabled, .. } = *self;
        Filter { search: self.q.as_deref(), provider_id: self.provider_id.as_deref(), confirmed_before, disabled }
    }
}

/// How many users fit, on all pages.
#[instrument(name = "users.count", level = "debug", skip_all)]
pub async fn count(app: &Rolecall, actor: &Actor, search: &Search) -> Result<usize> {
    actor.require(rolecall_engine::permission::READ)?;
    search.filter().count(&mut app.db.conn().await?).await
}

#[instrument(name = "users.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor, search: &Search) -> Result<Page<UserView>> {
    let (snapshot, now) = (app.read_as(actor).await?, app.now());
    let (size, after) = (Page::<UserView>::size(search.limit)?, search.after.as_deref());
    let mut conn = app.db.conn().await?;
    let users = match search.sort {
        Some(order) => {
            let users = search.filter().sorted(&mut conn, order, after, size + 1).await?;
            if let Some(id) = after.filter(|_| users.is_empty())
                && storage::users::find(&mut conn, id).await?.is_none()
            {
                return Err(Error::invalid("after", "is a user who has been deleted. Start from the first page"));
            }
            users
        }
        None => search.filter().page(&mut conn, after.unwrap_or_default(), size + 1).await?,
    };
    let users = UserAccess::load_many(&mut conn, users).await?;
    Ok(Page::cut(users.iter().map(|user| UserView::new(user, &snapshot, now)).collect(), size, |user| user.id.clone()))
}

#[instrument(name = "users.get", level = "debug", skip_all)]
pub async fn get(app: &Rolecall, actor: &Actor, id: &str) -> Result<UserDetail> {
    actor.require(rolecall_engine::permission::READ)?;
    detail(app, actor, id).await
}

/// The actor's own account, with what this session holds. A token or a recovery session has none.
#[instrument(name = "users.own", level = "debug", skip_all)]
pub async fn own(app: &Rolecall, actor: &Actor) -> Result<Option<UserDetail>> {
    let Some(id) = actor.user_id() else { return Ok(None) };
    let mut own = detail(app, actor, id).await?;
    own.user.access = actor.access().clone();
    own.traces = Explained::all(&*app.snapshot().await?, actor.access());
    Ok(Some(own))
}

async fn detail(app: &Rolecall, actor: &Actor, id: &str) -> Result<UserDetail> {
    let (snapshot, now) = (app.snapshot().await?, app.now());
    let mut conn = app.db.conn().await?;
    let user_access = load(&mut conn, id).await?;
    let (sessions, lapsed_sessions) = sessions::list(app, &snapshot, &mut conn, actor, &user_access).await?;
    Ok(UserDetail {
        user: UserView::new(&user_access, &snapshot, now),
        traces: Explained::all(&snapshot, &user_access.decide(&snapshot, Occasion::Review, now).access),
        sessions,
        lapsed_sessions,
        deactivated: scim::has_disabled(&mut conn, &user_access.user).await?,
        unconfirmed_claims: user_access.claims.unconfirmed().cloned().unwrap_or_default(),
        gaps: user_access.claims.gaps().clone(),
        claims_fetched_at: user_access.origin.fetched_at,
        pushed_claim: user_access.origin.pushed_claim,
        claims: user_access.claims,
    })
}

#[instrument(name = "users.me", level = "debug", skip_all)]
pub async fn me(app: &Rolecall, actor: &Actor) -> Result<Me> {
    let (id, access) = (actor.who().id.clone(), actor.access().clone());
    let (amr, acr) = (actor.authentication().methods(), actor.authentication().class());
    if actor.who().kind != ActorKind::User {
        let name = Some(actor.who().name.clone());
        return Ok(Me { id, issuer: None, subject: None, email: None, email_verified: false, name, amr, acr, access });
    }
    let user = storage::users::get(&mut app.db.conn().await?, &id).await?;
    let (issuer, subject) = (Some(user.issuer), Some(user.subject));
    Ok(Me {
        id,
        issuer,
        subject,
        email: user.email,
        email_verified: user.email_verified,
        name: user.name,
        amr,
        acr,
        access,
    })
}

/// The user whom a draft was about.
pub(crate) async fn saved(applied: &Applied) -> Result<UserView> {
    let app = &applied.plan.app;
    Ok(UserView::new(&load(&mut app.db.conn().await?, applied.id()).await?, &applied.snapshot, app.now()))
}

async fn load(conn: &mut Conn, id: &str) -> Result<UserAccess> {
    let user = storage::users::get(conn, id).await?;
    UserAccess::load(conn, user).await
}

async fn load_current(change: &mut Change<'_>, id: &str) -> Result<UserAccess> {
    let user = storage::users::get(&mut change.conn, id).await?;
    evaluation::load_current(change, user).await
}

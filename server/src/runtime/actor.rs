//! The authenticated caller, and their permissions.

use rolecall_engine::{Access, Authentication, Occasion, Role, Target, Timestamp, permission};

use super::{Change, Snapshot, UserAccess, evaluation};
use crate::{
    model::{ActorKind, ActorRef, User},
    storage::{self, tokens::TokenRow},
    support::{Error, Result},
};

/// A caller whose identity has been established, with the access that they have at this moment.
#[derive(Debug, Clone)]
pub struct Actor {
    who: ActorRef,
    access: Access,
    session_id: Option<String>,
    /// Of the session, or of the bearer token.
    authentication: Authentication,
    /// For a bearer token, which has no session: the user's `signed_out_at` when it was authenticated.
    signed_out_at: Option<Timestamp>,
}

impl Actor {
    pub(crate) fn new(who: ActorRef, access: Access, session_id: Option<String>) -> Self {
        Self { who, access, session_id, authentication: Authentication::default(), signed_out_at: None }
    }

    pub(crate) fn of_user(
        user: &User,
        access: Access,
        session_id: Option<String>,
        authentication: Authentication,
    ) -> Self {
        Self { who: ActorRef::of_user(user), access, session_id, authentication, signed_out_at: user.signed_out_at }
    }

    /// An error if the actor has since been signed out or revoked, or has lost a console permission.
    pub(crate) async fn confirm(&self, change: &mut Change<'_>) -> Result<()> {
        let user = match self.user_id() {
            Some(id) => storage::users::find(&mut change.conn, id).await?,
            None => None,
        };
        // Before the session is looked for, since a push can end it.
        let user_access = match user {
            Some(user) if user.awaits_push => Some(evaluation::load_current(change, user).await?),
            user => UserAccess::load_many(&mut change.conn, Vec::from_iter(user)).await?.pop(),
        };
        if let Some(id) = &self.session_id {
            let session = storage::sessions::find(&mut change.conn, id).await?;
            session.filter(|session| session.lapsed_at.is_none()).ok_or_else(Error::signed_out)?;
        }
        let now = match self.who.kind {
            ActorKind::Token => {
                let token = storage::tokens::find(&mut change.conn, &self.who.id).await?;
                token.and_then(|token| token_access(&change.snapshot, &token, change.now))
            }
            ActorKind::User => {
                let user_access =
                    user_access.filter(|it| self.session_id.is_some() || it.user.signed_out_at == self.signed_out_at);
                let decided = user_access.map(|it| {
                    (it.decide_session(&self.authentication, &change.snapshot, Occasion::Review, change.now), it)
                });
                decided.filter(|(decision, _)| decision.denial.is_none()).map(|(decision, it)| it.access(&decision))
            }
            _ => return Ok(()),
        };
        let now = now.ok_or_else(Error::signed_out)?;
        match self.access.global.permissions.iter().find(|name| permission::is_console(name) && !now.allows(name)) {
            Some(lost) => Err(Error::Forbidden(format!("You no longer have the permission `{lost}`."))),
            None => Ok(()),
        }
    }

    /// Whoever can run the binary with the database and its key can already change anything.
    pub fn command_line() -> Self {
        Self::with_every_permission(ActorRef::new(ActorKind::CommandLine, "command-line", "Command line"), None)
    }

    pub(crate) fn with_every_permission(who: ActorRef, session_id: Option<String>) -> Self {
        let admin = Role {
            id: "admin".into(),
            name: "admin".into(),
            description: String::new(),
            permissions: [permission::CONSOLE_ALL.to_owned()].into(),
            builtin: true,
        };
        Self::new(who, Access::of_roles([&admin]), session_id)
    }

    pub fn who(&self) -> &ActorRef {
        &self.who
    }

    pub fn access(&self) -> &Access {
        &self.access
    }

    pub fn user_id(&self) -> Option<&str> {
        (self.who.kind == ActorKind::User).then_some(&self.who.id)
    }

    pub fn session_id(&self) -> Option<&str> {
        self.session_id.as_deref()
    }

    pub fn authentication(&self) -> &Authentication {
        &self.authentication
    }

    pub fn can(&self, permission: &str) -> bool {
        self.access.allows(permission)
    }

    pub fn require(&self, permission: &str) -> Result<()> {
        if self.can(permission) {
            return Ok(());
        }
        Err(Error::Forbidden(format!("This needs the permission `{permission}`, which you do not have.")))
    }
}

/// What the token holds. `None` once it has expired.
pub(crate) fn token_access(snapshot: &Snapshot, token: &TokenRow, now: Timestamp) -> Option<Access> {
    let role_ids = token.role_ids().ok()?;
    let roles = role_ids.iter().flat_map(|id| snapshot.directory().roles_of(&Target::role(id)));
    token.expires_at.is_none_or(|end| now < end).then(|| Access::of_roles(roles))
}

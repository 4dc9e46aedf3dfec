//! A user with their claims and grants: the input to a decision.

use rolecall_engine::{
    Access, Authentication, Claims, Decider, Decision, Evidence, Grant, Occasion, Person, Policy, ProviderPolicy,
    Timestamp, decide,
};

use super::Snapshot;
use crate::{
    model::{ClaimsOrigin, User},
    storage::{self, Conn},
    support::{Refusal, Result},
};

#[derive(Debug, Clone, Default)]
pub(crate) struct UserAccess {
    pub user: User,
    pub claims: Claims,
    pub origin: ClaimsOrigin,
    pub grants: Vec<Grant>,
}

impl UserAccess {
    pub async fn load(conn: &mut Conn, user: User) -> Result<Self> {
        Ok(Self::load_many(conn, vec![user]).await?.remove(0))
    }

    pub async fn load_many(conn: &mut Conn, users: Vec<User>) -> Result<Vec<Self>> {
        if users.is_empty() {
            return Ok(Vec::new());
        }
        let ids: Vec<&str> = users.iter().map(|user| user.id.as_str()).collect();
        let mut claims = storage::users::claims_of(conn, &ids).await?;
        let mut grants = storage::grants::of_users(conn, &ids).await?;
        let user_access = |user: User| {
            let (claims, origin) = claims.remove(&user.id).unwrap_or_default();
            Self { claims, origin, grants: grants.remove(&user.id).unwrap_or_default(), user }
        };
        Ok(users.into_iter().map(user_access).collect())
    }

    pub fn evidence(&self) -> Evidence {
        self.origin.evidence(&self.claims)
    }

    /// The user with the claims that follow from this evidence.
    pub fn with_evidence(&self, evidence: Evidence, provider: &ProviderPolicy) -> Result<Self, Refusal> {
        let claims = evidence.claims(provider)?.after(&self.claims);
        let origin = self.origin.with_evidence(evidence, &claims);
        Ok(Self { user: self.user.clone(), claims, origin, grants: self.grants.clone() })
    }

    /// The claims, and the provider under which their values are counted.
    pub fn counted(&self) -> storage::seen_values::Counted<'_> {
        Some((self.user.provider_id.as_deref()?, &self.claims))
    }

    /// What the account is entitled to under a policy, in its strongest possible session. Stores nothing.
    pub fn decide(&self, snapshot: &Snapshot, occasion: Occasion, now: Timestamp) -> Decision {
        let person = self.person(snapshot.provider_policy(self.user.provider_id.as_deref()));
        Decider::any_session().decision(&snapshot.policy, &person, occasion, now)
    }

    /// What one session is entitled to. This is what a request is judged by.
    pub fn decide_session(
        &self,
        authentication: &Authentication,
        snapshot: &Snapshot,
        occasion: Occasion,
        now: Timestamp,
    ) -> Decision {
        let person = self.person(snapshot.provider_policy(self.user.provider_id.as_deref()));
        decide(&snapshot.policy, &Person { claims: &self.claims.in_session(authentication), ..person }, occasion, now)
    }

    /// Whether a session that began in one of the ways in which the user has lately signed in would be an admin's.
    /// Someone who has never used MFA may be unable to.
    pub fn is_admin_as_signed_in(&self, policy: &Policy, provider: &ProviderPolicy, now: Timestamp) -> bool {
        self.claims.sign_ins().any(|authentication| {
            let person = Person { claims: &self.claims.in_session(&authentication), ..self.person(Some(provider)) };
            let decision = decide(policy, &person, Occasion::Review, now);
            decision.denial.is_none() && decision.access.is_admin()
        })
    }

    pub fn person<'a>(&'a self, provider: Option<&'a ProviderPolicy>) -> Person<'a> {
        Person {
            provider,
            claims: &self.claims,
            grants: &self.grants,
            mapped_before: self.user.mapped,
            confirmed: self.user.confirmed(),
        }
    }

    /// A disabled user keeps their grants, and holds nothing through them.
    pub fn access(&self, decision: &Decision) -> Access {
        if self.user.disabled { Access::default() } else { decision.access.clone() }
    }
}

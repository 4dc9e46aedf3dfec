//! Warning of tokens that would not fit in a header.

use rolecall_engine::{Occasion, Visibility};

use super::oauth::{Subject, TokenClaims};
use crate::{
    model::Application,
    runtime::{Rolecall, Snapshot, UserAccess},
    storage::{self, Conn},
    support::Result,
};

/// What nginx, Apache and Tomcat take by default.
const MAX_BYTES: usize = 8192;
const PEOPLE_TRIED: usize = 20;

/// `whose` starts the sentence.
pub(crate) fn warning(whose: &str, tokens: &TokenClaims) -> Option<String> {
    let bytes = tokens.signed_bytes();
    let kilobytes = (bytes * 10).div_ceil(1024) as f64 / 10.0;
    (bytes > MAX_BYTES).then(|| {
        format!("{whose} token would be {kilobytes:.1} KB, and many servers refuse one over 8 KB. Narrow the application's visible roles or groups.")
    })
}

/// The people who hold the most. If nobody holds much, any one person stands for all.
pub(super) struct Largest(Vec<Subject>);

impl Largest {
    pub async fn load(app: &Rolecall, conn: &mut Conn, snapshot: &Snapshot) -> Result<Self> {
        let users = storage::users::holding_most(conn, PEOPLE_TRIED).await?;
        let subject = |user_access: UserAccess| Subject {
            access: user_access.decide(snapshot, Occasion::Review, app.now()).access,
            user_access,
        };
        Ok(Self(UserAccess::load_many(conn, users).await?.into_iter().map(subject).collect()))
    }

    /// About the largest token that one of them would get, with every scope that the application is allowed.
    pub async fn warning(
        &self,
        app: &Rolecall,
        conn: &mut Conn,
        snapshot: &Snapshot,
        (application, visibility): (&Application, &Visibility),
    ) -> Result<Option<String>> {
        let (scope, mut all) = (application.allowed_scopes.join(" "), Vec::new());
        for subject in self.0.iter().filter(|subject| application.admits(&subject.access)) {
            let claims = subject.statement_under(conn, snapshot, (application, visibility), &scope).await?.claims;
            all.push((&subject.user_access.user, TokenClaims::new(app, application, claims, &scope)));
        }
        let largest = all.iter().max_by_key(|(_, tokens)| tokens.signed_bytes());
        Ok(largest.and_then(|(user, tokens)| warning(&format!("For {}, the", user.label()), tokens)))
    }
}

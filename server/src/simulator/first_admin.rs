//! Making whoever did a test sign-in an admin, so that a new installation's first admin need not write a rule.

use rolecall_engine::{RuleSpec, TargetType};
use tracing::instrument;

use super::{Input, Request, simulate};
use crate::{
    mappings::{self, Draft, Safeguards},
    runtime::{Actor, Rolecall},
    support::{Error, Result, Secret},
};

/// Gives the role `admin` by a rule on the subject of a test sign-in, which is the one claim that nobody else can come to
/// have. It does nothing if they are an admin already, and refuses unless signing in would then make them one. Returns
/// the provider's id.
#[instrument(name = "simulator.make_admin", level = "debug", skip_all)]
pub async fn make_admin(app: &Rolecall, actor: &Actor, test_key: &Secret) -> Result<String> {
    let run = async |draft: Draft| {
        let input = Input::TestSignIn(test_key.clone());
        simulate(app, actor, Request { provider_id: None, input, draft, application: None }).await
    };
    let now = run(Draft::default()).await?;
    if now.admitted && now.access.is_admin() {
        return Ok(now.provider_id);
    }
    let subject = now.claims.text("sub").filter(|_| now.verified);
    let subject = subject.ok_or_else(|| Error::Conflict("The test sign-in failed, so it shows nobody.".into()))?;
    let name = now.claims.email().or(now.claims.text("name")).unwrap_or(subject);
    let draft = Draft::creating(RuleSpec {
        provider_id: Some(now.provider_id.clone()),
        description: format!(
            "Makes {} an admin",
            String::from_iter(name.chars().filter(|c| !c.is_control()).take(200))
        ),
        ..RuleSpec::new("sub", subject, TargetType::Role, "admin")
    });
    let then = run(draft.clone()).await?;
    match then.refusal {
        Some(refusal) => Err(Error::Conflict(format!(
            "Nothing was changed, since this account could not sign in. {} {}",
            refusal.detail,
            refusal.code.remedy()
        ))),
        None if !then.access.is_admin() => Err(Error::Conflict(
            "Nothing was changed, since a rule would not make this account an admin: a deny holds it back, or its provider applies rules only at a first sign-in. Remove the deny, or give the role on the user's page.".into(),
        )),
        None => mappings::apply(app, actor, draft, Safeguards::default()).await.map(|_| now.provider_id),
    }
}

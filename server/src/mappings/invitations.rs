//! Access for someone who has not signed in yet: a rule on their verified email, for one provider and until a date.

use rolecall_engine::{Effect, MatchKind, Named, RuleSpec, TargetType, Timestamp, permission};
use tracing::instrument;

use super::{Draft, Health, RuleView, health};
use crate::{
    changes::{self, WarningKind},
    runtime::{Actor, Rolecall},
    storage::{self, user_pages::Among},
    support::{Error, Result, input},
};

const MAX_LISTED: usize = 100;

#[derive(Debug, Clone)]
pub struct InvitationInput {
    pub email: String,
    pub provider_id: String,
    pub target: (TargetType, String),
    pub org: Option<String>,
    pub expires_at: Timestamp,
    pub note: String,
}

#[derive(Debug, Clone)]
pub struct Invitation {
    pub rule: RuleView,
    pub health: Health,
    /// Someone whom it matches now.
    pub user: Option<Named>,
}

/// The address out of `Name <address>` or `mailto:address`, as people paste it.
fn address_in(text: &str) -> Option<&str> {
    let text = text.trim();
    let bare = text.strip_suffix('>').and_then(|it| it.rsplit_once('<')).map_or(text, |(_, address)| address);
    let address = bare.trim_start_matches("mailto:");
    let (name, domain) = address.split_once('@')?;
    let is_one = !address.contains(|c: char| c.is_whitespace() || matches!(c, ',' | ';' | '<' | '>' | '*'));
    (is_one && !name.is_empty() && !domain.is_empty() && !domain.contains('@') && text.matches('<').count() <= 1)
        .then_some(address)
}

pub fn inviting(input: InvitationInput) -> changes::Draft<'static> {
    changes::Draft::of(permission::MAPPINGS_WRITE, move |plan| {
        let InvitationInput { email, provider_id, target: (kind, target), org, expires_at, note } = input.clone();
        let email = address_in(&email)
            .ok_or_else(|| Error::invalid("email", "must be one address, such as `name@example.com`"))?;
        input::require_future(Some(expires_at), plan.now)?;
        if let Some(provider) =
            plan.after.providers.get(&provider_id).filter(|it| !it.require_verified_email && !it.trust_email)
        {
            let message = format!(
                "It matches only if {} says that the address is verified, in `{}`.",
                provider.name, provider.email_verified_claim
            );
            plan.warn(WarningKind::Consequence, message);
        }
        let (provider_id, expires_at) = (Some(provider_id), Some(expires_at));
        Draft::creating(RuleSpec {
            provider_id,
            org,
            expires_at,
            description: note,
            ..RuleSpec::new("email", email, kind, &target)
        })
        .plan(plan)?;
        // That it matches nobody yet is the point.
        plan.explains_rules = false;
        Ok(())
    })
}

fn is_invitation(spec: &RuleSpec) -> bool {
    (spec.claim_path.as_str(), spec.match_kind, spec.effect) == ("email", MatchKind::Equals, Effect::Grant)
        && spec.provider_id.is_some()
        && spec.expires_at.is_some()
}

/// The newest 100 of the rules of that shape, however they were made.
#[instrument(name = "invitations.list", level = "debug", skip_all)]
pub async fn list(app: &Rolecall, actor: &Actor) -> Result<Vec<Invitation>> {
    let (snapshot, mut conn) = (app.read_as(actor).await?, app.db.conn().await?);
    let rules =
        Vec::from_iter(snapshot.policy.rules().iter().rev().filter(|it| is_invitation(it.spec())).take(MAX_LISTED));
    let (mut all, mut health) = (Vec::new(), health::of_rules(&mut conn, &snapshot, &rules, app.now()).await?);
    for rule in rules {
        let (health, mut user) = (health.remove(&rule.id).unwrap_or_default(), None);
        if health.users > 0
            && let Some(id) = Among::MatchingRules(&[&rule.id]).ids(&mut conn, 1).await?.pop()
        {
            user = storage::users::find(&mut conn, &id).await?.map(|user| Named { name: user.label(), id });
        }
        all.push(Invitation { rule: RuleView::new(&snapshot, rule), health, user });
    }
    Ok(all)
}

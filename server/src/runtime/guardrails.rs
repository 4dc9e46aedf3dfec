//! The guardrails that are about people: whom one counts, and the alert when a sign-in or a push breaks it.

use rolecall_engine::{Directory, Named, Org, Role, TargetType, Trace, text::count};

use super::{Change, alerts};
use crate::{
    model::{Condition, Guardrail, User},
    storage,
    support::Result,
};

/// What is held, and the id of its organisation.
pub(crate) type Held<'a> = (TargetType, &'a str, Option<&'a str>);

pub(crate) fn find_role<'d>(directory: &'d Directory, named: &Named) -> Option<&'d Role> {
    directory.role_with_id(&named.id).or_else(|| directory.role(&named.name))
}

pub(crate) fn find_org<'d>(directory: &'d Directory, named: &Named) -> Option<&'d Org> {
    directory.org_with_id(&named.id).or_else(|| directory.org(&named.name))
}

/// `neverBoth` or `atMost`, with what it names looked up. Each allows only so many people to hold something.
#[derive(Debug, Clone)]
pub(crate) struct Limit {
    pub role: Role,
    /// For `neverBoth`.
    together_with: Option<Role>,
    org: Option<Org>,
    pub allowed: usize,
}

impl Limit {
    /// `None` for `expect`. The error says what no longer exists.
    pub fn of(guardrail: &Guardrail, directory: &Directory) -> Option<Result<Self, String>> {
        let gone = |kind: &str, named: &Named| format!("there is no {kind} `{}`", named.name);
        let role = |named| find_role(directory, named).cloned().ok_or_else(|| gone("role", named));
        let org = |named| find_org(directory, named).cloned().ok_or_else(|| gone("organisation", named));
        let (first, second, inside, allowed) = match &guardrail.condition {
            Condition::Expect(_) => return None,
            Condition::NeverBoth([first, second]) => (first, Some(second), None, 0),
            Condition::AtMost { role, org, count } => (role, None, org.as_ref(), *count as usize),
        };
        Some(role(first).and_then(|first| {
            let (together_with, org) = (second.map(role).transpose()?, inside.map(org).transpose()?);
            Ok(Self { role: first, together_with, org, allowed })
        }))
    }

    /// Whether someone who holds these is one of those people. Roles in two different organisations do not meet.
    pub fn counts(&self, held: &[Held]) -> bool {
        let places = |role: &Role| {
            let of_role = held.iter().filter(|(kind, id, _)| (*kind, *id) == (TargetType::Role, &role.id));
            Vec::from_iter(of_role.map(|(.., org)| *org))
        };
        let own = places(&self.role);
        match &self.together_with {
            Some(other) if !own.is_empty() => {
                places(other).iter().any(|org| org.is_none() || own.contains(org) || own.contains(&None))
            }
            _ => own.contains(&self.org.as_ref().map(|org| org.id.as_str())),
        }
    }

    /// `verb` is "hold", or a conditional such as "would hold".
    pub fn describe(&self, people: usize, verb: &str) -> String {
        let verb = if people == 1 && verb == "hold" { "holds" } else { verb };
        let start = format!("{} {verb}", count(people, "user"));
        match &self.together_with {
            Some(other) => format!("{start} both `{}` and `{}`", self.role.name, other.name),
            None => {
                let org = self.org.as_ref().map(|org| format!(" in `{}`", org.name)).unwrap_or_default();
                format!("{start} `{}`{org}, and the limit is {}", self.role.name, self.allowed)
            }
        }
    }
}

/// Call once the user's holdings are stored, with the `access.changed` event's `seq`.
pub(super) async fn alert_if_broken(
    change: &mut Change<'_>,
    user: &User,
    sides: [&[&Trace]; 2],
    seq: i64,
) -> Result<()> {
    let snapshot = change.snapshot.clone();
    if snapshot.guardrails.is_empty() {
        return Ok(());
    }
    let [before, after] = sides.map(|traces| Vec::from_iter(traces.iter().map(|trace| trace.holding())));
    for guardrail in snapshot.guardrails.values() {
        let Some(Ok(limit)) = Limit::of(guardrail, snapshot.directory()) else { continue };
        if limit.counts(&after) && !limit.counts(&before) && (limit.allowed == 0 || is_exceeded(change, &limit).await?)
        {
            let message = format!("The guardrail `{}` is broken by the access of {}.", guardrail.name, user.label());
            alerts::guardrail_broken(change, &guardrail.id, message, seq).await?;
        }
    }
    Ok(())
}

/// By the record of holdings, which is read no further than it takes.
async fn is_exceeded(change: &mut Change<'_>, limit: &Limit) -> Result<bool> {
    let (mut after, mut people) = (String::new(), 0);
    let moment = (change.now, change.now + chrono::TimeDelta::milliseconds(1));
    loop {
        let rows = storage::holdings::of_target(&mut change.conn, &limit.role.id, moment, &after, 500).await?;
        let Some(last) = rows.last() else { return Ok(false) };
        after.clone_from(&last.user_id);
        let holders = rows.chunk_by(|a, b| a.user_id == b.user_id);
        people +=
            holders.filter(|rows| limit.counts(&Vec::from_iter(rows.iter().map(|row| row.trace.holding())))).count();
        if people > limit.allowed {
            return Ok(true);
        }
    }
}

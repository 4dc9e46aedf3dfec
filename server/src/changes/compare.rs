//! What a plan does to each user: the engine's decision before it and after it, just as the sweep will make it.

use std::{
    borrow::Cow,
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use rolecall_engine::{
    Decider, Occasion, Org, Policy, Rule, TargetType, Timestamp, Trace, TraceRef, Verdict, permission, text,
};

use super::{
    AccountEdit, Permission, Plan, UserImpact,
    findings::{Counted, Findings, Held},
    prospects::Prospects,
    rule_warnings::Observed,
    stale::StaleGrants,
};
use crate::{
    model::Provider,
    runtime::{Difference, Snapshot, UserAccess, admission::reasons_to_refuse, guardrails::Limit},
};

pub(super) struct Comparison {
    pub plan: Arc<Plan>,
    /// The plan's, perhaps with groups that are yet to be made.
    pub after: Snapshot,
    pub limits: Vec<Limit>,
    /// The rules that get warnings.
    pub observed: Vec<Arc<Rule>>,
    /// The ids of the edited rules, before and after.
    edited: [HashSet<String>; 2],
    accounts: HashMap<String, usize>,
    stale: StaleGrants,
}

/// One user under one policy.
#[derive(Default)]
struct Side<'a> {
    /// Sorted by what is held.
    held: Vec<(Key<'a>, TraceRef<'a>)>,
    /// Sorted too.
    permissions: Vec<(PermissionKey<'a>, Option<&'a Org>)>,
    is_admitted: bool,
    is_working_admin: bool,
    /// What they could come to hold instead, at a sign-in or an end date, from the earliest on.
    later: Vec<(Timestamp, Vec<TraceRef<'a>>)>,
}

type Key<'a> = (TargetType, Cow<'a, str>, Option<&'a str>);
/// The organisation's id, and the permission.
type PermissionKey<'a> = (Option<&'a str>, &'a str);

/// A group that is yet to be made has no one spelling.
fn new_group_key(trace: &TraceRef) -> Option<String> {
    trace.grant.target.name_to_create().map(text::name_key)
}

fn key<'a>(trace: &TraceRef<'a>) -> Key<'a> {
    let (kind, id, org) = trace.holding();
    (kind, new_group_key(trace).map_or(id.into(), Cow::Owned), org)
}

fn is_admitted(user: &UserAccess, provider: Option<&Provider>, verdict: &Verdict) -> bool {
    provider.is_some_and(|it| reasons_to_refuse(it, user, None, verdict.denial).next().is_none())
}

fn depends_on_sign_in(verdict: &Verdict) -> bool {
    verdict.grants.iter().any(|grant| grant.source.is_per_session())
}

impl<'a> Side<'a> {
    fn new(
        (user, provider): (&UserAccess, Option<&Provider>),
        (verdict, later): (&'a Verdict, &'a [(Timestamp, Verdict)]),
        policy: &'a Policy,
        now: Timestamp,
    ) -> Self {
        let directory = policy.directory();
        let held_by =
            |verdict: &'a Verdict, time| if user.user.disabled { Vec::new() } else { verdict.held(directory, time) };
        let later = later.iter().map(|(time, verdict)| (*time, held_by(verdict, *time))).collect();
        let mut held = Vec::from_iter(held_by(verdict, now).into_iter().map(|trace| (key(&trace), trace)));
        held.sort_by(|a, b| a.0.cmp(&b.0));
        let mut permissions = Vec::with_capacity(held.len());
        for ((.., org_id), trace) in &held {
            permissions.extend(trace.permissions().map(|name| ((*org_id, name), trace.org)));
        }
        permissions.sort_unstable_by_key(|(key, _)| *key);
        permissions.dedup_by_key(|(key, _)| *key);
        let is_admitted = is_admitted(user, provider, verdict);
        let makes_admin =
            |(org, name): PermissionKey| org.is_none() && permission::covers(name, permission::CONSOLE_ALL);
        let is_working_admin = is_admitted
            && permissions.iter().any(|(key, _)| makes_admin(*key))
            && (!depends_on_sign_in(verdict)
                || provider.is_some_and(|it| user.is_admin_as_signed_in(policy, &it.policy, now)));
        Self { held, permissions, is_admitted, is_working_admin, later }
    }

    fn holds_in_every_session(&self, wanted: &Key) -> bool {
        self.held.iter().any(|(key, trace)| key == wanted && !trace.depends_on_sign_in)
    }

    fn is_counted_by(&self, limit: &Limit) -> bool {
        limit.counts(&Vec::from_iter(self.held.iter().map(|(_, trace)| trace.holding())))
    }

    fn first_counted_by(&self, limit: &Limit) -> Option<Timestamp> {
        let counts = |held: &[TraceRef]| limit.counts(&Vec::from_iter(held.iter().map(TraceRef::holding)));
        let later = || self.later.iter().find(|(_, held)| counts(held)).map(|(time, _)| *time);
        self.is_counted_by(limit).then_some(Timestamp::MIN_UTC).or_else(later)
    }

    fn holds(&self, wanted: &Key) -> bool {
        self.held.iter().any(|(key, _)| key == wanted)
    }

    fn could_hold_by(&self, wanted: &Key, time: Timestamp) -> bool {
        let mut by_then = self.later.iter().filter(|(from, _)| *from <= time).flat_map(|(_, held)| held);
        self.holds(wanted) || by_then.any(|trace| key(trace) == *wanted)
    }
}

/// Counts someone as one more or as one fewer, if it has changed for them.
fn step(counts: &mut [usize; 2], was: bool, is: bool) {
    counts[usize::from(was)] += usize::from(was != is);
}

/// Of two sorted lists, what only the first has.
fn only_in<'l, K: Ord, T>(these: &'l [(K, T)], others: &[(K, T)]) -> Vec<&'l (K, T)> {
    let mut others = others.iter().map(|(key, _)| key).peekable();
    let is_missing = |(key, _): &&(K, T)| {
        while others.next_if(|other| *other < key).is_some() {}
        others.peek() != Some(&key)
    };
    these.iter().filter(is_missing).collect()
}

impl Comparison {
    pub fn new(plan: &Arc<Plan>, after: Snapshot, limits: Vec<Limit>, observed: Vec<Arc<Rule>>) -> Self {
        let ids = |side: fn(&super::Pair<Arc<Rule>>) -> &Option<Arc<Rule>>| {
            plan.rules().flat_map(side).map(|rule| rule.id.clone()).collect()
        };
        let accounts = plan.accounts.iter().zip(0..).map(|(it, index)| (it.before.user.id.clone(), index)).collect();
        let edited = [ids(|pair| &pair.old), ids(|pair| &pair.new)];
        Self { plan: Arc::clone(plan), after, limits, observed, edited, accounts, stale: StaleGrants::of(plan) }
    }

    pub fn blank(&self) -> Findings {
        let observed = self.observed.iter().map(|_| Observed::default()).collect();
        Findings { observed, counted: vec![Counted::default(); self.limits.len()], ..Findings::default() }
    }

    /// Lists the user only while fewer than `room` are listed.
    pub fn add_user(&self, user: &UserAccess, found: &mut Findings, room: usize) {
        match self.accounts.get(&user.user.id) {
            Some(index) => self.add_account(&self.plan.accounts[*index], found, room),
            None => self.compare(user, Some(user), Occasion::Review, found, room),
        }
    }

    pub fn add_account(&self, account: &AccountEdit, found: &mut Findings, room: usize) {
        self.compare(&account.before, account.after.as_ref(), account.occasion, found, room);
    }

    fn compare(
        &self,
        user: &UserAccess,
        next: Option<&UserAccess>,
        occasion: Occasion,
        found: &mut Findings,
        room: usize,
    ) {
        let next = next.map(|it| self.stale.taken_from(it));
        let (plan, now, mut decider) = (&self.plan, self.plan.now, Decider::any_session());
        let old_provider = plan.before.provider_of(&user.user);
        let old = decider.verdict(
            &plan.before.policy,
            &user.person(old_provider.map(|it| &it.policy)),
            Occasion::Review,
            now,
        );
        let old_later = Prospects::new(&plan.before, user, old_provider).beyond(&old, now);
        let before = || Side::new((user, old_provider), (&old, &old_later), &plan.before.policy, now);
        let Some(next) = next.as_deref() else {
            return self.note_difference(user, [&before(), &Side::default()], false, found, room);
        };
        let provider = plan.provider_after(&next.user);
        let new = decider.verdict(&self.after.policy, &next.person(provider.map(|it| &it.policy)), occasion, now);
        let new_later = Prospects::new(&self.after, next, provider).beyond(&new, now);

        for (side, verdict) in [&old, &new].into_iter().enumerate().filter(|(side, _)| !self.edited[*side].is_empty()) {
            found.matched[side] += usize::from(verdict.matches.matched.iter().any(|id| self.edited[side].contains(id)));
        }
        for (rule, observed) in self.observed.iter().zip(&mut found.observed) {
            if let Some(provider) = provider.filter(|it| rule.spec().applies_to(&it.id)) {
                observed.note(rule, &provider.policy, &next.claims, new.matches.matched.contains(&rule.id));
            }
        }
        for name in new.groups_to_create() {
            found.new_groups.entry(text::name_key(name)).or_insert_with(|| name.to_owned());
        }
        // The same grants in the same directory give the same access.
        let is_same = plan.before.policy.shares_directory_with(&self.after.policy)
            && !depends_on_sign_in(&old)
            && old.suspension.grants == new.suspension.grants
            && (&old.grants, user.user.disabled, is_admitted(user, old_provider, &old))
                == (&new.grants, next.user.disabled, is_admitted(next, provider, &new));
        if !is_same || !old_later.is_empty() || !new_later.is_empty() {
            let after = Side::new((next, provider), (&new, &new_later), &self.after.policy, now);
            self.note_difference(user, [&before(), &after], true, found, room);
        }
    }

    fn note_difference(
        &self,
        user: &UserAccess,
        [before, after]: [&Side; 2],
        stays: bool,
        found: &mut Findings,
        room: usize,
    ) {
        step(&mut found.admins, before.is_working_admin, after.is_working_admin);
        note_sessions(user, [before, after], found);
        let held = [only_in(&after.held, &before.held), only_in(&before.held, &after.held)];
        let permissions =
            [only_in(&after.permissions, &before.permissions), only_in(&before.permissions, &after.permissions)];
        let (shut_out, let_in) =
            (stays && before.is_admitted && !after.is_admitted, after.is_admitted && !before.is_admitted);
        let is_same = held.iter().all(Vec::is_empty) && permissions.iter().all(Vec::is_empty) && !shut_out && !let_in;
        if is_same && before.later.is_empty() && after.later.is_empty() {
            return;
        }
        for (limit, counted) in self.limits.iter().zip(&mut found.counted) {
            step(&mut counted.at_once, before.is_counted_by(limit), after.is_counted_by(limit));
            let [was, is] = [before, after].map(|side| side.first_counted_by(limit));
            step(&mut counted.ever, was.is_some(), is.is_some());
            counted.sooner += usize::from(is.is_some() && is < was);
        }
        note_later_gains(user, [before, after], found);
        if is_same {
            return;
        }
        let gained = (held[0].iter().flat_map(|(_, trace)| trace.permissions()))
            .chain(permissions[0].iter().map(|((_, name), _)| *name))
            .chain(after.permissions.iter().filter(|_| let_in).map(|((_, name), _)| *name));
        found.elevated += usize::from({ gained }.any(permission::is_privileged));
        found.changed += 1;
        found.shut_out += usize::from(shut_out);
        found.let_in += usize::from(let_in);

        found.fingerprint.extend(user.user.id.bytes().chain([u8::from(shut_out), u8::from(let_in)]));
        let org_name = |org: Option<&Org>| org.map(|org| org.name.clone());
        for side in 0..2 {
            let name = |trace: &TraceRef| new_group_key(trace).unwrap_or_else(|| trace.name.to_owned());
            let targets = held[side].iter().map(|(_, it)| (Some(it.target_type), name(it), org_name(it.org)));
            let permissions =
                permissions[side].iter().map(|((_, name), org)| (None, (*name).to_owned(), org_name(*org)));
            let mut totals = Vec::from_iter(targets.chain(permissions));
            totals.sort_unstable();
            totals.dedup();
            for total in totals {
                // No name has a control character in it.
                found.fingerprint.extend([side as u8, total.0.map_or(0, |kind| 1 + kind as u8)]);
                found.fingerprint.extend(total.1.bytes().chain([0]).chain(total.2.iter().flat_map(|org| org.bytes())));
                found.totals.entry(total).or_default()[side] += 1;
            }
        }
        if found.listed.len() < room {
            let [gained, lost] = held.map(|side| Trace::sorted(side.into_iter().map(|(_, trace)| trace)));
            let [permissions_gained, permissions_lost] = permissions.map(|side| {
                side.into_iter()
                    .map(|((_, name), org)| Permission { name: (*name).to_owned(), org: org_name(*org) })
                    .collect()
            });
            let user = &user.user;
            found.listed.push(UserImpact {
                user_id: user.id.clone(),
                name: user.name.clone(),
                email: user.email.clone(),
                subject: user.subject.clone(),
                difference: Difference { gained, lost },
                permissions_gained,
                permissions_lost,
                shut_out,
                let_in,
            });
        }
    }
}

/// The roles and groups that the user would come to hold later, and otherwise not by then.
fn note_later_gains(user: &UserAccess, [before, after]: [&Side; 2], found: &mut Findings) {
    let mut gained: Vec<&TraceRef> = Vec::new();
    for (time, held) in &after.later {
        gained.extend(held.iter().filter(|it| !after.holds(&key(it)) && !before.could_hold_by(&key(it), *time)));
    }
    if gained.is_empty() {
        return;
    }
    found.gaining_later += 1;
    found.elevated_later += usize::from(gained.iter().flat_map(|it| it.permissions()).any(permission::is_privileged));
    found.fingerprint.extend(user.user.id.bytes());
    for held in BTreeSet::from_iter(gained.into_iter().map(named)) {
        mark(&mut found.fingerprint, 2, &held);
        *found.later_totals.entry(held).or_default() += 1;
    }
}

/// The roles and groups that the user would keep, but in more or in fewer of their sessions.
fn note_sessions(user: &UserAccess, [before, after]: [&Side; 2], found: &mut Findings) {
    let marked = before.held.iter().chain(&after.held).filter(|(_, trace)| trace.depends_on_sign_in);
    let moved = marked.filter(|(key, _)| before.holds(key) && after.holds(key)).filter_map(|(key, trace)| {
        let [was, is] = [before, after].map(|side| side.holds_in_every_session(key));
        (was != is).then(|| (named(trace), was))
    });
    for (held, was) in BTreeSet::from_iter(moved) {
        found.fingerprint.extend(user.user.id.bytes());
        mark(&mut found.fingerprint, 3 + u8::from(was), &held);
        step(found.by_session.entry(held).or_default(), was, !was);
    }
}

fn named(trace: &TraceRef) -> Held {
    (trace.target_type, trace.name.to_owned(), trace.org.map(|org| org.name.clone()))
}

fn mark(fingerprint: &mut Vec<u8>, tag: u8, (kind, name, org): &Held) {
    fingerprint.extend([tag, *kind as u8]);
    fingerprint.extend(name.bytes().chain([0]).chain(org.iter().flat_map(|org| org.bytes())));
}

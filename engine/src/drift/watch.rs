//! The claims and values that rules read, and how one person's have changed.

use std::{collections::BTreeSet, ptr};

use crate::{
    ClaimPath, Claims, Effect, Policy, ProviderPolicy, Rule, RuleSpec, Timestamp,
    claims::is_lasting,
    matcher::Matcher,
    rule::{Part, Test},
    text,
    values::{Reader, split_item},
};

/// Of one person's lost values at one path, and of the gained ones. It bounds what the caller stores.
const MAX_VALUES: usize = 100;
const MAX_VALUE_BYTES: usize = 1024;

/// What has changed for one person at one path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shift {
    /// One spelling for all the ways in which rules write it.
    pub claim_path: String,
    pub presence: Presence,
    /// Only those without which some rule's test comes out differently.
    pub lost: Vec<String>,
    pub gained: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Presence {
    Kept,
    /// The claim had values, and has none. `sole_value` is set if it had only that one.
    Lost {
        is_absent: bool,
        sole_value: Option<String>,
    },
    Gained,
}

/// Empty, and next to free, if the claims are as they were.
pub fn shifts(policy: &Policy, provider: &ProviderPolicy, [before, after]: [&Claims; 2], now: Timestamp) -> Vec<Shift> {
    let [was, is] = [before, after].map(|claims| claims.as_map().iter().filter(|(name, _)| is_lasting(name)));
    if was.eq(is) {
        return Vec::new();
    }
    let readers = [before, after].map(|claims| Reader::new(claims, provider));
    let mut changed = BTreeSet::new();
    for Test { path, split, .. } in policy.tests_by_path().filter_map(|mut tests| Some(tests.next()?.1)) {
        let differs = |path: &&ClaimPath| readers[0].read(path, split).all != readers[1].read(path, split).all;
        changed.extend(path.under(provider).iter().filter(differs).map(ClaimPath::casual));
    }
    changed.iter().filter_map(|name| Watch::new(policy, provider, name, now)?.shift(&readers)).collect()
}

/// One test of one rule, with the watched path as that test spells it.
pub(super) struct Watcher<'a> {
    pub rule: &'a Rule,
    pub test: Test<'a>,
    path: &'a ClaimPath,
}

/// All that one provider's active rules ask of one claim.
pub struct Watch<'a> {
    pub(super) policy: &'a Policy,
    provider: &'a ProviderPolicy,
    /// By the rule's id. Disabled rules are among them, since a repair has to reach those too.
    pub(super) watchers: Vec<Watcher<'a>>,
    /// Each path and `split` among the watchers, once.
    readings: Vec<(&'a ClaimPath, Option<&'a str>)>,
}

impl<'a> Watch<'a> {
    /// `None` if no rule reads the claim. `claim_path` is that of a [`Shift`].
    pub fn new(policy: &'a Policy, provider: &'a ProviderPolicy, claim_path: &str, now: Timestamp) -> Option<Self> {
        let (mut watchers, mut readings) = (Vec::new(), Vec::new());
        for mut tests in policy.tests_by_path().map(Iterator::peekable) {
            let Some(&(_, Test { path, split, .. })) = tests.peek() else { continue };
            let Some(path) = path.under(provider).iter().find(|it| it.casual() == claim_path) else { continue };
            let applies =
                |spec: &RuleSpec| spec.expires_at.is_none_or(|end| now < end) && spec.applies_to(&provider.id);
            let known = watchers.len();
            watchers.extend(tests.filter(|(rule, _)| applies(rule.spec())).map(|(rule, test)| Watcher {
                rule,
                test,
                path,
            }));
            readings.extend(watchers[known..].iter().any(|it| it.rule.spec().enabled).then_some((path, split)));
        }
        watchers.sort_by_key(|watcher| &watcher.rule.id);
        (!readings.is_empty()).then_some(Self { policy, provider, watchers, readings })
    }

    /// The rules that look for this value, or without one, that read the claim. By id.
    pub fn rules(&self, value: Option<&str>) -> Vec<&'a Rule> {
        let watchers = self.active().filter(|it| value.is_none_or(|value| self.looks_for(it, value)));
        let mut rules = Vec::from_iter(watchers.map(|it| it.rule));
        rules.dedup_by(|a, b| ptr::eq(*a, *b));
        rules
    }

    /// Whether a deny or an `unless` looks for this value, and finds nothing in these claims.
    pub fn has_let_go(&self, claims: &Claims, value: &str) -> bool {
        let reader = Reader::new(claims, self.provider);
        self.active().any(|watcher @ Watcher { rule, test, .. }| {
            (rule.spec().effect == Effect::Deny) != test.is_negated
                && self.looks_for(watcher, value)
                && test.matcher.matching(&reader.read(test.path, test.split)).is_empty()
        })
    }

    /// Whether the claims have this value, or without one, any.
    pub fn is_carried_by(&self, claims: &Claims, value: Option<&str>) -> bool {
        let values = self.values(&Reader::new(claims, self.provider));
        value.map_or(!values.is_empty(), |value| values.contains(value))
    }

    /// Lower-case ASCII that is in the stored claims of everyone who carries the value, or without one, the claim.
    pub fn required_text(&self, value: Option<&str>) -> Option<String> {
        let text = match value {
            Some(value) => Some(value).filter(|_| self.readings.iter().all(|(_, split)| *split != Some("list"))),
            None => self.readings[0].0.first_key(),
        };
        text::plain_run([text?.as_bytes()])
    }

    /// Whether an item of the claim, as the provider sends it, amounts to this value or has it in it.
    pub fn is_in_item(&self, item: &str, value: &str) -> bool {
        let is_it = |part: &str| part == value || self.provider.clean(part) == value;
        let mut splits = self.readings.iter().filter_map(|(_, split)| *split);
        is_it(item) || splits.any(|split| split_item(item, split).iter().any(|part| is_it(part)))
    }

    /// The paths as rules spell them.
    pub fn paths(&self) -> Vec<ClaimPath> {
        self.readings.iter().map(|(path, _)| (*path).clone()).collect()
    }

    /// `amr` and `acr` differ from one sign-in to the next, so only their going altogether means anything.
    pub(super) fn looks_for(&self, Watcher { test, path, .. }: &Watcher, value: &str) -> bool {
        match (test.part, test.matcher) {
            _ if path.may_read_sign_in() => false,
            (Part::Org, _) => self.policy.directory().org(value).is_some(),
            (_, Matcher::Exists) => false,
            (_, matcher) => matcher.accepts(value),
        }
    }

    fn active(&self) -> impl Iterator<Item = &Watcher<'a>> {
        self.watchers.iter().filter(|it| it.rule.spec().enabled)
    }

    fn values(&self, reader: &Reader) -> BTreeSet<String> {
        self.readings.iter().flat_map(|(path, split)| reader.read(path, *split).all.clone()).collect()
    }

    fn shift(&self, [before, after]: &[Reader; 2]) -> Option<Shift> {
        let (was, is) = (self.values(before), self.values(after));
        let mut lost = BTreeSet::new();
        for watcher @ Watcher { test, path, .. } in self.active() {
            let had = before.read(path, test.split);
            let mut gone = test.matcher.matching(&had);
            gone.retain(|value| !is.contains(*value) && self.looks_for(watcher, value));
            if !gone.is_empty()
                && (test.names_something || test.matcher.matching(&after.read(test.path, test.split)).is_empty())
            {
                lost.extend(gone.into_iter().map(str::to_owned));
            }
        }
        let path = self.readings[0].0;
        let presence = match (was.is_empty(), is.is_empty()) {
            (false, true) => Presence::Lost {
                is_absent: after.read(path, None).readings.is_empty(),
                sole_value: was.first().filter(|it| was.len() == 1 && is_storable(it)).cloned(),
            },
            (true, false) => Presence::Gained,
            _ => Presence::Kept,
        };
        let bounded = |values: &mut dyn Iterator<Item = &String>| {
            Vec::from_iter(values.filter(|value| is_storable(value)).take(MAX_VALUES).cloned())
        };
        let gained = bounded(&mut is.difference(&was).filter(|_| !path.may_read_sign_in()));
        let shift = Shift { claim_path: path.casual(), presence, lost: bounded(&mut lost.iter()), gained };
        (shift.presence != Presence::Kept || !shift.lost.is_empty() || !shift.gained.is_empty()).then_some(shift)
    }
}

/// No rule could name any other value.
fn is_storable(value: &str) -> bool {
    value.len() <= MAX_VALUE_BYTES && !value.contains(char::is_control)
}

//! Memberships that a provider pushes, and what the end of one means for the same value in a token.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Evidence, Object, Part,
    json::{add_to, includes},
};
use crate::{Gap, ProviderPolicy, Timestamp, claims::Pushed, text, values};

/// Beyond this, the oldest of those that no token has are forgotten.
const MAX_REMOVALS: usize = 1000;

/// All of one person's pushed memberships.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Memberships {
    /// The pushed user whose they are. What only another one had was lost from sight, and not ended.
    pub link: String,
    pub claim: String,
    /// Grants see only the direct memberships, and not what tokens say.
    pub replaces: bool,
    pub direct: BTreeSet<String>,
    /// Those that groups inside groups lead to.
    pub nested: BTreeSet<String>,
}

/// Why memberships are being taken in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Update {
    /// The provider has pushed, at this time. Only this ends a membership.
    Push(Timestamp),
    /// They are only looked at afresh: a setting or the link may have changed.
    Review,
    /// As that, beside a whole new ID token, which speaks for what is no longer pushed.
    NewToken,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Pushes {
    pub current: Option<Memberships>,
    /// By claim and value: when a push took it away.
    removed: BTreeMap<String, BTreeMap<String, Timestamp>>,
    /// Values that were pushed, and were lost from sight.
    unconfirmed: Object,
}

impl Memberships {
    fn all(&self) -> impl Iterator<Item = &String> {
        self.direct.union(&self.nested)
    }
}

fn key(value: &str, provider: &ProviderPolicy) -> String {
    text::fold(&provider.clean(value))
}

/// What a rule's `split` could make of one of a claim's values. Commas and spaces are common in a group's name, so they
/// count only where the claim has no other value, and spaces only where it is nothing but text.
fn pieces(text: &str, claim: &Value) -> Vec<String> {
    let is_alone = claim.as_array().is_none_or(|items| items.len() == 1);
    let separates = |sign: char| sign == ';' || sign == '|' || (sign == ',' && is_alone);
    let items = values::split_item(text, values::LIST);
    let mut pieces = Vec::from_iter(items.iter().flat_map(|item| item.split(separates)).map(str::to_owned));
    pieces.extend(text.split_whitespace().filter(|_| claim.is_string()).map(str::to_owned));
    pieces
}

/// Takes the values out that `take` answers for. Those for which it answers `true` go to `doubted`.
fn sift(value: &Value, take: &impl Fn(&str) -> Option<bool>, doubted: &mut Vec<Value>) -> Option<Value> {
    let mut is_kept =
        |text: &str, whole: Value| take(text).map(|doubts| doubted.extend(doubts.then_some(whole))).is_none();
    match value {
        Value::Array(items) => Some(items.iter().filter_map(|item| sift(item, take, doubted)).collect()),
        Value::Object(members) => {
            let alone = |(name, member): (&String, &Value)| Value::from_iter([(name.clone(), member.clone())]);
            let kept = members.iter().filter(|member| is_kept(member.0, alone(*member)));
            Some(kept.map(|(name, member)| (name.clone(), member.clone())).collect())
        }
        Value::String(text) => is_kept(text, value.clone()).then(|| value.clone()),
        _ => is_kept(&value.to_string(), value.clone()).then(|| value.clone()),
    }
}

impl Pushes {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// A removed value is gone from what a source said before the removal, and unconfirmed in what it has said since.
    pub fn without_removed(&self, part: &Part, provider: &ProviderPolicy) -> Part {
        let mut part = part.clone();
        for (claim, removed) in &self.removed {
            let removed = HashMap::<_, _>::from_iter(removed.iter().map(|(value, at)| (key(value, provider), *at)));
            let mut doubted = Vec::new();
            for claims in [&mut part.confirmed, &mut part.unconfirmed] {
                let Some(value) = claims.get_mut(claim) else { continue };
                // Text that lists it among others is never rebuilt, since only a rule knows how it is split.
                let is_listed = |text: &str| {
                    pieces(text, value).iter().any(|it| removed.contains_key(&key(it, provider)))
                        && !self.current.iter().flat_map(Memberships::all).any(|name| name == text)
                };
                let take = |text: &str| match removed.get(&key(text, provider)) {
                    Some(at) => Some(part.answered_at >= *at),
                    None => is_listed(text).then_some(true),
                };
                *value = sift(value, &take, &mut doubted).unwrap_or(Value::Array(Vec::new()));
            }
            add_to(&mut part.unconfirmed, claim, doubted.into());
        }
        part
    }

    /// `confirmed` is what [`Self::lay_over`] has led to.
    pub fn vouched_for(&self, confirmed: &Object) -> Option<Pushed> {
        let current = self.current.as_ref()?;
        let pushed = Vec::from_iter(current.all().cloned());
        let is_all = current.replaces || includes(&pushed.as_slice().into(), confirmed.get(&current.claim)?);
        Some(Pushed { claim: current.claim.clone(), values: (!is_all).then_some(pushed) })
    }

    pub fn lay_over(&self, all: &mut Part, gaps: &mut BTreeSet<Gap>) {
        for (claim, values) in &self.unconfirmed {
            add_to(&mut all.unconfirmed, claim, values.clone());
        }
        let Some(pushed @ Memberships { claim, direct, nested, .. }) = &self.current else { return };
        // Filling the claim in does not answer for the source that could not be asked about it.
        if gaps.iter().any(Gap::hides_absent_claims) && !all.confirmed.contains_key(claim) {
            gaps.insert(Gap::MoreValues(claim.clone()));
        }
        if pushed.replaces {
            let in_tokens = all.confirmed.insert(claim.clone(), direct.iter().cloned().collect());
            add_to(&mut all.unconfirmed, claim, in_tokens.unwrap_or_default());
            add_to(&mut all.unconfirmed, claim, nested.iter().cloned().collect());
        } else {
            add_to(&mut all.confirmed, claim, pushed.all().cloned().collect());
        }
    }
}

impl Evidence {
    /// The claim that pushed memberships go into.
    pub fn pushed_claim(&self) -> Option<&str> {
        self.pushes.current.as_ref().map(|pushed| pushed.claim.as_str())
    }

    /// `None` if the person is linked to no pushed user, or memberships are not in use.
    pub fn with_memberships(mut self, new: Option<Memberships>, update: Update, provider: &ProviderPolicy) -> Self {
        let held = HashSet::<_>::from_iter(new.iter().flat_map(Memberships::all).map(|value| key(value, provider)));
        let is_held = |claim: &str, value: &str| {
            new.as_ref().is_some_and(|new| new.claim == claim) && held.contains(&key(value, provider))
        };
        let pushes = &mut self.pushes;
        if let Some(old) = pushes.current.take() {
            let gone = old.all().filter(|value| !is_held(&old.claim, value)).cloned();
            let goes_on = |new: &Memberships| new.claim == old.claim && (new.link == old.link || old.link.is_empty());
            match update {
                Update::Push(at) if new.as_ref().is_some_and(goes_on) => {
                    pushes.removed.entry(old.claim.clone()).or_default().extend(gone.map(|value| (value, at)));
                }
                _ => add_to(&mut pushes.unconfirmed, &old.claim, gone.collect()),
            }
        }
        if update == Update::NewToken {
            pushes.unconfirmed.clear();
            pushes.removed.retain(|_, _| new.is_some());
        }
        self.retain_removals(|claim, value, _| !is_held(claim, value));
        self.forget_oldest_removals(provider);
        self.pushes.current = new.filter(|new| new.replaces || new.all().next().is_some());
        self
    }

    /// For a sign-in that began at this time: the values that it has count again.
    pub(super) fn undo_removals_before(&mut self, began: Timestamp, provider: &ProviderPolicy) {
        let said = self.said_of_removals(provider);
        self.retain_removals(|claim, value, at| at >= began || !said[claim].contains(&key(value, provider)));
    }

    fn forget_oldest_removals(&mut self, provider: &ProviderPolicy) {
        let mut times = Vec::from_iter(self.pushes.removed.values().flat_map(BTreeMap::values).copied());
        times.sort_unstable();
        if let Some(&cutoff) = times.iter().nth_back(MAX_REMOVALS) {
            let said = self.said_of_removals(provider);
            self.retain_removals(|claim, value, at| at > cutoff || said[claim].contains(&key(value, provider)));
        }
    }

    fn retain_removals(&mut self, keeps: impl Fn(&str, &str, Timestamp) -> bool) {
        self.pushes.removed.retain(|claim, values| {
            values.retain(|value, at| keeps(claim, value, *at));
            !values.is_empty()
        });
    }

    /// For each claim that has removals, the keys of the values that the provider confirms.
    fn said_of_removals(&self, provider: &ProviderPolicy) -> HashMap<String, HashSet<String>> {
        let said = |claim: &String| {
            let mut keys = HashSet::new();
            if let Some(value) = self.parts.values().rev().find_map(|part| part.confirmed.get(claim)) {
                values::each_raw(value, &mut |text| {
                    keys.insert(key(text, provider));
                    keys.extend(pieces(text, value).iter().map(|piece| key(piece, provider)));
                });
            }
            (claim.clone(), keys)
        };
        self.pushes.removed.keys().map(said).collect()
    }
}

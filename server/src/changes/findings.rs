//! The totals that comparing users adds up to.

use std::collections::BTreeMap;

use rolecall_engine::TargetType;

use super::{UserImpact, rule_warnings::Observed};

/// What is gained or lost: a group or role, or without a type a permission; its name; and its organisation's.
pub(super) type Total = (Option<TargetType>, String, Option<String>);

/// A group or role: its type, its name, and its organisation's.
pub(super) type Held = (TargetType, String, Option<String>);

/// What was found in some of the users.
#[derive(Default)]
pub(super) struct Findings {
    pub changed: usize,
    pub elevated: usize,
    pub shut_out: usize,
    pub let_in: usize,
    /// By the edited rules, as they are and as they would be.
    pub matched: [usize; 2],
    /// Those who would become working admins, and those who would cease to be.
    pub admins: [usize; 2],
    pub listed: Vec<UserImpact>,
    /// How many gain it, and how many lose it.
    pub totals: BTreeMap<Total, [usize; 2]>,
    /// Those who would gain a role or group only at a sign-in or an end date, and those for whom it is a privileged one.
    pub gaining_later: usize,
    pub elevated_later: usize,
    pub later_totals: BTreeMap<Held, usize>,
    /// Of those who keep it: how many would hold it in every session instead of in some, and how many the reverse.
    pub by_session: BTreeMap<Held, [usize; 2]>,
    /// By the name's key: the first spelling.
    pub new_groups: BTreeMap<String, String>,
    /// In step with the comparison's `observed`.
    pub observed: Vec<Observed>,
    /// In step with the comparison's `limits`.
    pub counted: Vec<Counted>,
    /// Who gains and loses what, without the reasons.
    pub fingerprint: Vec<u8>,
}

/// How many people a limit would count anew, and how many no longer.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Counted {
    pub at_once: [usize; 2],
    /// At once, after a sign-in or after an end date.
    pub ever: [usize; 2],
    /// Those whom it would come to count either way, but sooner.
    pub sooner: usize,
}

impl Findings {
    /// Adds those of later users, but not their fingerprint.
    pub fn add(&mut self, more: Self, limit: usize) {
        let add = |sum: &mut [usize; 2], [first, second]: [usize; 2]| *sum = [sum[0] + first, sum[1] + second];
        self.changed += more.changed;
        self.elevated += more.elevated;
        self.shut_out += more.shut_out;
        self.let_in += more.let_in;
        add(&mut self.matched, more.matched);
        add(&mut self.admins, more.admins);
        self.listed.extend(more.listed.into_iter().take(limit - self.listed.len()));
        for (total, counts) in more.totals {
            add(self.totals.entry(total).or_default(), counts);
        }
        self.gaining_later += more.gaining_later;
        self.elevated_later += more.elevated_later;
        for (total, users) in more.later_totals {
            *self.later_totals.entry(total).or_default() += users;
        }
        for (held, counts) in more.by_session {
            add(self.by_session.entry(held).or_default(), counts);
        }
        for (key, name) in more.new_groups {
            self.new_groups.entry(key).or_insert(name);
        }
        for (sum, more) in self.observed.iter_mut().zip(more.observed) {
            sum.add(more);
        }
        for (sum, more) in self.counted.iter_mut().zip(more.counted) {
            add(&mut sum.at_once, more.at_once);
            add(&mut sum.ever, more.ever);
            sum.sooner += more.sooner;
        }
    }
}

//! What a change of policy does to one user.

use std::collections::BTreeSet;

use rolecall_engine::{Occasion, TargetType, Timestamp, Trace};

use super::UserImpact;
use crate::runtime::{Difference, Snapshot, UserAccess};

/// A role or group, and its organisation, by name.
pub(super) type Held = (TargetType, String, Option<String>);

pub(super) struct Outcome {
    pub difference: Difference,
    /// What is gained and what is lost, without the reasons.
    pub sides: [BTreeSet<Held>; 2],
    pub shut_out: bool,
    pub is_elevated: bool,
    /// The same for outcomes that differ only in their reasons.
    pub fingerprint: String,
}

impl Outcome {
    pub fn for_user(&self, [id, subject, email, name]: [&str; 4]) -> UserImpact {
        let [email, name] = [email, name].map(|text| (!text.is_empty()).then(|| text.to_owned()));
        let (difference, shut_out) = (self.difference.clone(), self.shut_out);
        UserImpact { user_id: id.to_owned(), name, email, subject: subject.to_owned(), difference, shut_out }
    }

    /// Evaluates the user just as the sweep will once the change is saved. `None` if nothing changes.
    pub fn of(user_access: &UserAccess, [before, after]: [&Snapshot; 2], now: Timestamp) -> Option<Self> {
        let [old, new] = [before, after].map(|snapshot| user_access.decide(snapshot, Occasion::Review, now));
        let difference = Difference::between(old.access.held(), new.access.held());
        let shut_out = old.denial.is_none() && new.denial.is_some();
        // A disabled user holds nothing either way.
        if user_access.user.disabled || (difference.is_empty() && !shut_out) {
            return None;
        }
        let named = |trace: &Trace| {
            (trace.target_type, trace.target.name.clone(), trace.org.as_ref().map(|org| org.name.clone()))
        };
        let sides = [&difference.gained, &difference.lost].map(|traces| traces.iter().map(named).collect());
        let is_elevated = !difference.privileged_gains(after.directory()).is_empty();
        let fingerprint = serde_json::json!([sides, shut_out]).to_string();
        Some(Self { difference, sides, shut_out, is_elevated, fingerprint })
    }
}

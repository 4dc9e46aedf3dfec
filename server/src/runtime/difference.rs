//! What someone gains and loses between two states of their access.

use std::collections::BTreeSet;

use rolecall_engine::{Directory, Trace, permission};
use schemars::JsonSchema;
use serde::Serialize;

/// A role or group that is held before and after, even for another reason, is in neither list.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Difference {
    pub gained: Vec<Trace>,
    pub lost: Vec<Trace>,
}

impl Difference {
    pub fn between<'a>(
        before: impl IntoIterator<Item = &'a Trace>,
        after: impl IntoIterator<Item = &'a Trace>,
    ) -> Self {
        let (before, after) = (Vec::from_iter(before), Vec::from_iter(after));
        let only_in = |these: &[&Trace], others: &[&Trace]| {
            let others: BTreeSet<_> = others.iter().map(|trace| trace.holding()).collect();
            these.iter().filter(|trace| !others.contains(&trace.holding())).map(|&trace| trace.clone()).collect()
        };
        Self { gained: only_in(&after, &before), lost: only_in(&before, &after) }
    }

    pub fn is_empty(&self) -> bool {
        self.gained.is_empty() && self.lost.is_empty()
    }

    /// The names of the gained roles that carry a console permission or `*`.
    pub fn privileged_gains(&self, directory: &Directory) -> BTreeSet<&str> {
        let privileged = self.gained.iter().filter(|trace| trace.permissions(directory).any(permission::is_privileged));
        privileged.map(|trace| trace.target.name.as_str()).collect()
    }
}

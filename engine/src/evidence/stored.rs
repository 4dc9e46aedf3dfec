//! Evidence as it is stored beside the claims that it led to. Most of it is in those, and is only named here.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Evidence, Memberships, Object, Part, Source};
use crate::{Claims, Timestamp, values};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredEvidence {
    in_claims: BTreeMap<Source, Vec<String>>,
    rest: Evidence,
}

impl StoredEvidence {
    /// With the claims that it was stored beside.
    pub fn open(&self, claims: &Claims) -> Evidence {
        let mut evidence = self.rest.clone();
        for (source, names) in &self.in_claims {
            let named = names.iter().filter_map(|name| Some((name.clone(), claims.get(name)?.clone())));
            evidence.parts.entry(*source).or_default().confirmed.extend(named);
        }
        evidence
    }
}

impl Evidence {
    pub fn stored_beside(mut self, claims: &Claims) -> StoredEvidence {
        let mut in_claims = BTreeMap::new();
        for (source, part) in &mut self.parts {
            let same: Object;
            (same, part.confirmed) = std::mem::take(&mut part.confirmed)
                .into_iter()
                .partition(|(name, value)| claims.get(name) == Some(value));
            in_claims.insert(*source, same.into_iter().map(|(name, _)| name).collect());
        }
        StoredEvidence { in_claims, rest: self }
    }

    /// For claims from schema 7, beside which it was only noted where each came from.
    pub fn from_notes(
        claims: &Claims,
        at: Timestamp,
        from_userinfo: &[String],
        from_graph: bool,
        pushed_claim: Option<&str>,
    ) -> Self {
        let mut evidence = Self { from_userinfo: from_userinfo.iter().cloned().collect(), ..Self::default() };
        let mut add = |source: Source, name: &str, value| {
            let part = evidence.parts.entry(source).or_insert_with(|| Part::answered(Object::new(), at));
            part.confirmed.insert(name.to_owned(), value);
        };
        if from_graph {
            add(Source::IdToken, "hasgroups", true.into());
            add(Source::Graph, "groups", serde_json::json!([]));
        }
        for (name, value) in claims.as_map().iter().filter(|(name, _)| Some(name.as_str()) != pushed_claim) {
            let source = match name.as_str() {
                "groups" if from_graph => Source::Graph,
                _ if from_userinfo.contains(name) => Source::Userinfo,
                _ => Source::IdToken,
            };
            add(source, name, value.clone());
        }
        evidence.pushes.current = pushed_claim.map(|claim| {
            let mut pushed = Memberships { claim: claim.to_owned(), replaces: true, ..Memberships::default() };
            values::each_raw(claims.get(claim).unwrap_or_default(), &mut |value| {
                _ = pushed.direct.insert(value.to_owned())
            });
            pushed
        });
        evidence
    }
}

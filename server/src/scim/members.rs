//! A group's members as a set, so that a PATCH with an operation for each of them costs no more than one with a list.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    ScimError, ScimResult, as_list,
    patch::{Op, Step},
};

/// Rolecall's ids are in lower case, and some clients change that.
pub(super) fn id_of(member: &Value) -> Option<String> {
    member["value"].as_str().map(|id| id.trim().to_ascii_lowercase())
}

fn by_id(list: &Value) -> BTreeMap<String, Value> {
    as_list(list).iter().filter_map(|member| Some((id_of(member)?, member.clone()))).collect()
}

/// Once an operation needs them, the members are kept here, by id, and not in the resource.
#[derive(Default)]
pub(super) struct Members(Option<BTreeMap<String, Value>>);

impl Members {
    /// False, with the members back in the resource, if the operation is not one on whole members.
    pub fn edit(&mut self, resource: &mut Value, steps: &[Step], op: Op, value: &Value) -> ScimResult<bool> {
        let named = steps[0].1.iter().flat_map(|filter| filter.equalities()).find(|(name, _)| *name == "value");
        let named = named.and_then(|(_, id)| Some((id_of(&json!({"value": id}))?, id))).filter(|_| op == Op::Remove);
        let held = self.take_from(resource);
        match (steps, named) {
            ([(_, None)], _) if op == Op::Remove && value.is_null() => held.clear(),
            ([(attribute, None)], _) => {
                let given = by_id(&attribute.normalise(value)?);
                match op {
                    Op::Add => given.into_iter().for_each(|(id, member)| _ = held.entry(id).or_insert(member)),
                    Op::Replace => *held = given,
                    Op::Remove if given.is_empty() && *value != json!([]) => {
                        return Err(ScimError::value("Each of `members` to remove needs a `value`."));
                    }
                    // Entra names the members to remove in `value`, where the RFC has a filter.
                    Op::Remove => given.keys().for_each(|id| _ = held.remove(id)),
                }
            }
            ([(_, Some(filter))], Some((id, as_written))) => {
                let is_meant = |mut member: Value| {
                    member["value"] = as_written.clone();
                    filter.holds(&member)
                };
                if held.get(&id).cloned().is_some_and(is_meant) {
                    held.remove(&id);
                }
            }
            _ => {
                self.put_back(resource);
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn take_from(&mut self, resource: &mut Value) -> &mut BTreeMap<String, Value> {
        self.0.get_or_insert_with(|| by_id(&resource["members"].take()))
    }

    pub fn put_back(&mut self, resource: &mut Value) {
        if let Some(held) = self.0.take() {
            resource["members"] = held.into_values().collect();
        }
    }
}

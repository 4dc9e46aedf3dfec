//! PATCH (RFC 7644, 3.5.2), also in the forms that Entra and Okta send.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::{
    ScimError, ScimResult,
    filter::Filter,
    member,
    members::Members,
    schema::{Attribute, Kind, Type},
};

/// Of those that have to go through a whole attribute. authentik sends one operation for each member.
const MAX_OPERATIONS: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Op {
    Add,
    Replace,
    Remove,
}

/// One attribute on the way to the target, and which of its items are meant.
pub(super) type Step = (&'static Attribute, Option<Filter>);

/// What to do about an operation that cannot be applied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnFault {
    Refuse,
    /// Unless it is about `active` or `members`, where the provider has to learn that it failed.
    PassOver,
}

struct Patch<'a> {
    kind: Kind,
    on_fault: OnFault,
    resource: &'a mut Value,
    members: Members,
    counted: usize,
}

/// Leaves nulls and empty parts behind, which [`Kind::normalise`] clears away.
pub(super) fn apply(kind: Kind, resource: &mut Value, request: &Value, on_fault: OnFault) -> ScimResult<()> {
    let bad_count = || {
        ScimError::bad(
            "invalidSyntax",
            "`Operations` must list 1 to 1,000 operations, beside any that add or remove members.",
        )
    };
    let operations = member(request, "Operations").as_array().filter(|list| !list.is_empty()).ok_or_else(bad_count)?;
    let mut patch = Patch { kind, on_fault, resource, members: Members::default(), counted: 0 };
    for operation in operations {
        patch.operate(operation)?;
        if patch.counted > MAX_OPERATIONS {
            return Err(bad_count());
        }
    }
    patch.members.put_back(patch.resource);
    Ok(())
}

impl Patch<'_> {
    fn operate(&mut self, operation: &Value) -> ScimResult<()> {
        let path = member(operation, "path").as_str().map(str::trim).filter(|path| !path.is_empty());
        // Without a path, an operation on a group may be meant for its members.
        let about = path.unwrap_or(if self.kind == Kind::Group { "members" } else { "" });
        let op = match member(operation, "op").as_str().map(|op| op.trim().to_ascii_lowercase()).as_deref() {
            Some("add") => Op::Add,
            Some("replace") => Op::Replace,
            Some("remove") => Op::Remove,
            _ => return self.fault(about, ScimError::bad("invalidSyntax", "`op` must be add, replace or remove.")),
        };
        let has_value = operation.as_object().into_iter().flatten().any(|(name, _)| name.eq_ignore_ascii_case("value"));
        match (path, member(operation, "value")) {
            (None, _) if op == Op::Remove => self.fault(about, ScimError::bad("noTarget", "`remove` needs a `path`.")),
            _ if op != Op::Remove && !has_value => {
                self.fault(path.unwrap_or_default(), ScimError::value("`add` and `replace` need a `value`."))
            }
            (Some(path), value) => self.attempt(path, |patch| patch.at_path(path, op, value)),
            // As in a PUT, what is unknown or read-only has no effect. Entra uses whole paths as the names here.
            (None, Value::Object(values)) => values.iter().try_for_each(|(path, value)| {
                self.attempt(path, |patch| {
                    steps(patch.kind, path)?.map_or(Ok(()), |steps| patch.edit(&steps, op, value))
                })
            }),
            (None, _) => self.fault(about, ScimError::value("Without a `path`, `value` must be an object.")),
        }
    }

    fn fault(&mut self, path: &str, error: ScimError) -> ScimResult<()> {
        self.attempt(path, |_| Err(error))
    }

    fn attempt(&mut self, path: &str, work: impl FnOnce(&mut Self) -> ScimResult<()>) -> ScimResult<()> {
        let name = path.split('[').next().and_then(|head| head.rsplit(':').next()?.split('.').next());
        let vital = if self.kind == Kind::Group { "members" } else { "active" };
        if self.on_fault == OnFault::Refuse || name.is_some_and(|name| name.eq_ignore_ascii_case(vital)) {
            return work(self);
        }
        if self.kind == Kind::Group {
            // So that they are not copied for each operation.
            self.members.take_from(self.resource);
        }
        let (before, counted) = (self.resource.clone(), self.counted);
        if work(self).is_err() {
            *self.resource = before;
        }
        self.counted = counted + 1;
        Ok(())
    }

    fn at_path(&mut self, path: &str, op: Op, value: &Value) -> ScimResult<()> {
        let name = self.kind.name_attribute();
        let is_fixed = |(attribute, _): &Step| attribute.read_only || (op == Op::Remove && attribute.name == name);
        match steps(self.kind, path)? {
            Some(steps) if steps.iter().any(is_fixed) => {
                Err(ScimError::bad("mutability", format!("`{path}` cannot be changed in this way.")))
            }
            Some(steps) => self.edit(&steps, op, value),
            // These are not kept.
            None if path.eq_ignore_ascii_case("password") || is_foreign(path) => Ok(()),
            None => Err(ScimError::bad("invalidPath", format!("`{path}` is not an attribute."))),
        }
    }

    fn edit(&mut self, steps: &[Step], op: Op, value: &Value) -> ScimResult<()> {
        if steps[0].0.name == "members" && self.members.edit(self.resource, steps, op, value)? {
            return Ok(());
        }
        self.counted += 1;
        edit(self.resource, steps, op, value)
    }
}

fn is_foreign(path: &str) -> bool {
    let path = path.to_ascii_lowercase();
    path.starts_with("urn:") && !path.starts_with("urn:ietf:params:scim:schemas:core:")
}

/// `None` if there is no such attribute.
fn steps(kind: Kind, text: &str) -> ScimResult<Option<Vec<Step>>> {
    let bracketed = text.split_once('[').and_then(|(head, rest)| Some((head, rest.rsplit_once(']')?)));
    let (head, (filter, tail)) = bracketed.unwrap_or((text, ("", "")));
    let Some(path) = kind.path(head) else { return Ok(None) };
    let last = path[path.len() - 1];
    let mut steps: Vec<Step> = path.into_iter().map(|attribute| (attribute, None)).collect();
    if bracketed.is_some() {
        let part = tail.strip_prefix('.').and_then(|name| last.part(name));
        if !last.many || (part.is_none() && !tail.is_empty()) {
            return Ok(None);
        }
        steps.pop();
        steps.push((last, Some(Filter::parse(kind, Some(last), filter)?)));
        if let Some(part) = part {
            steps.push((part, None));
        }
    }
    Ok(Some(steps))
}

/// `holder` is an object or null.
fn edit(holder: &mut Value, steps: &[Step], op: Op, value: &Value) -> ScimResult<()> {
    let Some(((attribute, filter), rest)) = steps.split_first() else { return Ok(()) };
    let slot = &mut holder[attribute.name];
    match (attribute.many, rest) {
        (true, []) if filter.is_none() => edit_list(slot, attribute, op, value),
        (true, _) => edit_items(slot, (attribute, filter.as_ref()), rest, op, value),
        (false, []) => set(slot, attribute, op, value),
        (false, _) => edit(slot, rest, op, value),
    }
}

/// The parts of a complex value that are not given stay as they are.
fn set(slot: &mut Value, attribute: &Attribute, op: Op, value: &Value) -> ScimResult<()> {
    match (attribute.kind, value) {
        _ if op == Op::Remove => *slot = Value::Null,
        (Type::Complex(_), Value::Object(given)) => {
            for (part, value) in given.iter().filter_map(|(name, value)| Some((attribute.part(name)?, value))) {
                set(&mut slot[part.name], part, op, value)?;
            }
        }
        _ => *slot = attribute.normalise_item(value)?,
    }
    Ok(())
}

fn items(value: Value) -> Vec<Value> {
    if let Value::Array(items) = value { items } else { Vec::new() }
}

fn edit_list(slot: &mut Value, attribute: &Attribute, op: Op, value: &Value) -> ScimResult<()> {
    let (mut held, given) = (items(slot.take()), items(attribute.normalise(value)?));
    match op {
        Op::Replace => held = given,
        Op::Remove if value.is_null() => held.clear(),
        // Entra names the items to remove in `value`, where the RFC has a filter.
        Op::Remove => {
            if given.is_empty() && *value != json!([]) {
                return Err(ScimError::value(format!("Each of `{}` to remove needs a `value`.", attribute.name)));
            }
            let identity = |item: &Value| item.get("value").unwrap_or(item).to_string();
            let unwanted: HashSet<String> = given.iter().map(identity).collect();
            held.retain(|item| !unwanted.contains(&identity(item)));
        }
        Op::Add => {
            let mut known: HashSet<String> = held.iter().map(Value::to_string).collect();
            for item in given.into_iter().filter(|item| known.insert(item.to_string())) {
                if item["primary"] == true {
                    held.iter_mut()
                        .filter(|other| other["primary"] == true)
                        .for_each(|other| other["primary"] = false.into());
                }
                held.push(item);
            }
        }
    }
    *slot = held.into();
    Ok(())
}

fn edit_items(
    slot: &mut Value,
    (attribute, filter): (&Attribute, Option<&Filter>),
    rest: &[Step],
    op: Op,
    value: &Value,
) -> ScimResult<()> {
    let mut held = items(slot.take());
    let is_meant = |item: &Value| filter.is_none_or(|filter| filter.holds(item));
    if op != Op::Remove && !held.iter().any(is_meant) {
        // Entra sets `emails[type eq "work"].value` whether or not there is such an item.
        let described = filter.into_iter().flat_map(Filter::equalities).map(|(name, value)| (name, value.clone()));
        let new = Value::from_iter(described);
        if rest.is_empty() || !is_meant(&new) {
            return Err(ScimError::bad("noTarget", format!("None of `{}` fits the filter.", attribute.name)));
        }
        held.push(new);
    }
    for item in held.iter_mut().filter(|item| is_meant(item)) {
        if rest.is_empty() { set(item, attribute, op, value) } else { edit(item, rest, op, value) }?;
    }
    held.retain(|item| !item.is_null());
    *slot = held.into();
    Ok(())
}

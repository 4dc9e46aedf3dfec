//! Applying one rule to one person's claims.
//!
//! A test on a claim passes, fails, or is in doubt. A grant needs every test to pass, and a deny only needs none to
//! fail. That is why partial information never lifts a deny, whatever its source.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    ClaimCondition, ClaimPath, Directory, Effect, Gap, Grant, Rule, Source, Target, TargetType, Timestamp, check_name,
    matcher::Matcher,
    template::Template,
    text,
    values::{Reader, Values},
};

/// Why a rule does not match.
pub(crate) enum Miss<'r> {
    Disabled,
    Expired(Timestamp),
    OtherProvider(&'r str),
    Ambiguous {
        path: &'r str,
        readings: Vec<String>,
    },
    UnverifiedEmail,
    NoSuchValue,
    TooManyValues,
    EmailDomain,
    Condition(&'r ClaimCondition),
    /// The value that an `unless` is about has not been ruled out.
    Doubt(&'r ClaimCondition),
    NoSuchOrg(Vec<String>),
    NoSuchTarget(String),
    ReachesConsole(String),
}

/// The groups that `autoCreate` rules are about to make for one person. Every template finds them as if they existed.
/// Names that differ only in case will be one group, so they get one spelling.
#[derive(Default)]
pub(crate) struct NewGroups(BTreeMap<String, Target>);

impl NewGroups {
    pub fn called_for<'r>(
        rules: impl Iterator<Item = &'r Rule>,
        reader: &Reader,
        directory: &Directory,
        now: Timestamp,
    ) -> Self {
        let creating = rules.filter(|rule| rule.spec().auto_create);
        let grants = creating.flat_map(|rule| apply(rule, reader, directory, &Self::default(), now)).flatten();
        let targets = BTreeSet::from_iter(grants.map(|grant| grant.target));
        let by_key = |target: Target| Some((text::name_key(target.name_to_create()?), target));
        Self(targets.into_iter().rev().filter_map(by_key).collect())
    }
}

/// Why a match is less than certain.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Caveats {
    per_session: bool,
    unconfirmed: bool,
}

impl Caveats {
    const PER_SESSION: Self = Self { per_session: true, unconfirmed: false };
    const UNCONFIRMED: Self = Self { per_session: false, unconfirmed: true };

    fn of_value(values: &Values, value: &str) -> Self {
        Self { per_session: values.of_sign_in.iter().any(|own| own == value), unconfirmed: false }
    }

    fn and(self, other: Self) -> Self {
        Self { per_session: self.per_session || other.per_session, unconfirmed: self.unconfirmed || other.unconfirmed }
    }
}

/// A value that matches. `None` stands for any that might, of which nothing more is known.
type Hit<'v> = (Option<&'v str>, Caveats);

/// An organisation's id, or `None` for outside any, with the hits that count there.
type Scope<'v> = (Option<String>, Vec<Hit<'v>>);

/// The grants that one rule calls for: at least one, or the reason why there is none.
pub(crate) fn apply<'r>(
    rule: &'r Rule,
    reader: &Reader,
    directory: &Directory,
    new_groups: &NewGroups,
    now: Timestamp,
) -> Result<Vec<Grant>, Miss<'r>> {
    let spec = rule.spec();
    if let Some(only) = spec.provider_id.as_deref().filter(|_| !spec.applies_to(&reader.provider.id)) {
        return Err(Miss::OtherProvider(only));
    }
    if !spec.is_active(now) {
        return Err(spec.expires_at.filter(|_| spec.enabled).map_or(Miss::Disabled, Miss::Expired));
    }
    let (split, is_deny) = (spec.split.as_deref(), spec.effect == Effect::Deny);
    let values = reader.read(&rule.path, split);
    if values.are_too_many(split) {
        return Err(Miss::TooManyValues);
    }
    require_one_reading(rule, reader, &rule.path, &values)?;
    let unconfirmed = reader.unconfirmed.as_ref().filter(|_| is_deny).map(|it| it.read(&rule.path, split));
    let mut hits: Vec<Hit> = Vec::new();
    if reader.any_session && rule.path.is_about_sign_in() {
        // Only a value that has been seen can name a group that is yet to be made.
        let seen = rule.matcher.matching(&values).into_iter().map(Some);
        hits.extend([None].into_iter().chain(seen).map(|value| (value, Caveats::PER_SESSION)));
    } else {
        hits.extend(rule.matcher.matching(&values).into_iter().map(|it| (Some(it), Caveats::of_value(&values, it))));
        let doubtful = unconfirmed.iter().flat_map(|values| rule.matcher.matching(values)).map(Some);
        let hidden = (is_deny && reader.may_hide(&rule.path, &rule.matcher)).then_some(None);
        hits.extend(doubtful.chain(hidden).map(|value| (value, Caveats::UNCONFIRMED)));
        hits.sort_by_key(|(_, caveats)| *caveats);
    }
    if hits.is_empty() {
        return Err(if values.unverified_email { Miss::UnverifiedEmail } else { Miss::NoSuchValue });
    }
    let of_conditions = check_conditions(rule, reader)?;

    let grant = |target: Target, org: &Option<String>, (value, caveats): Hit| Grant {
        org: org.as_deref().or_else(|| directory.owner_of(&target)).map(str::to_owned),
        target,
        effect: spec.effect,
        source: Source::Rule {
            rule_id: rule.id.clone(),
            generation: rule.generation,
            claim_path: spec.claim_path.clone(),
            value: value.unwrap_or(&spec.claim_value).to_owned(),
            templated: rule.template.is_some(),
            // In one given session, a deny that matches simply holds.
            per_session: caveats.and(of_conditions).per_session && (reader.any_session || !is_deny),
            unconfirmed: caveats.and(of_conditions).unconfirmed,
        },
        expires_at: spec.expires_at,
    };
    let (mut grants, mut miss) = (Vec::with_capacity(1), Miss::NoSuchValue);
    for (org, hits) in scopes(rule, hits, reader, directory)? {
        let mut add = |target: Result<Target, Miss<'r>>, hit: Hit| match target {
            Ok(target) => grants.push(grant(target, &org, hit)),
            Err(reason) => miss = reason,
        };
        let Some(template) = &rule.template else {
            // With a fixed target every matching value calls for the same grant.
            let id = spec.target_id.as_deref().unwrap_or_default();
            let target = directory.target(spec.target_type, id, org.as_deref());
            add(target.ok_or_else(|| Miss::NoSuchTarget(id.to_owned())), hits[0]);
            continue;
        };
        for hit in hits {
            let names = match hit.0 {
                Some(value) => vec![render(rule, template, value)],
                None => names_within_reach(rule, template, directory, new_groups),
            };
            names.into_iter().for_each(|name| add(named(rule, name, org.as_deref(), directory, new_groups), hit));
        }
    }
    // The sort is stable, so the first and most certain value stands as the evidence.
    grants.sort_by(|a, b| a.identity().cmp(&b.identity()));
    grants.dedup_by(|a, b| a.identity() == b.identity());
    if grants.is_empty() { Err(miss) } else { Ok(grants) }
}

/// An ambiguous path stops a grant, and lets a deny through.
fn require_one_reading<'r>(rule: &Rule, reader: &Reader, path: &'r ClaimPath, values: &Values) -> Result<(), Miss<'r>> {
    match reader.ambiguity(path, values).filter(|_| rule.spec().effect == Effect::Grant) {
        Some(readings) => Err(Miss::Ambiguous { path: path.as_str(), readings }),
        None => Ok(()),
    }
}

pub(crate) fn check_conditions<'r>(rule: &'r Rule, reader: &Reader) -> Result<Caveats, Miss<'r>> {
    let mut caveats = check_email(rule, reader)?;
    caveats.per_session = rule.asks_about_sign_in();
    for (condition, (path, matcher)) in rule.spec().conditions.claims.iter().zip(&rule.conditions) {
        if !(reader.any_session && path.is_about_sign_in()) {
            caveats = caveats.and(check_condition(rule, reader, condition, (path, matcher))?);
        }
    }
    Ok(caveats)
}

/// An unverified email is no email, for a grant or a deny.
fn check_email<'r>(rule: &Rule, reader: &Reader) -> Result<Caveats, Miss<'r>> {
    let (spec, domains) = (rule.spec(), &rule.spec().conditions.email_domains);
    let is_listed = |reader: &Reader| {
        let email = reader.provider.verified_email(reader.claims)?;
        Some(email.rsplit_once('@').is_some_and(|(_, domain)| domains.contains(&text::name_key(domain))))
    };
    let may_be_listed = || {
        let is_hidden = reader.claims.email().is_none() && reader.claims.gaps().iter().any(Gap::hides_absent_claims);
        is_hidden || reader.unconfirmed.as_deref().and_then(is_listed) == Some(true)
    };
    match if domains.is_empty() { Some(true) } else { is_listed(reader) } {
        Some(true) => Ok(Caveats::default()),
        _ if spec.effect == Effect::Deny && may_be_listed() => Ok(Caveats::UNCONFIRMED),
        Some(false) => Err(Miss::EmailDomain),
        None => Err(Miss::UnverifiedEmail),
    }
}

fn check_condition<'r>(
    rule: &Rule,
    reader: &Reader,
    condition: &'r ClaimCondition,
    (path, matcher): (&'r ClaimPath, &Matcher),
) -> Result<Caveats, Miss<'r>> {
    let (values, is_deny) = (reader.read(path, None), rule.spec().effect == Effect::Deny);
    require_one_reading(rule, reader, path, &values)?;
    if !is_deny && values.unverified_email {
        return Err(Miss::UnverifiedEmail);
    }
    let lacks = |reader: &Reader, path: &ClaimPath| matcher.matching(&reader.read(path, None)).is_empty();
    let may_have = || reader.unconfirmed.as_ref().is_some_and(|it| !lacks(it, path)) || reader.may_hide(path, matcher);
    let one_reading_lacks = || {
        let readings = reader.ambiguity(path, &values).into_iter().flatten();
        readings.filter_map(|exact_form| exact_form.parse().ok()).any(|reading| lacks(reader, &reading))
    };
    let found = matcher.matching(&values).into_iter().map(|value| Caveats::of_value(&values, value)).min();
    match (found, condition.negate) {
        (Some(caveats), false) => Ok(caveats),
        (None, false) if is_deny && may_have() => Ok(Caveats::UNCONFIRMED),
        (Some(caveats), true) if caveats.per_session && reader.any_session => Ok(caveats),
        (Some(_), true) if is_deny && one_reading_lacks() => Ok(Caveats::default()),
        (None, true) if !may_have() => Ok(Caveats::default()),
        (None, true) if is_deny => Ok(Caveats::UNCONFIRMED),
        (None, true) => Err(Miss::Doubt(condition)),
        _ => Err(Miss::Condition(condition)),
    }
}

fn scopes<'r, 'v>(
    rule: &'r Rule,
    hits: Vec<Hit<'v>>,
    reader: &Reader,
    directory: &Directory,
) -> Result<Vec<Scope<'v>>, Miss<'r>> {
    let placed: Vec<(String, Hit)> = match (&rule.spec().org, &rule.org_path, &rule.org_template) {
        (Some(named), ..) => {
            let org = directory.org(named).ok_or_else(|| Miss::NoSuchOrg(vec![named.clone()]))?;
            return Ok(vec![(Some(org.id.clone()), hits)]);
        }
        (_, Some(path), _) => beside_orgs(rule, path, &hits, reader, directory)?,
        (.., Some(template)) => {
            let names = |hit: &Hit| match hit.0 {
                Some(value) => vec![render(rule, template, value)],
                None => {
                    directory.orgs().map(|org| org.name.clone()).filter(|name| template.could_render(name)).collect()
                }
            };
            hits.iter().flat_map(|hit| names(hit).into_iter().map(|name| (name, *hit))).collect()
        }
        _ => return Ok(vec![(None, hits)]),
    };
    let (mut scopes, mut unknown) = (BTreeMap::<_, Vec<Hit>>::new(), BTreeSet::new());
    for (name, hit) in placed {
        match if rule.org_path.is_some() { directory.org(&name) } else { directory.org_named(&name) } {
            Some(org) => scopes.entry(Some(org.id.clone())).or_default().push(hit),
            None => unknown.extend(Some(name).filter(|name| !name.is_empty())),
        }
    }
    scopes.values_mut().for_each(|hits| hits.sort_by_key(|(_, caveats)| *caveats));
    if scopes.is_empty() { Err(Miss::NoSuchOrg(Vec::from_iter(unknown))) } else { Ok(Vec::from_iter(scopes)) }
}

/// Each hit with each organisation that it goes with. In `[{name: A, role: admin}, {name: B, role: member}]`, `admin`
/// counts only for A. Where either is in doubt, so is what goes with what.
fn beside_orgs<'r, 'v>(
    rule: &'r Rule,
    path: &'r ClaimPath,
    hits: &[Hit<'v>],
    reader: &Reader,
    directory: &Directory,
) -> Result<Vec<(String, Hit<'v>)>, Miss<'r>> {
    let (names, is_deny) = (reader.read(path, None), rule.spec().effect == Effect::Deny);
    require_one_reading(rule, reader, path, &names)?;
    let (of_names, of_hits) = (reader.places(path, None), reader.places(&rule.path, rule.spec().split.as_deref()));
    let together = |name: &str, (value, caveats): &Hit| match value.filter(|_| !caveats.unconfirmed) {
        Some(value) => of_names[name].iter().any(|own| of_hits[value].iter().any(|other| own.goes_with(other))),
        None => true,
    };
    let mut placed = Vec::new();
    for name in &names.all {
        let of_name = Caveats::of_value(&names, name);
        let beside = hits.iter().filter(|hit| together(name, hit));
        // One hit is enough to report a name that no organisation has.
        let beside = beside.take(if directory.org(name).is_some() { usize::MAX } else { 1 });
        placed.extend(beside.map(|(value, caveats)| (name.clone(), (*value, caveats.and(of_name)))));
    }
    let unconfirmed = reader.unconfirmed.as_ref().filter(|_| is_deny).map(|it| it.read(path, None));
    let varies = reader.any_session && path.is_about_sign_in();
    let possible: BTreeSet<&String> = if varies || (is_deny && reader.may_hide(path, &Matcher::Exists)) {
        directory.orgs().map(|org| &org.name).collect()
    } else {
        unconfirmed.iter().flat_map(|names| &names.all).filter_map(|name| Some(&directory.org(name)?.name)).collect()
    };
    let doubt = if varies { Caveats::PER_SESSION } else { Caveats::UNCONFIRMED };
    for name in possible {
        placed.extend(hits.iter().map(|(value, caveats)| (name.clone(), (*value, caveats.and(doubt)))));
    }
    Ok(placed)
}

/// Empty if a capture that the template uses is.
fn render(rule: &Rule, template: &Template, value: &str) -> String {
    text::normalise(&template.render(&rule.matcher.captures(value)).unwrap_or_default())
}

/// Every name that the rule's template could make, and that something has.
fn names_within_reach(rule: &Rule, template: &Template, directory: &Directory, new_groups: &NewGroups) -> Vec<String> {
    let names: Vec<&str> = match rule.spec().target_type {
        TargetType::Role => directory.roles().map(|role| role.name.as_str()).collect(),
        TargetType::Group => {
            directory.groups().map(|group| group.name.as_str()).chain(new_groups.0.keys().map(String::as_str)).collect()
        }
    };
    let could_name = |name: &&str| rule.spec().could_name(name) && template.could_render(name);
    BTreeSet::from_iter(names).into_iter().filter(could_name).map(str::to_owned).collect()
}

fn named<'r>(
    rule: &Rule,
    name: String,
    org: Option<&str>,
    directory: &Directory,
    new_groups: &NewGroups,
) -> Result<Target, Miss<'r>> {
    let spec = rule.spec();
    match directory.target_named(spec.target_type, &name, org) {
        Some(target)
            if spec.effect == Effect::Grant && org.is_none() && !directory.console_permissions(&target).is_empty() =>
        {
            Err(Miss::ReachesConsole(name))
        }
        Some(target) => Ok(target),
        None => match new_groups.0.get(&text::name_key(&name)).filter(|_| spec.target_type == TargetType::Group) {
            Some(target) => Ok(target.clone()),
            None if spec.auto_create && check_name(&name).is_ok() => Ok(Target::group_to_create(&name)),
            None => Err(Miss::NoSuchTarget(name)),
        },
    }
}

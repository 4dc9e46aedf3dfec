//! The normalise stage: the values that lie at a path, cleaned up for comparison.

use std::{borrow::Cow, cell::RefCell, collections::HashMap, rc::Rc};

use percent_encoding::percent_decode_str;
use serde_json::Value;

use crate::{ClaimPath, Claims, ProviderPolicy, SIGN_IN_CLAIMS, matcher::Matcher, place::Place, text};

/// The `split` that reads text such as `[a, b]` or `["a","b"]`.
pub(crate) const LIST: &str = "list";

/// What a path holds in one person's claims.
#[derive(Default)]
pub(crate) struct Values {
    /// From every reading; sorted, without duplicates.
    pub all: Vec<String>,
    /// Positions in `all`, in the order of their case-folded values, each with that value if it is another.
    by_fold: Vec<(usize, Option<String>)>,
    /// The exact form of each reading. None: the claim is absent. Several: the path is ambiguous.
    pub readings: Vec<String>,
    /// The path reached the email address, which was left out because it is not verified.
    pub unverified_email: bool,
    /// Those of `all` that only `amr` or `acr` has.
    pub of_sign_in: Vec<String>,
}

impl Values {
    pub fn is_ambiguous(&self) -> bool {
        self.readings.len() > 1
    }

    /// Only `split` can make this many out of claims that are within the limits.
    pub fn are_too_many(&self, split: Option<&str>) -> bool {
        split.is_some() && self.all.len() > crate::claims::MAX_VALUES
    }

    fn fold_of<'v>(&'v self, (position, folded): &'v (usize, Option<String>)) -> &'v str {
        folded.as_ref().unwrap_or(&self.all[*position])
    }

    /// Each value, case-folded. Two can be the same.
    pub fn folded(&self) -> impl Iterator<Item = &str> {
        self.by_fold.iter().map(|entry| self.fold_of(entry))
    }

    /// The values that fold to this, sorted.
    pub fn folding_to<'v>(&'v self, folded: &str) -> impl Iterator<Item = &'v str> {
        let from = &self.by_fold[self.by_fold.partition_point(|entry| self.fold_of(entry) < folded)..];
        let same = &from[..from.iter().take_while(|entry| self.fold_of(entry) == folded).count()];
        same.iter().map(|(position, _)| self.all[*position].as_str())
    }
}

/// By path, then by `split`.
type Cache = foldhash::HashMap<String, Vec<(Option<String>, Rc<Values>)>>;

/// One person's claims as their provider's settings read them. Each path is read once.
pub(crate) struct Reader<'a> {
    pub claims: &'a Claims,
    pub provider: &'a ProviderPolicy,
    /// Whether it speaks of every session that the person could have, and not of the one that the claims are from.
    pub any_session: bool,
    /// For the claims that are not confirmed, if there are any.
    pub unconfirmed: Option<Box<Self>>,
    cache: RefCell<Cache>,
}

impl<'a> Reader<'a> {
    pub fn new(claims: &'a Claims, provider: &'a ProviderPolicy) -> Self {
        let unconfirmed = claims.unconfirmed().map(|claims| Box::new(Self::new(claims, provider)));
        Self { claims, provider, any_session: false, unconfirmed, cache: RefCell::default() }
    }

    /// Goes on under other settings, and keeps what has been read if they read claims alike.
    pub fn switch_to(&mut self, provider: &'a ProviderPolicy) {
        let reading = |it: &'a ProviderPolicy| {
            (&it.group_claim_paths, &it.strip_prefix, &it.email_verified_claim, it.trust_email)
        };
        if !std::ptr::eq(self.provider, provider) && reading(self.provider) != reading(provider) {
            self.cache.get_mut().clear();
        }
        self.provider = provider;
        if let Some(unconfirmed) = &mut self.unconfirmed {
            unconfirmed.switch_to(provider);
        }
    }

    pub fn has_doubts(&self) -> bool {
        self.unconfirmed.is_some() || !self.claims.gaps().is_empty()
    }

    /// Whether a value that nobody has seen could pass the test.
    pub fn may_hide(&self, path: &ClaimPath, matcher: &Matcher) -> bool {
        let mut gaps = self.claims.gaps().iter();
        gaps.any(|gap| path.under(self.provider).iter().any(|path| gap.may_hide(self.claims, path, matcher)))
    }

    /// The exact form of each reading of the path, confirmed or not, if there are several.
    pub fn ambiguity(&self, path: &ClaimPath, values: &Values) -> Option<Vec<String>> {
        let Some(unconfirmed) = self.unconfirmed.as_ref().filter(|_| path.as_str() != crate::PROVIDER_GROUPS) else {
            return values.is_ambiguous().then(|| values.readings.clone());
        };
        let mut readings = [&values.readings[..], &unconfirmed.read(path, None).readings].concat();
        readings.sort();
        readings.dedup();
        (readings.len() > 1).then_some(readings)
    }

    pub fn read(&self, path: &ClaimPath, split: Option<&str>) -> Rc<Values> {
        let mut cache = self.cache.borrow_mut();
        if let Some((_, values)) = cache.get(path.as_str()).into_iter().flatten().find(|(it, _)| it.as_deref() == split)
        {
            return Rc::clone(values);
        }
        let values = Rc::new(self.collect(path, split));
        cache.entry(path.to_string()).or_default().push((split.map(str::to_owned), Rc::clone(&values)));
        values
    }

    fn collect(&self, path: &ClaimPath, split: Option<&str>) -> Values {
        let (mut all, mut of_sign_in) = (Vec::new(), Vec::new());
        let mut values = self.visit(path, split, &mut |value, _, is_of_sign_in| {
            if !value.is_empty() {
                if is_of_sign_in { &mut of_sign_in } else { &mut all }.push(value);
            }
        });
        all.sort_unstable();
        if !of_sign_in.is_empty() {
            of_sign_in.retain(|value| all.binary_search(value).is_err());
            all.extend(of_sign_in.iter().cloned());
            all.sort_unstable();
        }
        all.dedup();
        let is_folded = |value: &str| value.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
        let mut by_fold =
            Vec::from_iter(all.iter().map(|value| (!is_folded(value)).then(|| text::fold(value))).enumerate());
        values.all = all;
        by_fold.sort_by(|a, b| values.fold_of(a).cmp(values.fold_of(b)));
        Values { by_fold, of_sign_in, ..values }
    }

    /// Each value at the path, with everywhere that it occurs.
    pub fn places(&self, path: &ClaimPath, split: Option<&str>) -> HashMap<String, Vec<Place>> {
        let mut places: HashMap<String, Vec<Place>> = HashMap::new();
        self.visit(path, split, &mut |value, place, _| places.entry(value).or_default().push(place.clone()));
        places
    }

    /// Hands over each value, with whether it is in `amr` or `acr`, and returns all else that there is to say about the path.
    fn visit(&self, path: &ClaimPath, split: Option<&str>, found: &mut dyn FnMut(String, &Place, bool)) -> Values {
        let mut values = Values::default();
        for path in path.under(self.provider) {
            let readings = path.readings(self.claims.as_map());
            // Of several paths, the most ambiguous speaks for them all.
            if readings.len() > values.readings.len() {
                values.readings = readings.iter().map(|reading| reading.exact_form.clone()).collect();
            }
            let may_read_sign_in = path.may_read_sign_in();
            let earlier = self.claims.earlier_sign_ins.iter().filter(|_| self.any_session && may_read_sign_in);
            let sign_ins = Vec::from_iter(earlier.map(|sign_in| sign_in.as_map()));
            let readings = readings.into_iter().chain(sign_ins.iter().flat_map(|claims| path.readings(claims)));
            for (node, mut place) in readings.flat_map(|reading| reading.nodes) {
                let documents = sign_ins.iter().copied().chain([self.claims.as_map()]);
                let mut about_sign_in =
                    documents.flat_map(|claims| SIGN_IN_CLAIMS.map(|name| claims.get(name))).flatten();
                let is_of_sign_in = may_read_sign_in && about_sign_in.any(|claim| is_within(node, claim));
                let mut found = |value: String, place: &Place| found(value, place, is_of_sign_in);
                // By identity, so that no spelling of the path, such as `*`, gets round the check.
                let is_email = self.claims.get("email").is_some_and(|email| is_within(node, email));
                if is_email && self.provider.verified_email(self.claims).is_none() {
                    values.unverified_email = true;
                    continue;
                }
                let clean = |raw: &str| if is_email { text::normalise(raw) } else { self.provider.clean(raw) };
                each_placed(node, &mut place, &mut |raw, place| match split {
                    _ if path.is_identifier() => found(raw.to_owned(), place),
                    None => found(clean(raw), place),
                    Some(split) => split_item(raw, split).iter().for_each(|part| found(clean(part), place)),
                });
            }
        }
        values
    }
}

pub(crate) fn each_raw(node: &Value, visit: &mut impl FnMut(&str)) {
    each_placed(node, &mut Place::default(), &mut |raw, _| visit(raw));
}

/// Visits a string; a number or boolean as its JSON text; an array's items; an object's keys that are not unset.
fn each_placed(node: &Value, place: &mut Place, visit: &mut dyn FnMut(&str, &Place)) {
    match node {
        Value::Null => {}
        // Parsing has rounded it, so it could pass for another number.
        Value::Number(number)
            if number.is_f64() && number.as_f64().is_some_and(|number| number.abs() >= 2_f64.powi(53)) => {}
        Value::String(text) => visit(text, place),
        Value::Bool(_) | Value::Number(_) => visit(&node.to_string(), place),
        Value::Array(items) => {
            items.iter().for_each(|item| place.down(item, true, |place| each_placed(item, place, visit)))
        }
        Value::Object(members) => members
            .iter()
            .filter(|(_, member)| !matches!(member, Value::Null | Value::Bool(false)))
            .for_each(|(key, member)| place.down(member, true, |place| visit(key, place))),
    }
}

pub(crate) fn split_item(item: &str, split: &str) -> Vec<String> {
    if split == LIST { list_items(item) } else { item.split(split).map(str::to_owned).collect() }
}

/// Whether `node` is `outer` or lies inside it.
fn is_within(node: &Value, outer: &Value) -> bool {
    let mut inner = outer
        .as_array()
        .into_iter()
        .flatten()
        .chain(outer.as_object().into_iter().flat_map(|members| members.values()));
    std::ptr::eq(node, outer) || inner.any(|inner| is_within(node, inner))
}

/// Text that is not in brackets is a list of one.
fn list_items(text: &str) -> Vec<String> {
    let Some(inside) = text.trim_ascii().strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) else {
        return vec![text.to_owned()];
    };
    if let Ok(list) = serde_json::from_str::<Value>(text) {
        let mut items = Vec::new();
        each_raw(&list, &mut |item| items.push(item.to_owned()));
        return items;
    }
    // Cognito writes this form, and URL-encodes each item so that a comma in one cannot split it.
    let decode = |item: &str| percent_decode_str(item).decode_utf8().map_or_else(|_| item.to_owned(), Cow::into_owned);
    inside.split(',').map(decode).collect()
}

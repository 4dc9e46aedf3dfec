//! The rules and the directory together, indexed so that a sign-in's cost does not grow with the number of rules.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;

use crate::{
    ClaimPath, Directory, Effect, ProviderPolicy, Rule, matcher::Matcher, pattern::PatternIndex, rule::Test,
    values::Reader,
};

/// The rules that read one path with one `split`, as positions in [`Policy::rules`].
#[derive(Debug, Clone, Default)]
struct Probe {
    /// Any one of them, to take the path and `split` from.
    sample: usize,
    by_folded_value: HashMap<String, Vec<usize>>,
    patterns: PatternIndex,
    /// Each is in one of the above too.
    denies: Vec<usize>,
}

#[derive(Debug, Clone, Default)]
pub struct Policy {
    directory: Arc<Directory>,
    rules: Arc<[Arc<Rule>]>,
    /// Positions in `rules`, by id. Only a provider that keeps grants asks often, so it is made when first needed.
    positions: Arc<OnceLock<HashMap<String, usize>>>,
    probes: Arc<[Probe]>,
    /// For each path and `split`: each rule's position, with that of its test. It is made when first needed.
    tests: Arc<OnceLock<Vec<Vec<[usize; 2]>>>>,
    reads_sign_in: bool,
}

impl Policy {
    pub fn new(directory: impl Into<Arc<Directory>>, mut rules: Vec<Arc<Rule>>) -> Self {
        rules.sort_by(|a, b| a.id.cmp(&b.id));
        let mut probes: HashMap<(&str, Option<&str>), Probe> = HashMap::default();
        for (position, rule) in rules.iter().enumerate() {
            let probe = probes.entry((rule.path.as_str(), rule.spec().split.as_deref())).or_default();
            probe.sample = position;
            probe.denies.extend((rule.spec().effect == Effect::Deny).then_some(position));
            match &rule.matcher {
                Matcher::Equals(literals) => {
                    for literal in literals {
                        probe.by_folded_value.entry(literal.folded.clone()).or_default().push(position);
                    }
                }
                other => probe.patterns.insert(position, other.pattern()),
            }
        }
        let probes = probes.into_values().collect();
        let reads_sign_in =
            rules.iter().any(|rule| rule.spec().enabled && rule.paths().any(ClaimPath::may_read_sign_in));
        Self {
            directory: directory.into(),
            rules: rules.into(),
            positions: Arc::default(),
            tests: Arc::default(),
            probes,
            reads_sign_in,
        }
    }

    /// Whether two sessions of one of this provider's users can differ in what they hold.
    pub fn reads_sign_in(&self, provider: &ProviderPolicy) -> bool {
        self.reads_sign_in || provider.group_claim_paths.iter().any(ClaimPath::may_read_sign_in)
    }

    /// The same directory under other rules.
    pub fn with_rules(&self, rules: Vec<Arc<Rule>>) -> Self {
        Self::new(Arc::clone(&self.directory), rules)
    }

    /// The same rules, and their index, over another directory.
    pub fn with_directory(&self, directory: Directory) -> Self {
        Self { directory: directory.into(), ..self.clone() }
    }

    /// The same, with the revisions that `revision_of` has for a rule's id. The index does not depend on them.
    pub fn with_revisions(&self, revision_of: impl Fn(&str) -> Option<i64>) -> Self {
        let revised = |rule: &Arc<Rule>| {
            let mut rule = Arc::clone(rule);
            if let Some(revision) = revision_of(&rule.id) {
                Arc::make_mut(&mut rule).revision = revision;
            }
            rule
        };
        Self { rules: self.rules.iter().map(revised).collect(), ..self.clone() }
    }

    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// Copies the directory if another policy shares it.
    pub fn directory_mut(&mut self) -> &mut Directory {
        Arc::make_mut(&mut self.directory)
    }

    /// Sorted by id.
    pub fn rules(&self) -> &[Arc<Rule>] {
        &self.rules
    }

    pub fn rule(&self, id: &str) -> Option<&Arc<Rule>> {
        self.rules.binary_search_by(|rule| rule.id.as_str().cmp(id)).ok().map(|position| &self.rules[position])
    }

    /// As [`Self::rule`], for asking about each grant of each person.
    pub(crate) fn rule_by_hash(&self, id: &str) -> Option<&Rule> {
        let positions = self.positions.get_or_init(|| self.rules.iter().map(|rule| rule.id.clone()).zip(0..).collect());
        positions.get(id).map(|position| &*self.rules[*position])
    }

    /// Whether one is a copy of the other, whose directory has not been edited since.
    pub fn shares_directory_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.directory, &other.directory)
    }

    /// All the tests of all the rules, grouped by their path and `split`.
    pub(crate) fn tests_by_path(&self) -> impl Iterator<Item = impl Iterator<Item = (&Rule, Test<'_>)>> {
        let groups = self.tests.get_or_init(|| {
            let mut groups: HashMap<_, Vec<[usize; 2]>> = HashMap::default();
            for (position, rule) in self.rules.iter().enumerate() {
                for (index, test) in rule.tests().enumerate() {
                    groups.entry((test.path.as_str(), test.split)).or_default().push([position, index]);
                }
            }
            groups.into_values().collect()
        });
        let test =
            |&[position, index]: &[usize; 2]| Some((&*self.rules[position], self.rules[position].tests().nth(index)?));
        groups.iter().map(move |group| group.iter().filter_map(test))
    }

    /// The only rules that could match these claims, sorted by id.
    pub(crate) fn candidates(&self, reader: &Reader) -> Vec<&Rule> {
        let mut positions = Vec::new();
        for probe in self.probes.iter() {
            let sample = &self.rules[probe.sample];
            let values = reader.read(&sample.path, sample.spec().split.as_deref());
            if reader.has_doubts() {
                positions.extend(&probe.denies);
            }
            let is_open = reader.any_session && sample.path.is_about_sign_in();
            if is_open || values.are_too_many(sample.spec().split.as_deref()) {
                positions.extend(probe.by_folded_value.values().flatten().copied().chain(probe.patterns.all()));
            } else if !values.all.is_empty() {
                positions.extend(values.folded().filter_map(|key| probe.by_folded_value.get(key)).flatten());
                probe.patterns.find(&values.all, &mut positions);
            }
        }
        positions.sort_unstable();
        positions.dedup();
        positions.into_iter().map(|position: usize| &*self.rules[position]).collect()
    }
}

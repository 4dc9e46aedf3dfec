//! Telling a change at the provider from people who join, move and leave.

use std::collections::BTreeMap;

use chrono::TimeDelta;

use crate::{Timestamp, text};

/// So many have to lose the same thing within a day.
pub const MIN_PEOPLE: usize = 5;
const DAY: TimeDelta = TimeDelta::days(1);
/// For how long a loss or a gain can become part of a finding. It spans a weekend.
pub const MEMORY: TimeDelta = TimeDelta::days(4);

/// One person who lost the claim or value, and does not have it back.
#[derive(Debug, Clone, Default)]
pub struct Loss {
    pub at: Timestamp,
    /// For a claim: the provider did no more than take this one value away, which left the claim empty.
    pub sole_value: Option<String>,
    /// For a value: what else they have lately gained at its path, and when.
    pub gained: Vec<(String, Timestamp)>,
}

#[derive(Debug, Clone, Copy)]
pub struct GainedValue {
    /// When the first of today's carriers came with it.
    pub first_seen_at: Timestamp,
    /// How many have lately gained it, whatever they lost.
    pub gained_by: usize,
}

/// All that bears on one claim, or on one value of it, at one provider.
#[derive(Debug, Clone, Default)]
pub struct Signs {
    /// `None` for the claim as a whole.
    pub value: Option<String>,
    pub losses: Vec<Loss>,
    /// When each person who had lost it got it back.
    pub returns: Vec<Timestamp>,
    /// When each carrier was last seen with it. The latest are enough, as many as there are losses.
    pub kept: Vec<Timestamp>,
    /// At least those of [`Self::candidates`].
    pub gained_values: BTreeMap<String, GainedValue>,
    /// What was found the last time, if that still stands.
    pub known: Option<Finding>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Finding {
    /// Everyone who has lost it since is part of the finding.
    pub began_at: Timestamp,
    pub symptom: Symptom,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Symptom {
    ClaimMissing,
    ValueMissing,
    ValueRenamed { to: String },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    /// Too few have lost it, or too many have not.
    Ordinary,
    Found(Finding),
    /// What was known has been put right at the provider.
    Recovered,
}

pub fn detect(signs: &Signs) -> Verdict {
    let began_at = match &signs.known {
        Some(known) if signs.has_recovered(known.began_at) => return Verdict::Recovered,
        Some(known) => Some(known.began_at).filter(|began| signs.lead_since(*began) > 0),
        None => signs.onset(),
    };
    let Some(began_at) = began_at else { return Verdict::Ordinary };
    let losses = Vec::from_iter(signs.losses_since(began_at));
    let symptom = match &signs.value {
        None if is_one_value(&losses) => return Verdict::Ordinary,
        None => Symptom::ClaimMissing,
        Some(value) => {
            signs.successor(value, &losses, began_at).map_or(Symptom::ValueMissing, |to| Symptom::ValueRenamed { to })
        }
    };
    Verdict::Found(Finding { began_at, symptom })
}

fn nearly_all(some: usize, all: usize) -> bool {
    some * 5 >= all * 4
}

/// A team that is emptied takes the claim from those who had no other.
fn is_one_value(losses: &[&Loss]) -> bool {
    let mut counts = BTreeMap::<_, usize>::new();
    losses.iter().flat_map(|loss| &loss.sole_value).for_each(|value| *counts.entry(value).or_default() += 1);
    counts.values().any(|count| nearly_all(*count, losses.len()))
}

/// Each value that came with the loss, or at most a day before it: how many gained it, and when the first did.
fn gains<'l>(losses: impl IntoIterator<Item = &'l Loss>) -> BTreeMap<&'l str, (usize, Timestamp)> {
    let mut gains = BTreeMap::new();
    for loss in losses {
        for (value, at) in loss.gained.iter().filter(|(_, at)| *at >= loss.at - DAY) {
            let (count, first) = gains.entry(value.as_str()).or_insert((0, *at));
            (*count, *first) = (*count + 1, *at.min(first));
        }
    }
    gains
}

impl Signs {
    /// The gained values that could be the lost one's new name.
    pub fn candidates(&self) -> Vec<String> {
        let gains = gains(&self.losses).into_iter();
        gains.filter(|(_, (count, _))| nearly_all(*count, MIN_PEOPLE)).map(|(value, _)| value.to_owned()).collect()
    }

    /// The last loss to be followed by enough others within a day. Without one there is nothing to find, and nor is there
    /// if as many carriers have been seen since as there are losses.
    pub fn latest_onset(&self) -> Option<Timestamp> {
        self.loss_times().windows(MIN_PEOPLE).rfind(|run| run[MIN_PEOPLE - 1] - run[0] <= DAY).map(|run| run[0])
    }

    fn loss_times(&self) -> Vec<Timestamp> {
        let mut times = Vec::from_iter(self.losses.iter().map(|loss| loss.at));
        times.sort_unstable();
        times
    }

    fn losses_since(&self, time: Timestamp) -> impl Iterator<Item = &Loss> {
        self.losses.iter().filter(move |loss| loss.at >= time)
    }

    /// Of the carriers who have been seen since then: how many more have lost it than have not.
    fn lead_since(&self, time: Timestamp) -> isize {
        self.losses_since(time).count() as isize - self.kept.iter().filter(|at| **at >= time).count() as isize
    }

    /// The loss since which the lead is greatest, of those that have had [`MIN_PEOPLE`] within a day since. So someone
    /// who moved the day before neither counts nor delays.
    fn onset(&self) -> Option<Timestamp> {
        let (last_start, mut kept) = (self.latest_onset()?, self.kept.clone());
        let losses = self.loss_times();
        kept.sort_unstable();
        let since =
            |times: &[Timestamp], start: Timestamp| (times.len() - times.partition_point(|at| *at < start)) as isize;
        let leads = losses
            .iter()
            .take_while(|at| **at <= last_start)
            .map(|start| (since(&losses, *start) - since(&kept, *start), *start));
        leads.max().filter(|(lead, _)| *lead > 0).map(|(_, start)| start)
    }

    /// Those who have not been seen again still lack it, so it is enough that the latest few got it back.
    fn has_recovered(&self, began_at: Timestamp) -> bool {
        let last_loss = self.losses_since(began_at).map(|loss| loss.at).max().unwrap_or(began_at);
        let returns = self.returns.iter().filter(|at| **at >= last_loss).count();
        returns >= MIN_PEOPLE || (returns > 0 && self.lead_since(began_at) <= 0)
    }

    fn successor(&self, old: &str, losses: &[&Loss], began_at: Timestamp) -> Option<String> {
        let gains = gains(losses.iter().copied());
        // Once the rules take both names, losses are no longer noted and gains still are. That must not undo the finding.
        if let Some(Finding { symptom: Symptom::ValueRenamed { to }, .. }) = &self.known
            && gains.get(to.as_str()).is_some_and(|(count, _)| nearly_all(*count, losses.len()))
        {
            return Some(to.clone());
        }
        let rival = |(value, &(count, first_gain)): (&&'_ str, &(usize, Timestamp))| {
            let GainedValue { first_seen_at, gained_by } = *self.gained_values.get(*value)?;
            nearly_all(count, losses.len()).then(|| Rival {
                value: value.to_string(),
                is_new: first_seen_at >= began_at.min(first_gain),
                fit: 2 * count as isize - gained_by as isize,
                likeness: likeness(old, value),
            })
        };
        // When many values are renamed at once, the same few people can share several. Only a clear lead decides between
        // those, since a guess could give the wrong access.
        let rivals = Vec::from_iter(gains.iter().filter_map(rival));
        let leads = |by: isize, score: fn(&Rival) -> isize| {
            rivals
                .iter()
                .find(|it| rivals.iter().all(|other| other.value == it.value || score(it) >= score(other) + by))
        };
        let best = match rivals.iter().any(|it| it.likeness >= 50) {
            true => leads(1, |it| it.likeness.into()),
            false => leads(2, |it| it.fit),
        };
        best.filter(|it| it.is_new && it.fit > 0).map(|it| it.value.clone())
    }
}

/// A value that nearly all who lost the old one have gained.
struct Rival {
    value: String,
    is_new: bool,
    /// How many more of those who gained it have lost the old one than have not.
    fit: isize,
    likeness: u8,
}

/// From 0 to 100. A name that has become part of a path, or the other way round, gets at least 50.
fn likeness(old: &str, new: &str) -> u8 {
    let (old, new) = (text::fold(old), text::fold(new));
    let alike = strsim::normalized_levenshtein(&old, &new);
    (if old.contains(&new) || new.contains(&old) { 50.0 + 50.0 * alike } else { 100.0 * alike }) as u8
}

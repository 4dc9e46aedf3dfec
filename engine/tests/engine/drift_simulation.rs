//! Detection in a made-up company over 90 days, with ordinary churn and injected faults.
//!
//! docs/drift.md has the command that prints its figures.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use rolecall_engine::{
    Claims, Policy, ProviderPolicy, Timestamp,
    drift::{Finding, GainedValue, Loss, MEMORY, MIN_PEOPLE, Presence, Signs, Symptom, Verdict, detect, shifts},
};
use serde_json::json;

use crate::sample_company::{Company, claims, day};

const PEOPLE: usize = 600;
const TEAMS: usize = 40;
/// Stands for the claim as a whole.
const CLAIM: &str = "";

struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }

    /// The first teams have some 50 people, and the last some 5.
    fn team(&mut self) -> usize {
        self.below(TEAMS).min(self.below(TEAMS * 2))
    }
}

struct Employee {
    team: Option<usize>,
    /// A contractor is in their team and nothing else.
    is_staff: bool,
    /// In how many of 100 working days they sign in.
    presence: usize,
    /// What they last came with, and when.
    seen: Option<(BTreeSet<String>, Timestamp)>,
}

#[derive(Default, Clone)]
struct Move {
    lost_at: Option<Timestamp>,
    gained_at: Option<Timestamp>,
    with_claim: bool,
}

/// What a server would keep, in memory.
#[derive(Default)]
struct Ledger {
    moves: BTreeMap<String, BTreeMap<usize, Move>>,
    first_seen: BTreeMap<String, Timestamp>,
    going_on: BTreeMap<String, Finding>,
    recovered_at: BTreeMap<String, Timestamp>,
}

impl Ledger {
    fn signs(&self, value: &str, people: &[Employee], now: Timestamp) -> Signs {
        let known = self.going_on.get(value).cloned();
        let since = known
            .as_ref()
            .map_or((now - MEMORY).max(self.recovered_at.get(value).copied().unwrap_or_default()), |it| it.began_at);
        let explained_until = self.going_on.get(CLAIM).map(|_| now).or(self.recovered_at.get(CLAIM).copied());
        let mut signs = Signs { value: Some(value.to_owned()).filter(|it| it != CLAIM), known, ..Signs::default() };
        let gains = |value: &str| self.moves[value].iter().filter(|(_, it)| it.gained_at > Some(now - MEMORY));
        for (person, moved) in &self.moves[value] {
            let Some(at) =
                moved.lost_at.filter(|at| *at >= since && !(moved.with_claim && Some(*at) <= explained_until))
            else {
                continue;
            };
            let gained = self
                .moves
                .iter()
                .filter(|(other, _)| *other != CLAIM)
                .filter_map(|(other, moves)| Some((other.clone(), moves.get(person)?.gained_at?)));
            match moved.gained_at {
                Some(back) => signs.returns.push(back),
                None => signs.losses.push(Loss { at, sole_value: None, gained: gained.collect() }),
            }
        }
        if signs.known.is_some() || signs.losses.len() >= MIN_PEOPLE {
            let carries =
                |groups: &BTreeSet<String>| if value == CLAIM { !groups.is_empty() } else { groups.contains(value) };
            signs.kept = people
                .iter()
                .flat_map(|it| &it.seen)
                .filter(|(groups, _)| carries(groups))
                .map(|(_, at)| *at)
                .collect();
        }
        for value in signs.candidates() {
            let gained = GainedValue { first_seen_at: self.first_seen[&value], gained_by: gains(&value).count() };
            signs.gained_values.insert(value, gained);
        }
        signs
    }

    /// Returns a finding that is news.
    fn weigh(&mut self, value: &str, people: &[Employee], now: Timestamp) -> Option<Symptom> {
        match detect(&self.signs(value, people, now)) {
            Verdict::Found(found) => (self.going_on.insert(value.to_owned(), found.clone()).as_ref() != Some(&found))
                .then_some(found.symptom),
            verdict => {
                self.going_on.remove(value);
                self.recovered_at.extend((verdict == Verdict::Recovered).then(|| (value.to_owned(), now)));
                None
            }
        }
    }
}

struct Fault {
    expected: Symptom,
    /// When each person first came without the value.
    hits: Vec<Timestamp>,
    /// How many had by the time it was named.
    named_at: Option<usize>,
}

#[derive(Default)]
struct Report {
    sign_ins: usize,
    /// By the kind of fault: how many people were hit before each alert.
    people_hit: BTreeMap<&'static str, Vec<usize>>,
    below_threshold: usize,
    misses: Vec<String>,
    false_alarms: Vec<String>,
    /// A rename that was at first, or only ever, reported as a missing value.
    without_successor: [usize; 2],
}

fn token(groups: &BTreeSet<String>) -> Claims {
    // As Entra and Keycloak do, it leaves an empty claim out.
    claims(if groups.is_empty() { json!({}) } else { json!({"groups": groups}) })
}

/// Someone who missed a team's first rename comes back after every group has got its full path.
fn is_renamed_again(expected: &Symptom, found: &Symptom) -> bool {
    matches!(expected, Symptom::ValueRenamed { to } if *found == Symptom::ValueRenamed { to: format!("/{to}") })
}

struct World {
    seed: u64,
    dice: Dice,
    people: Vec<Employee>,
    /// What the provider calls each team, if it sends it at all.
    names: Vec<Option<String>>,
    prefix: &'static str,
    sends_groups: bool,
    rules: (Policy, ProviderPolicy),
    ledger: Ledger,
    faults: BTreeMap<String, Fault>,
}

impl World {
    fn new(seed: u64) -> Self {
        let names = Vec::from_iter((0..TEAMS).map(|team| Some(format!("team-{team}"))));
        let rules = names.iter().flatten().map(String::as_str).chain(["staff"]).map(|name| json!({"claimValue": name}));
        let company = Company::with(rules);
        let (dice, people, ledger, faults) = (Dice(seed), Vec::new(), Ledger::default(), BTreeMap::new());
        let rules = (company.policy(), company.provider);
        let mut world = Self { seed, dice, people, names, prefix: "", sends_groups: true, rules, ledger, faults };
        (0..PEOPLE).for_each(|_| world.hire());
        world
    }

    fn hire(&mut self) {
        let (team, is_staff, presence) =
            (Some(self.dice.team()), self.dice.below(10) > 0, [95, 80, 50, 10][self.dice.below(4)]);
        self.people.push(Employee { team, is_staff, presence, seen: None });
    }

    fn groups(&self, person: &Employee) -> BTreeSet<String> {
        let team = person.team.and_then(|team| self.names[team].as_deref());
        let all = team.into_iter().chain((person.is_staff && person.team.is_some()).then_some("staff"));
        all.filter(|_| self.sends_groups).map(|name| format!("{}{name}", self.prefix)).collect()
    }

    fn inject(&mut self, value: &str, expected: Symptom) {
        self.faults.insert(value.to_owned(), Fault { expected, hits: Vec::new(), named_at: None });
    }

    /// One that nothing has happened to yet.
    fn pick_team(&mut self) -> (usize, String) {
        loop {
            let team = 2 + self.dice.below(TEAMS - 2);
            if !self.faults.contains_key(&format!("team-{team}")) {
                return (team, format!("team-{team}"));
            }
        }
    }

    /// Each working day has two movers. Every other day has a joiner and a leaver, who may come once more without groups.
    fn churn(&mut self) {
        for _ in 0..2 {
            let (person, team) = (self.dice.below(self.people.len()), self.dice.team());
            self.people[person].team = self.people[person].team.map(|_| team);
        }
        if self.dice.below(2) == 0 {
            self.hire();
            let leaver = self.dice.below(self.people.len());
            (self.people[leaver].team, self.people[leaver].presence) = (None, 10);
        }
    }

    fn befall(&mut self, number: i64) {
        match number {
            // A team is dissolved into two others.
            20 => {
                let (team, name) = self.pick_team();
                for person in self.people.iter_mut().filter(|it| it.team == Some(team)) {
                    person.team = Some(self.dice.below(2));
                }
                self.names[team] = None;
                self.inject(&name, Symptom::ValueMissing);
            }
            15 | 27 | 39 | 64 => {
                let ((team, name), to) = (self.pick_team(), format!("squad-{number}"));
                self.names[team] = Some(to.clone());
                self.inject(&name, Symptom::ValueRenamed { to });
            }
            33 | 70 => {
                let (team, name) = self.pick_team();
                self.names[team] = None;
                self.inject(&name, Symptom::ValueMissing);
            }
            50 => {
                self.sends_groups = false;
                self.inject(CLAIM, Symptom::ClaimMissing);
            }
            51 => self.sends_groups = true,
            // Every group gets its full path at once.
            80 => {
                self.prefix = "/";
                let untouched = self.names.iter().flatten().filter(|name| name.starts_with("team")).cloned();
                for name in Vec::from_iter(untouched.chain(["staff".to_owned()])) {
                    self.inject(&name, Symptom::ValueRenamed { to: format!("/{name}") });
                }
            }
            _ => {}
        }
    }

    fn sign_in(&mut self, person: usize, now: Timestamp, report: &mut Report) {
        let groups = self.groups(&self.people[person]);
        groups.iter().for_each(|value| _ = self.ledger.first_seen.entry(value.clone()).or_insert(now));
        let Some((before, _)) =
            self.people[person].seen.replace((groups.clone(), now)).filter(|(before, _)| *before != groups)
        else {
            return;
        };
        let mut touched = BTreeSet::new();
        for shift in shifts(&self.rules.0, &self.rules.1, [&token(&before), &token(&groups)], now) {
            let lost_claim = matches!(shift.presence, Presence::Lost { .. });
            for value in shift.lost.iter().map(String::as_str).chain(lost_claim.then_some(CLAIM)) {
                let moved = Move { lost_at: Some(now), gained_at: None, with_claim: lost_claim && value != CLAIM };
                self.ledger.moves.entry(value.to_owned()).or_default().insert(person, moved);
                let is_by_fault = self.sends_groups != (value == CLAIM);
                self.faults.get_mut(value).filter(|_| is_by_fault).into_iter().for_each(|fault| fault.hits.push(now));
                touched.insert(value.to_owned());
            }
            for value in
                shift.gained.iter().map(String::as_str).chain((shift.presence == Presence::Gained).then_some(CLAIM))
            {
                self.ledger.moves.entry(value.to_owned()).or_default().entry(person).or_default().gained_at = Some(now);
                touched.insert(value.to_owned());
            }
        }
        for value in touched {
            // Once a large fault has its alert, weighing it at each sign-in would only make this slow.
            if self.ledger.going_on.contains_key(&value)
                && self.ledger.moves[&value].len() > 64
                && self.dice.below(16) > 0
            {
                continue;
            }
            let Some(symptom) = self.ledger.weigh(&value, &self.people, now) else { continue };
            match self.faults.get_mut(&value) {
                Some(fault) if fault.expected == symptom || is_renamed_again(&fault.expected, &symptom) => {
                    _ = fault.named_at.get_or_insert(fault.hits.len())
                }
                Some(Fault { expected: Symptom::ValueRenamed { .. }, .. }) if symptom == Symptom::ValueMissing => {
                    report.without_successor[0] += 1
                }
                _ => report.false_alarms.push(format!("seed {}, {now}: `{value}` {symptom:?}", self.seed)),
            }
        }
    }

    fn run(mut self, report: &mut Report) {
        for number in 0..90 {
            let is_working_day = number % 7 < 5;
            if is_working_day {
                self.churn();
            }
            let mut sign_ins = Vec::new();
            for (index, person) in self.people.iter().enumerate() {
                if self.dice.below(if is_working_day { 100 } else { 2000 }) < person.presence {
                    sign_ins.push((self.dice.below(10 * 3600), index));
                }
            }
            sign_ins.sort_unstable();
            report.sign_ins += sign_ins.len();
            // What befalls the company does so at any time of day.
            let (morning, afternoon) = sign_ins.split_at(self.dice.below(sign_ins.len()));
            for (part, sign_ins) in [morning, afternoon].into_iter().enumerate() {
                if part == 1 {
                    self.befall(number);
                }
                for (second, person) in sign_ins {
                    self.sign_in(*person, day(number) + TimeDelta::seconds(8 * 3600 + *second as i64), report);
                }
            }
        }
        for (value, Fault { expected, hits, named_at }) in self.faults {
            let kind = match expected {
                Symptom::ClaimMissing => "claimMissing",
                Symptom::ValueMissing => "valueMissing",
                Symptom::ValueRenamed { .. } => "valueRenamed",
            };
            // The threshold is met with the first person who is the fifth within a day.
            let met_at = hits.windows(MIN_PEOPLE).position(|run| run[MIN_PEOPLE - 1] - run[0] <= TimeDelta::days(1));
            match (named_at, met_at.map(|start| start + MIN_PEOPLE)) {
                (Some(people), met_at) if people <= met_at.unwrap_or(0).max(10) => {
                    report.people_hit.entry(kind).or_default().push(people)
                }
                (None, None) => report.below_threshold += 1,
                (None, _) if self.ledger.going_on.contains_key(&value) => report.without_successor[1] += 1,
                _ => report.misses.push(format!(
                    "seed {}: {kind} of `{value}`, named at {named_at:?} of {}",
                    self.seed,
                    hits.len()
                )),
            }
        }
    }
}

#[test]
fn faults_are_named_early_and_churn_raises_no_alarm() {
    let mut report = Report::default();
    let companies = std::env::var("COMPANIES").map_or(5, |number| number.parse().unwrap());
    (0..companies).for_each(|seed| World::new(seed).run(&mut report));

    let Report { sign_ins, below_threshold, without_successor: [at_first, for_good], .. } = report;
    println!("{companies} companies, {sign_ins} sign-ins; {below_threshold} faults never hit five people within a day");
    for (kind, people) in &mut report.people_hit {
        people.sort_unstable();
        let by_tenth = people.iter().filter(|people| **people <= 10).count();
        let (median, most) = (people[people.len() / 2], people[people.len() - 1]);
        println!(
            "{kind}: {} named, {by_tenth} by the tenth person; people hit: median {median}, most {most}",
            people.len()
        );
    }
    println!("renames reported as valueMissing: {at_first} at some time, {for_good} to the end");
    println!("misses: {:#?}\nfalse alarms: {:#?}", report.misses, report.false_alarms);

    assert_eq!(report.false_alarms, [""; 0]);
    assert!(report.misses.len() as u64 * 50 <= companies);
    assert_eq!(report.people_hit["claimMissing"].len() as u64, companies);
    assert!(for_good * 50 < report.people_hit["valueRenamed"].len());
}

//! Events as a timeline: by day, with runs of routine events folded, and the effects of a change under it.

use std::collections::{BTreeMap, HashMap};

use chrono::NaiveDate;
use chrono_tz::Tz;
use leptos::prelude::*;
use rolecall_engine::text::{count, thousands};
use rolecall_server::{
    Page,
    audit::{Activity, Event, EventType, Highlight, MAX_EFFECTS_COUNTED},
    providers::ProviderView,
};

use super::{audit_link, changes, sentence};
use crate::{
    routes,
    shell::{Viewer, Whereabouts},
    ui::{Empty, day_heading, local_day, past_difference, person, time_of_day},
};

/// Fewer routine events in a row are not worth a fold.
const SHORTEST_RUN: usize = 3;
const EFFECTS_SHOWN: usize = 3;

enum Line {
    /// With the changes of access that followed from it.
    One(Box<Highlight>),
    Run(Vec<Event>),
    /// Changes of access that follow from one change, which is further back.
    Effects(Vec<Event>),
}

impl Line {
    fn of(event: Event) -> Self {
        Self::One(Box::new(Highlight { event, effects: Vec::new(), effect_count: 0 }))
    }

    /// The oldest.
    fn last(&self) -> &Event {
        match self {
            Self::One(highlight) => &highlight.event,
            Self::Run(events) | Self::Effects(events) => &events[events.len() - 1],
        }
    }
}

pub struct Timeline {
    /// Newest first.
    lines: Vec<Line>,
    /// For days whose routine events are left out: how many were sign-ins, and how many were others.
    routine: BTreeMap<NaiveDate, [i64; 2]>,
    /// The first day of those, if the lines go further back.
    counted_from: Option<NaiveDate>,
    /// By issuer.
    providers: HashMap<String, String>,
    /// The cursor for older events.
    pub next: Option<String>,
}

impl Timeline {
    fn new(lines: Vec<Line>, next: Option<String>, providers: &[ProviderView]) -> Self {
        let providers = providers.iter().map(|it| (it.settings.issuer.clone(), it.settings.name.clone())).collect();
        Self { lines, routine: BTreeMap::new(), counted_from: None, providers, next }
    }

    pub fn plain(events: Page<Event>, providers: &[ProviderView]) -> Self {
        Self::new(events.items.into_iter().map(Line::of).collect(), events.next, providers)
    }

    /// Of at most `limit` lines.
    pub fn folded(events: Page<Event>, limit: usize, providers: &[ProviderView]) -> Self {
        let (mut lines, mut rest) = (Vec::new(), events.items);
        while let Some(first) = rest.first().filter(|_| lines.len() < limit) {
            let routine = rest.iter().take_while(|event| event.is_routine()).count();
            let cause = first.cause.change_seq().filter(|_| first.kind == EventType::AccessChanged);
            let is_effect =
                |event: &&Event| event.kind == EventType::AccessChanged && event.cause.change_seq() == cause;
            let effect_count = rest.iter().take_while(is_effect).count();
            lines.push(if routine >= SHORTEST_RUN {
                Line::Run(rest.drain(..routine).collect())
            } else if cause.is_some() && rest.get(effect_count).map(|event| event.seq) == cause {
                let effects = rest.drain(..effect_count).rev().take(EFFECTS_SHOWN).collect();
                Line::One(Box::new(Highlight { event: rest.remove(0), effects, effect_count }))
            } else if cause.is_some() && effect_count > EFFECTS_SHOWN {
                Line::Effects(rest.drain(..effect_count).collect())
            } else {
                Line::of(rest.remove(0))
            });
        }
        let next = if rest.is_empty() { events.next } else { lines.last().map(|line| line.last().seq.to_string()) };
        Self::new(lines, next, providers)
    }

    /// `activity` is of the days that they cover, from `first_day` on.
    pub fn of_highlights(
        page: Page<Highlight>,
        (activity, first_day): (&Activity, NaiveDate),
        zone: Tz,
        providers: &[ProviderView],
    ) -> Self {
        let mut timeline =
            Self::new(page.items.into_iter().map(|it| Line::One(Box::new(it))).collect(), page.next, providers);
        timeline.counted_from =
            timeline.lines.last().is_some_and(|it| local_day(it.last().at, zone) < first_day).then_some(first_day);
        for ((at, kind), events) in activity.counts.iter().filter(|((_, kind), _)| kind.is_routine()) {
            timeline.routine.entry(local_day(*at, zone)).or_default()
                [usize::from(*kind != EventType::LoginSucceeded)] += events;
        }
        timeline
    }

    pub fn view(&self) -> AnyView {
        let zone = expect_context::<Viewer>().zone;
        let mut days: BTreeMap<NaiveDate, Vec<AnyView>> = BTreeMap::new();
        for line in &self.lines {
            match line {
                Line::One(it) => {
                    days.entry(local_day(it.event.at, zone)).or_default().push(self.line(&it.event, effects(it)))
                }
                Line::Effects(events) => days.entry(local_day(events[0].at, zone)).or_default().push(distant(events)),
                Line::Run(events) => {
                    for run in events.chunk_by(|a, b| local_day(a.at, zone) == local_day(b.at, zone)) {
                        days.entry(local_day(run[0].at, zone)).or_default().push(self.run(run));
                    }
                }
            }
        }
        for (day, [sign_ins, others]) in &self.routine {
            let link = audit_link(|query| {
                query.everything.set(true);
                query.from.set(*day);
                query.to.set(*day);
            });
            let line = view! {
                <li class="neutral routine">
                    <span></span>
                    <a href=link>{routine(*sign_ins, *others)}</a>
                </li>
            };
            days.entry(*day).or_default().push(line.into_any());
        }
        if days.is_empty() {
            return view! { <Empty title="No events">"Nothing that fits has happened. Try a wider filter."</Empty> }
                .into_any();
        }
        let day = |(day, lines): (NaiveDate, Vec<AnyView>)| {
            view! {
                <h2 class="day">{day_heading(day)}</h2>
                <ol class="timeline">{lines}</ol>
            }
        };
        let uncounted = self.counted_from.map(|day| {
            let note = format!("Sign-ins before {} are not counted here. “Everything” has them.", day.format("%-d %B"));
            view! { <p class="hint">{note}</p> }
        });
        view! {
            <div>{days.into_iter().rev().map(day).collect_view()}</div>
            {uncounted}
        }
        .into_any()
    }

    fn line(&self, event: &Event, effects: Option<AnyView>) -> AnyView {
        let revert = (expect_context::<Viewer>().undoes_changes && event.is_revertible()).then(|| {
            view! {
                <a
                    class="button small quiet"
                    href=Whereabouts::current().keeping_filters(&routes::EVENT_REVERT.url(&event.seq))
                    aria-label=format!("Revert event {}", event.seq)
                >
                    "Revert"
                </a>
            }
        });
        let provider = event.issuer.as_ref().and_then(|issuer| self.providers.get(issuer));
        view! {
            <li class=sentence::tone(event)
                .class()>
                {stamp(event)} <div>
                    <p>{sentence::sentence(event)}</p>
                    {sentence::cause(event, provider.map(String::as_str), sentence::Detail::Brief)}
                    {changes::brief(event)}
                    {effects}
                </div> {revert}
            </li>
        }
        .into_any()
    }

    fn run(&self, events: &[Event]) -> AnyView {
        if let [only] = events {
            return self.line(only, None);
        }
        let sign_ins = events.iter().filter(|event| event.kind == EventType::LoginSucceeded).count() as i64;
        let line = |event: &Event| view! { <li class="info">{stamp(event)} <p>{sentence::sentence(event)}</p></li> };
        view! {
            <li class="neutral routine">
                <span class="stamp">{time_of_day(events[0].at)}</span>
                <details>
                    <summary>{routine(sign_ins, events.len() as i64 - sign_ins)}</summary>
                    <ol class="timeline">{events.iter().map(line).collect_view()}</ol>
                </details>
            </li>
        }
        .into_any()
    }
}

fn stamp(event: &Event) -> AnyView {
    view! {
        <a class="stamp" href=routes::EVENT.url(&event.seq) title=format!("Event {}", event.seq)>
            {time_of_day(event.at)}
        </a>
    }
    .into_any()
}

fn routine(sign_ins: i64, others: i64) -> String {
    match (sign_ins, others) {
        (_, 0) => count(sign_ins, "sign-in"),
        (0, _) => count(others, "routine event"),
        _ => format!("{} and {}", count(sign_ins, "sign-in"), count(others, "other routine event")),
    }
}

fn effect(event: &Event) -> AnyView {
    let name = person(event.user_id.as_deref(), event.user_name.as_deref().unwrap_or_default());
    view! { <div class="effect">{name} {past_difference(&event.cause.gained, &event.cause.lost)}</div> }.into_any()
}

fn distant(events: &[Event]) -> AnyView {
    let cause = events[0].cause.change_seq().unwrap_or_default();
    view! {
        <li class=sentence::tone(&events[0])
            .class()>
            {stamp(&events[0])} <div>
                <p>
                    {format!("{} changes of access after ", events.len())}
                    <a href=routes::EVENT.url(&cause)>"one earlier change"</a>
                </p>
                <div class="effects" role="group" aria-label="Effects">
                    {events.iter().take(EFFECTS_SHOWN).map(effect).collect_view()}
                    <a href=audit_link(|query| {
                        query.caused_by.set(cause)
                    })>"See all that followed from it"</a>
                </div>
            </div>
        </li>
    }
    .into_any()
}

fn effects(Highlight { event, effects, effect_count }: &Highlight) -> Option<AnyView> {
    let all = match *effect_count {
        0 => return None,
        1 => "See the change of access".to_owned(),
        MAX_EFFECTS_COUNTED => format!("See all {} or more changes of access", thousands(MAX_EFFECTS_COUNTED as u64)),
        several => format!("See all {} changes of access", thousands(several as u64)),
    };
    let view = view! {
        <div class="effects" role="group" aria-label="Effects">
            {effects.iter().map(effect).collect_view()}
            <a href=audit_link(|query| query.caused_by.set(event.seq))>{all}</a>
        </div>
    };
    Some(view.into_any())
}

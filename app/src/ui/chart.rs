//! A small bar chart of counts by day.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leptos::prelude::*;
use rolecall_engine::{Timestamp, text::thousands};
use rolecall_server::audit::{Activity, EventType, MAX_CHARTED};

use super::{Tone, local_day};
use crate::shell::Viewer;

const HEIGHT: f64 = 100.0;

pub struct Series {
    pub name: &'static str,
    pub tone: Tone,
    pub includes: fn(EventType) -> bool,
}

pub fn activity_chart(activity: &Activity, days: (NaiveDate, NaiveDate), series: &[Series]) -> AnyView {
    let position = |kind: EventType| series.iter().position(|series| (series.includes)(kind));
    let counts = activity.counts.iter().filter_map(|((at, kind), count)| Some((*at, position(*kind)?, *count)));
    let note = (!activity.is_complete)
        .then(|| format!("The chart counts the newest {} events that fit the filter.", thousands(MAX_CHARTED as u64)));
    bar_chart(counts.collect(), days, &Vec::from_iter(series.iter().map(|it| (it.name, it.tone))), note)
}

/// One stacked bar for each day from `first` to `last`. Each count has its time, and its position among the series.
pub fn bar_chart(
    counts: Vec<(Timestamp, usize, i64)>,
    (first, last): (NaiveDate, NaiveDate),
    series: &[(&'static str, Tone)],
    note: Option<String>,
) -> AnyView {
    let zone = expect_context::<Viewer>().zone;
    let mut days: BTreeMap<NaiveDate, Vec<u64>> =
        first.iter_days().take_while(|day| *day <= last).map(|day| (day, vec![0; series.len()])).collect();
    for (at, index, count) in counts {
        if let Some(day) = days.get_mut(&local_day(at, zone)) {
            day[index] += count.unsigned_abs();
        }
    }
    let peak = days.values().map(|counts| counts.iter().sum()).max().unwrap_or(0_u64);
    let totals: Vec<u64> = (0..series.len()).map(|index| days.values().map(|counts| counts[index]).sum()).collect();
    let describe = |counts: &[u64]| {
        let parts: Vec<String> =
            series.iter().zip(counts).map(|((name, _), count)| format!("{name}: {}", thousands(*count))).collect();
        parts.join(", ")
    };
    let bars = days.iter().enumerate().map(|(position, (day, counts))| {
        let (x, mut top) = (position * 10 + 1, HEIGHT);
        let pieces = series.iter().zip(counts).filter(|(_, count)| **count > 0).map(|((_, tone), count)| {
            let height = (*count as f64 / peak as f64 * (HEIGHT - 6.0)).max(2.0);
            top -= height;
            view! { <rect class=tone.class() x=x y=format!("{top:.1}") width="8" height=format!("{height:.1}") /> }
        });
        let tip = leptos::svg::title().child(format!("{}. {}", day.format("%-d %B"), describe(counts)));
        view! { <g>{tip} <rect class="slot" x=x y="0" width="8" height=HEIGHT /> {pieces.collect_view()}</g> }
    });
    let legend = series.iter().zip(&totals).map(|((name, tone), total)| {
        view! {
            <span class=format!(
                "key {}",
                tone.class(),
            )>{*name} " " <strong>{thousands(*total)}</strong></span>
        }
    });
    let label =
        format!("Events by day from {} to {}. {}.", first.format("%-d %B"), last.format("%-d %B"), describe(&totals));
    let note = note.map(|note| view! { <p class="hint">{note}</p> });
    view! {
        <div class="chart">
            <div class="legend">
                {legend.collect_view()}
                <span class="muted">{format!("Busiest day: {}", thousands(peak))}</span>
            </div>
            <svg
                viewBox=format!("0 0 {} {HEIGHT}", days.len() * 10)
                preserveAspectRatio="none"
                role="img"
                aria-label=label
            >
                {bars.collect_view()}
            </svg>
            <div class="axis">
                <span>{first.format("%-d %b").to_string()}</span>
                <span>{last.format("%-d %b").to_string()}</span>
            </div>
            {note}
        </div>
    }
    .into_any()
}

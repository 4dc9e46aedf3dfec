//! Times and days, in the viewer's time zone.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use leptos::prelude::*;
use rolecall_engine::Timestamp;

use crate::shell::Viewer;

fn time_element(at: Timestamp, text: String) -> AnyView {
    let exact = at.with_timezone(&expect_context::<Viewer>().zone).format("%-d %B %Y, %H:%M:%S %Z").to_string();
    view! {
        <time datetime=at.to_rfc3339() title=exact>
            {text}
        </time>
    }
    .into_any()
}

/// Relative when it is recent, and a date otherwise.
pub fn when(at: Timestamp) -> AnyView {
    let Viewer { zone, now, .. } = expect_context();
    let local = at.with_timezone(&zone);
    let text = match (now - at).num_seconds() {
        -5..60 => "just now".to_owned(),
        seconds @ 60..3600 => format!("{} min ago", seconds / 60),
        seconds @ 3600..86_400 => format!("{} h ago", seconds / 3600),
        _ if local.year() == now.with_timezone(&zone).year() => local.format("%-d %b, %H:%M").to_string(),
        _ => local.format("%-d %b %Y, %H:%M").to_string(),
    };
    time_element(at, text)
}

/// "3 May", with the year if it is another.
pub fn day(at: Timestamp) -> AnyView {
    let Viewer { zone, now, .. } = expect_context();
    let (day, today) = (local_day(at, zone), local_day(now, zone));
    time_element(at, day.format(if day.year() == today.year() { "%-d %B" } else { "%-d %B %Y" }).to_string())
}

pub fn time_of_day(at: Timestamp) -> AnyView {
    time_element(at, at.with_timezone(&expect_context::<Viewer>().zone).format("%H:%M:%S").to_string())
}

pub fn local_day(at: Timestamp, zone: Tz) -> NaiveDate {
    at.with_timezone(&zone).date_naive()
}

pub fn day_heading(day: NaiveDate) -> String {
    let Viewer { zone, now, .. } = expect_context();
    match (local_day(now, zone) - day).num_days() {
        0 => day.format("Today, %-d %B").to_string(),
        1 => day.format("Yesterday, %-d %B").to_string(),
        _ => day.format("%A, %-d %B %Y").to_string(),
    }
}

/// A time in a daylight-saving gap is moved forward until it exists. An ambiguous one is taken as the earlier.
pub(super) fn local_to_utc(local: NaiveDateTime, zone: Tz) -> Timestamp {
    let later = (0..=48).filter_map(|step| local.checked_add_signed(TimeDelta::minutes(30 * step)));
    later
        .filter_map(|local| zone.from_local_datetime(&local).earliest())
        .next()
        .map_or(local.and_utc(), |at| at.to_utc())
}

/// The day's first moment, and the next day's.
pub fn day_bounds(day: NaiveDate, zone: Tz) -> (Timestamp, Timestamp) {
    let start = |day: NaiveDate| local_to_utc(day.and_time(NaiveTime::MIN), zone);
    (start(day), start(day.succ_opt().unwrap_or(day)))
}

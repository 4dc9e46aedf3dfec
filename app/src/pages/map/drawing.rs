//! The map as SVG.

use leptos::{prelude::*, svg};
use rolecall_engine::text::thousands;
use rolecall_server::explore::{AccessMap, Column, Edge, Node, Thing};

use super::{
    layout::{self, Layout},
    noun,
};

const WIDTH: f64 = 1120.0;
const MIN_GAP: f64 = 72.0;
/// Above the nodes, for the columns' headings.
const TOP: f64 = 26.0;
const NODE_HEIGHT: f64 = 24.0;
const PADDING: f64 = 8.0;
/// About how wide a letter is. A name is shortened by it, and clipped if that was not enough.
const LETTER: f64 = 6.4;
const BOLD: f64 = 1.15;
const THINNEST: f64 = 1.25;
const THICKEST: f64 = 12.0;
/// The thickest line stands for at least so many people, so that a picture of a few does not look like a crowd.
const CROWD: i64 = 150;

/// The left edge and the width of each column.
fn spans(columns: &[Column]) -> Vec<(f64, f64)> {
    let wanted = |column: &Column| match column {
        Column::Values => 340.0,
        Column::Groups | Column::Roles => 290.0,
        Column::Applications => 210.0,
    };
    let (all, gaps) = (columns.iter().map(wanted).sum::<f64>(), (columns.len() as f64 - 1.0).max(1.0));
    let scale = ((WIDTH - gaps * MIN_GAP) / all).min(1.0);
    let (gap, mut left) = ((WIDTH - all * scale) / gaps, 0.0);
    let span = |column: &Column| {
        let span = (left, wanted(column) * scale);
        left += span.1 + gap;
        span
    };
    columns.iter().map(span).collect()
}

/// Names that are long tend to differ at their ends, so the middle goes.
fn shorten(name: &str, width: f64) -> String {
    let size = |letter: char| {
        if letter >= '\u{2E80}' {
            2.0 * LETTER
        } else if letter.is_uppercase() {
            1.25 * LETTER
        } else {
            LETTER
        }
    };
    if name.chars().map(size).sum::<f64>() <= width {
        return name.to_owned();
    }
    let fitting = |letters: &mut dyn Iterator<Item = char>| {
        let mut room = (width - LETTER) / 2.0;
        Vec::from_iter(letters.take_while(|letter| {
            room -= size(*letter);
            room >= 0.0
        }))
    };
    let (start, end) = (fitting(&mut name.chars()), fitting(&mut name.chars().rev()));
    start.into_iter().chain(['…']).chain(end.into_iter().rev()).collect()
}

fn people(count: i64) -> String {
    if count == 1 { "1 person".to_owned() } else { format!("{} people", thousands(count.unsigned_abs())) }
}

struct Canvas<'m> {
    map: &'m AccessMap,
    layout: Layout,
    spans: Vec<(f64, f64)>,
}

impl Canvas<'_> {
    /// An item's left and right edges, and its middle's height.
    fn place(&self, item: usize) -> (f64, f64, f64) {
        let (column, y) = self.layout.items[item];
        let (left, width) = self.spans[column];
        (left, left + width, y + TOP)
    }

    fn path(&self, route: &[usize]) -> String {
        let (_, x, y) = self.place(route[0]);
        let mut path = format!("M{x:.0} {y:.0}");
        for pair in route.windows(2) {
            let ((_, x1, y1), (x2, beyond, y2)) = (self.place(pair[0]), self.place(pair[1]));
            let middle = f64::midpoint(x1, x2);
            path += &format!("C{middle:.0} {y1:.0} {middle:.0} {y2:.0} {x2:.0} {y2:.0}");
            if pair[1] >= self.map.nodes.len() {
                path += &format!("H{beyond:.0}");
            }
        }
        path
    }

    fn line(&self, edge: &Edge, path: &str, most: i64) -> AnyView {
        let (from, to) = (&self.map.nodes[edge.from], &self.map.nodes[edge.to]);
        // By the square root, so that a team still shows beside the whole company.
        let share = edge.people.map_or(0.1, |people| (people as f64 / most as f64).sqrt());
        let (class, verb) = match edge.people {
            _ if edge.is_deny => ("line deny", "denies"),
            _ if edge.is_held_back => ("line idle", "would give"),
            Some(0) => ("line idle", "leads to"),
            _ if edge.is_in_org => ("line org", "leads to"),
            _ => ("line", "leads to"),
        };
        let count = edge.people.map(|count| format!(": {}", people(count))).unwrap_or_default();
        let scope = if edge.is_in_org { " inside an organisation" } else { "" };
        let tip = svg::title().child(format!("{} {verb} {}{scope}{count}", from.name, to.name));
        let width = format!("{:.1}", THINNEST + share * (THICKEST - THINNEST));
        let cross = edge.is_deny.then(|| {
            let (x, _, y) = self.place(edge.to);
            view! {
                <circle class="stop" cx=format!("{:.0}", x - 9.0) cy=format!("{y:.0}") r="7" />
                <path class="stop-sign" d=format!("M{:.0} {:.0}l6 6m0-6l-6 6", x - 12.0, y - 3.0) />
            }
        });
        view! { <g>{tip} <path class=class d=path.to_owned() stroke-width=width /> {cross}</g> }.into_any()
    }

    /// `lines` is the path of all that touch it, which lights up with it.
    fn node(&self, at: usize, lines: String, href: Option<String>) -> AnyView {
        let (Node { column, name, detail, people: count, is_focus, .. }, (left, right, y)) =
            (&self.map.nodes[at], self.place(at));
        let figure = count.map(|count| thousands(count.unsigned_abs()));
        let room = right - left - 2.0 * PADDING - figure.as_ref().map_or(0.0, |it| (it.len() + 1) as f64 * LETTER);
        let notes = [Some(detail.clone()).filter(|it| !it.is_empty()), count.map(people)];
        let tip = Vec::from_iter([Some(name.clone())].into_iter().chain(notes).flatten()).join(" · ");
        let mut leading = self.map.edges.iter().filter(|edge| edge.to == at && !edge.is_deny).peekable();
        let is_held_back = leading.peek().is_some() && leading.all(|edge| edge.is_held_back);
        let [x, top, width] = [left, y - NODE_HEIGHT / 2.0, right - left].map(|it| format!("{it:.0}"));
        let shape = view! {
            {svg::title().child(tip)}
            <rect x=x y=top.clone() width=width height=NODE_HEIGHT rx="5" />
            <svg
                x=format!("{:.0}", left + PADDING)
                y=top
                width=format!("{:.0}", room + LETTER)
                height=NODE_HEIGHT
            >
                <text y="16">{shorten(name, if *is_focus { room / BOLD } else { room })}</text>
            </svg>
            {figure
                .map(|it| {
                    view! {
                        <text
                            class="figure"
                            x=format!("{:.0}", right - PADDING)
                            y=format!("{:.0}", y + 4.0)
                        >
                            {it}
                        </text>
                    }
                })}
        };
        let shape = match href {
            Some(href) => view! { <a href=href>{shape}</a> }.into_any(),
            None => view! { <g>{shape}</g> }.into_any(),
        };
        let class = format!(
            "node {}{}{}",
            noun(*column).rsplit(' ').next().unwrap_or_default(),
            if *is_focus { " focus" } else { "" },
            if is_held_back { " held-back" } else { "" }
        );
        view! {
            <g class=class>
                <path class="lit" d=lines />
                {shape}
            </g>
        }
        .into_any()
    }

    fn heading(&self, position: usize) -> AnyView {
        let column = self.layout.columns[position];
        let (shown, more) =
            (self.map.nodes.iter().filter(|it| it.column == column).count(), self.map.left_out[column as usize]);
        let part =
            if more > 0 { format!("{shown} of {}", thousands((shown + more) as u64)) } else { shown.to_string() };
        view! {
            <text class="column" x=format!("{:.0}", self.spans[position].0) y="13">
                {format!("{}s · {part}", noun(column))}
            </text>
        }
        .into_any()
    }
}

/// `link` gives the address that a node leads to.
pub fn draw(map: &AccessMap, link: fn(&Thing) -> String) -> AnyView {
    let layout = layout::arrange(map);
    let canvas = Canvas { map, spans: spans(&layout.columns), layout };
    let paths = Vec::from_iter(canvas.layout.routes.iter().map(|route| canvas.path(route)));
    let most = map.edges.iter().filter_map(|edge| edge.people).max();
    let mut edges = Vec::from_iter(map.edges.iter().zip(&paths));
    edges.sort_by_key(|(edge, _)| edge.is_deny);
    let lines = edges.iter().map(|(edge, path)| canvas.line(edge, path, most.unwrap_or(0).max(CROWD))).collect_view();
    // The keyboard goes down each column in turn.
    let mut order = Vec::from_iter(0..map.nodes.len());
    order.sort_by_key(|at| (canvas.layout.items[*at].0, canvas.layout.items[*at].1 as i64));
    let nodes = order.into_iter().map(|at| {
        let touching = edges.iter().filter(|(edge, _)| edge.from == at || edge.to == at);
        canvas.node(at, touching.map(|(_, path)| path.as_str()).collect(), map.nodes[at].thing.as_ref().map(link))
    });
    let key = |class: &'static str, text: &'static str, is_used: bool| {
        is_used.then(|| view! { <span class=class>{text}</span> })
    };
    let any = |test: fn(&Edge) -> bool| map.edges.iter().any(test);
    view! {
        <div class="map" tabindex="0" role="group" aria-label="Access map">
            <svg viewBox=format!(
                "-1 0 {} {:.0}",
                WIDTH + 2.0,
                canvas.layout.height + TOP,
            )>
                {(0..canvas.spans.len()).map(|position| canvas.heading(position)).collect_view()}
                <g aria-hidden="true">{lines}</g> {nodes.collect_view()}
            </svg>
        </div>
        <div class="map-key">
            {key("line", "The thicker the line, the more people", most.is_some())}
            {key("org", "Only inside an organisation", any(|edge| edge.is_in_org && !edge.is_deny))}
            {key("deny", "A deny", any(|edge| edge.is_deny))}
            {key("idle", "Held back", any(|edge| edge.is_held_back))}
            {key("idle", "Nobody", any(|edge| edge.people == Some(0) && !edge.is_deny))}
        </div>
    }
    .into_any()
}

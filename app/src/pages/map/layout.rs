//! Where the map's nodes go, so that lines are short and seldom cross.
//!
//! This is a layered drawing by barycentres: each item moves to the mean height of its neighbours, again and again. A line
//! that skips a column gets an item of its own there, so that it never runs behind a node.

use std::collections::HashMap;

use rolecall_server::explore::{AccessMap, Column};

pub const NODE_PITCH: f64 = 28.0;
const PASSAGE_PITCH: f64 = 12.0;
const ROUNDS: usize = 12;

pub struct Layout {
    /// Those that have a node.
    pub columns: Vec<Column>,
    /// The nodes, in their order, and then the passages. Each has its position in `columns`, and its middle's height.
    pub items: Vec<(usize, f64)>,
    /// For each edge, the items that it goes through, its ends included.
    pub routes: Vec<Vec<usize>>,
    pub height: f64,
}

pub fn arrange(map: &AccessMap) -> Layout {
    let columns = Vec::from_iter(Column::ALL.into_iter().filter(|it| map.nodes.iter().any(|node| node.column == *it)));
    let mut items = Vec::from_iter(map.nodes.iter().map(|node| (columns.partition_point(|it| *it < node.column), 0.0)));
    let (mut passages, mut routes) = (HashMap::new(), Vec::new());
    for edge in &map.edges {
        let mut route = vec![edge.from];
        for column in items[edge.from].0 + 1..items[edge.to].0 {
            route.push(*passages.entry((column, edge.to, edge.is_deny)).or_insert_with(|| {
                items.push((column, 0.0));
                items.len() - 1
            }));
        }
        route.push(edge.to);
        routes.push(route);
    }
    let mut neighbours = vec![Vec::new(); items.len()];
    for pair in routes.iter().flat_map(|route| route.windows(2)) {
        neighbours[pair[0]].push(pair[1]);
        neighbours[pair[1]].push(pair[0]);
    }

    let pitch = |item: usize| if item < map.nodes.len() { NODE_PITCH } else { PASSAGE_PITCH };
    let mut stacks = vec![Vec::new(); columns.len()];
    items.iter().enumerate().for_each(|(item, (column, _))| stacks[*column].push(item));
    let height = stacks.iter().map(|stack| stack.iter().copied().map(pitch).sum()).fold(0.0, f64::max);
    // Names that begin alike tend to belong together, so they are the order to start from.
    for stack in &mut stacks {
        stack.sort_by_cached_key(|item| map.nodes.get(*item).map(|node| node.name.to_lowercase()));
        for (position, item) in stack.iter().enumerate() {
            items[*item].1 = (position as f64 + 0.5) / stack.len() as f64 * height;
        }
    }
    let roles = columns.iter().position(|column| *column == Column::Roles).unwrap_or(0);
    let outwards = (0..roles).rev().chain(roles + 1..columns.len());
    for round in 0..ROUNDS {
        for column in outwards.clone().chain((round + 1 < ROUNDS).then_some(roles)) {
            // At first only the side that is in order counts.
            let counts = |other: &&usize| {
                round > 0 || column == roles || items[**other].0.abs_diff(roles) < column.abs_diff(roles)
            };
            let wish = |item: &usize| {
                // An item with many lines, such as "everyone", should not pull them all together.
                let pulls = neighbours[*item]
                    .iter()
                    .filter(counts)
                    .map(|it| (items[*it].1, 1.0 / neighbours[*it].len() as f64));
                let (sum, weight) = pulls.fold((0.0, 0.0), |(sum, all), (y, weight)| (sum + y * weight, all + weight));
                (*item, if weight > 0.0 { sum / weight } else { height })
            };
            let mut wishes = Vec::from_iter(stacks[column].iter().map(wish));
            wishes.sort_by(|a, b| a.1.total_cmp(&b.1));
            stacks[column] = wishes.iter().map(|(item, _)| *item).collect();
            let heights = spaced(&Vec::from_iter(wishes.iter().map(|(item, y)| (*y, pitch(*item)))), height);
            stacks[column].iter().zip(heights).for_each(|(item, y)| items[*item].1 = y);
        }
    }
    Layout { columns, items, routes, height }
}

/// Takes where each item would like its middle, and its pitch. Returns the nearest middles at which they keep their order,
/// do not overlap and stay within `height`: an isotonic regression, by pooling adjacent violators.
fn spaced(wishes: &[(f64, f64)], height: f64) -> Vec<f64> {
    let (mut packed, mut used, mut pools) = (Vec::new(), 0.0, Vec::<(f64, usize)>::new());
    for (wish, pitch) in wishes {
        packed.push(used + pitch / 2.0);
        let mut pool = (wish - used - pitch / 2.0, 1);
        while let Some(last) = pools.pop_if(|last| last.0 / last.1 as f64 > pool.0 / pool.1 as f64) {
            pool = (pool.0 + last.0, pool.1 + last.1);
        }
        pools.push(pool);
        used += pitch;
    }
    let shift = |(sum, size): (f64, usize)| std::iter::repeat_n((sum / size as f64).min(height - used).max(0.0), size);
    packed.into_iter().zip(pools.into_iter().flat_map(shift)).map(|(y, shift)| y + shift).collect()
}

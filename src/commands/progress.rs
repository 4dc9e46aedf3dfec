//! Progress bars, on standard error if that is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rolecall_server::{Gauge, Progress};

pub const BARS: Progress = Progress(Some(bar));

fn bar(what: &'static str, steps: u64) -> Gauge {
    let style = ProgressStyle::with_template("{msg} [{wide_bar}] {percent}%, {eta} left");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
    let bar = ProgressBar::new(steps).with_style(style).with_message(what).with_finish(ProgressFinish::AndClear);
    Box::new(move |done| bar.set_position(done))
}

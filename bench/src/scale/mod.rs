//! The preview and the console's pages, on installations with 10,000 rules.

mod pages;
mod previews;

use std::{path::Path, time::Instant};

use anyhow::Result;

use crate::{
    admin::{Admin, canteen_for},
    report::median,
    rolecall::Installation,
    seed,
};

const SAMPLES: usize = 5;

/// The median, in milliseconds, and the last result.
async fn time<T>(work: impl AsyncFn() -> Result<T>) -> Result<(f64, T)> {
    let mut samples = Vec::new();
    loop {
        let start = Instant::now();
        let result = work().await?;
        samples.push(start.elapsed().as_secs_f64() * 1000.0);
        if samples.len() == SAMPLES {
            return Ok((median(samples), result));
        }
    }
}

pub async fn run(folder: &Path, postgres: &[String], only_pages: bool) -> Result<()> {
    let large = Installation::at(&folder.join("large"), postgres.get(1))?;
    seed::sign_everyone_in(&large, 100_000).await?;
    if !only_pages {
        let small = Installation::at(&folder.join("small"), postgres.first())?;
        seed::sign_everyone_in(&small, 10_000).await?;
        previews::measure(&small, &large).await?;
    }
    let admin = Admin::of(&large).await?;
    seed::lengthen_log(&admin, 1_000_000).await?;
    pages::measure(&admin).await
}

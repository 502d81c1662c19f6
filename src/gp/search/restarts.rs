//! Searches from several starts, and which of their ends are worth following.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::domain::{Code, Error, Progress, Result};
use crate::numerics::optimize::Minimum;

const MOST_CANDIDATES: usize = 4;

/// Runs the restarts side by side.
pub fn restarted(
    restarts: usize,
    progress: Progress,
    run: impl Fn(usize) -> Result<Minimum> + Sync,
) -> Vec<Result<Minimum>> {
    let done = AtomicUsize::new(0);
    let counted = |restart: usize| {
        let found = run(restart);
        let done = done.fetch_add(1, Ordering::Relaxed) + 1;
        progress.report(done as f64 / restarts as f64, &format!("restart {done} of {restarts}"));
        found
    };
    (0..restarts).into_par_iter().with_max_len(1).map(counted).collect()
}

/// The distinct minima within `slack` of the best, best first. A numerical failure counts only if there is nothing else.
pub fn contenders(found: Vec<Result<Minimum>>, slack: f64) -> Result<Vec<Minimum>> {
    let (mut minima, mut failure) = (Vec::new(), Error::internal("no search was run"));
    for found in found {
        match found {
            Ok(minimum) => minima.push(minimum),
            Err(error) if error.code == Code::NumericalFailure => failure = error,
            Err(error) => return Err(error),
        }
    }
    minima.sort_by(|a, b| a.at.cost.total_cmp(&b.at.cost));
    let limit = minima.first().ok_or(failure)?.at.cost + slack;
    let mut kept: Vec<Minimum> = Vec::new();
    for minimum in minima.into_iter().filter(|minimum| minimum.at.cost <= limit) {
        // Two points within a standard error or two are the same optimum.
        let same = |other: &Minimum| {
            let apart = &minimum.point - &other.point;
            apart.dot(&other.at.curvature.dot(&apart)) < 4.0
        };
        if kept.len() < MOST_CANDIDATES && !kept.iter().any(same) {
            kept.push(minimum);
        }
    }
    Ok(kept)
}

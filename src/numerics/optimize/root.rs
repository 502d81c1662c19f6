//! Roots in one variable, by Brent's method.

use argmin::core::{CostFunction, Executor};
use argmin::solver::brent::BrentRoot;

use super::from_argmin;
use crate::domain::{Error, Result};

struct OfLog<F>(F);

impl<F: Fn(f64) -> Result<f64>> CostFunction for OfLog<F> {
    type Param = f64;
    type Output = f64;

    fn cost(&self, log: &f64) -> Result<f64, argmin::core::Error> {
        Ok(self.0(log.exp())?)
    }
}

/// Where a rising function of a positive number crosses zero, to ten digits. If it does not, the nearer end.
pub fn positive_root(function: impl Fn(f64) -> Result<f64>, low: f64, high: f64) -> Result<f64> {
    let (function, [low, high]) = (OfLog(function), [low, high].map(f64::ln));
    for (end, outward) in [(low, -1.0), (high, 1.0)] {
        if outward * function.cost(&end).map_err(from_argmin)? <= 0.0 {
            return Ok(end.exp());
        }
    }
    let executor = Executor::new(function, BrentRoot::new(low, high, 1e-11)).ctrlc(false);
    let state = executor.configure(|state| state.max_iters(2000)).run().map_err(from_argmin)?.state;
    state.param.map(f64::exp).ok_or_else(|| Error::internal("the search for a root gave none"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_root_of_a_slope_or_a_step_is_found_and_one_outside_gives_the_nearer_end() {
        for (root, expected) in [(3e-7, 3e-7), (42.0, 42.0), (1e-20, 1e-9), (1e20, 1e9)] {
            for steepness in [0.1, 1.0, 1e6] {
                let found = positive_root(|x| Ok((steepness * (x / root).ln()).tanh()), 1e-9, 1e9).unwrap();
                assert!((found / expected - 1.0).abs() < 1e-10, "{found} for {root}");
            }
        }
    }
}

//! Power and phase locking by frequency and time, over trials.

use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::Array2;
use num_complex::Complex64;
use rayon::prelude::*;

use super::signal::Signal;
use super::wavelets::{Bank, WorkingValues};
use crate::domain::{Error, Progress, Result, spans};
use crate::numerics::vectors::vectorized;

/// Of one position, as (frequency, point of the grid). z is a trial's wavelet transform.
pub struct Maps {
    /// The mean of |z|².
    pub power: Array2<f64>,
    /// The mean of |z − z̄|², where z̄ is the transform of the average over trials.
    pub induced_power: Array2<f64>,
    /// |mean of z / |z||.
    pub phase_locking: Array2<f64>,
}

/// Over trials, at each point of the grid.
#[derive(Clone)]
struct Sums {
    powers: Vec<f64>,
    values: Vec<Complex64>,
    phasors: Vec<Complex64>,
}

impl Sums {
    fn add(&mut self, transform: &[Complex64]) {
        let points = transform.len();
        let (powers, values, phasors) =
            (&mut self.powers[..points], &mut self.values[..points], &mut self.phasors[..points]);
        vectorized(
            #[inline(always)]
            || {
                for (((z, sum_of_powers), sum), sum_of_phasors) in transform.iter().zip(powers).zip(values).zip(phasors)
                {
                    let power = z.norm_sqr();
                    *sum_of_powers += power;
                    *sum += z;
                    // A flat trace has no phase, and adds nothing.
                    *sum_of_phasors += z * (power + f64::MIN_POSITIVE).sqrt().recip();
                }
            },
        );
    }
}

/// A thread that waits for one position's wavelets may begin another position, so their number is held down.
fn positions_at_once() -> usize {
    2 * rayon::current_num_threads()
}

impl Maps {
    pub fn memory_bytes(bank: &Bank) -> u64 {
        let WorkingValues { shared, of_position } = bank.working_values();
        8 * (shared + positions_at_once() * (of_position + 12 * bank.wavelets.len() * bank.grid.count)) as u64
    }

    /// Gives `take` the maps of each position, in any order.
    pub fn of_each(
        signal: &Signal,
        bank: &Bank,
        progress: Progress,
        take: impl Fn(usize, Self) -> Result<()> + Sync,
    ) -> Result<()> {
        let ([trials, positions, _], points) = (signal.traces.shape(), bank.grid.count);
        let (planned, done) = (bank.planned(), AtomicUsize::new(0));
        let zeros = vec![Complex64::ZERO; points];
        let none = Sums { powers: vec![0.0; points], values: zeros.clone(), phasors: zeros };
        let of_position = |position: usize| {
            let mut sums = vec![none.clone(); bank.wavelets.len()];
            planned.each(signal, position, &mut sums, |sums, _, transform| sums.add(transform))?;
            let (shape, count) = ((sums.len(), points), trials as f64);
            let power = Array2::from_shape_fn(shape, |(row, point)| sums[row].powers[point] / count);
            if !power.sum().is_finite() {
                return Err(Error::overflowed("the power"));
            }
            let induced = |(row, point): (usize, usize)| {
                (power[[row, point]] - (sums[row].values[point] / count).norm_sqr()).max(0.0)
            };
            let locking = |(row, point): (usize, usize)| (sums[row].phasors[point].norm_sqr().sqrt() / count).min(1.0);
            let (induced_power, phase_locking) =
                (Array2::from_shape_fn(shape, induced), Array2::from_shape_fn(shape, locking));
            progress.report(done.fetch_add(1, Ordering::Relaxed) as f64 / positions as f64, "wavelets");
            take(position, Self { power, induced_power, phase_locking })
        };
        spans(positions, positions_at_once()).try_for_each(|some| some.into_par_iter().try_for_each(of_position))
    }
}

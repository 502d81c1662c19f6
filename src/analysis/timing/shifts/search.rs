//! One trial's least-squares problem: a search over the knots, and then Gauss-Newton steps between them.
//!
//! With y the whitened trial and Tₖ(τ) the template of component k at the shift τ, the misfit is |y − Σₖ aₖ Tₖ(τₖ)|².

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::bank::{Bank, Blend};
use crate::domain::Result;
use crate::numerics::linalg::Cholesky;

const MAX_SWEEPS: usize = 10;
const MAX_STEPS: usize = 50;
const MAX_HALVINGS: usize = 8;
/// A gain in χ² too small to pursue.
const SETTLED: f64 = 1e-4;

pub struct Trial<'a> {
    pub bank: &'a Bank,
    /// Of the whitened trial, less what lies in no component, with each row of the bank.
    pub products: ArrayView1<'a, f64>,
    /// Its squared length.
    pub energy: f64,
    pub amplitudes: bool,
}

pub struct Solution {
    /// Each component's shift in knots, and then each one's amplitude.
    pub values: Array1<f64>,
    /// The standard errors of those that were estimated.
    pub errors: Array1<f64>,
    pub misfit: f64,
}

/// A template T against what it is to explain, r.
#[derive(Clone, Copy)]
struct Overlap {
    /// T·r.
    product: f64,
    /// T·T.
    energy: f64,
}

/// A component on a knot.
#[derive(Clone, Copy, PartialEq)]
struct Placed {
    shift: isize,
    amplitude: f64,
}

/// The misfit near some values, with J the derivatives of the model by them and r what it leaves of the trial.
struct Linearised {
    /// JᵀJ, the Fisher information. Only its lower triangle is filled.
    information: Array2<f64>,
    /// Jᵀr, minus half the gradient of the misfit.
    pull: Array1<f64>,
}

impl Trial<'_> {
    /// The best values, and the covariance of the shifts' errors.
    pub fn solve(&self) -> Result<(Solution, Array2<f64>)> {
        let mut values = self.best_knots();
        let mut misfit = self.misfit(&values);
        for _ in 0..MAX_STEPS {
            let step = self.step_from(&values)?;
            let attempt = |halvings: usize| {
                let moved = self.moved(&values, &step, halvings);
                (self.misfit(&moved), moved)
            };
            let Some((lower, moved)) = (0..MAX_HALVINGS).map(attempt).find(|(lower, _)| *lower < misfit) else { break };
            let gain = misfit - lower;
            (misfit, values) = (lower, moved);
            if gain < SETTLED {
                break;
            }
        }
        let covariance = Cholesky::new(self.linearised(&values).information.view())?.inverse();
        let of_shifts = covariance.slice(s![..self.bank.components, ..self.bank.components]).to_owned();
        Ok((Solution { values, errors: covariance.diag().sqrt(), misfit }, of_shifts))
    }

    /// The least and the greatest that one of the values may be.
    fn limits(&self, index: usize) -> [f64; 2] {
        if index < self.bank.components { [-self.bank.bound, self.bank.bound] } else { [0.0, f64::INFINITY] }
    }

    /// The Gauss-Newton step (JᵀJ)⁻¹ Jᵀr. A value that is pulled against its limit stays there.
    fn step_from(&self, values: &Array1<f64>) -> Result<Array1<f64>> {
        let Linearised { mut information, mut pull } = self.linearised(values);
        for index in 0..pull.len() {
            let [least, greatest] = self.limits(index);
            let limit_ahead = if pull[index] > 0.0 { greatest } else { least };
            if values[index] == limit_ahead {
                information.row_mut(index).fill(0.0);
                information.column_mut(index).fill(0.0);
                (information[[index, index]], pull[index]) = (1.0, 0.0);
            }
        }
        Ok(Cholesky::new(information.view())?.solve(pull.view().insert_axis(Axis(1))).remove_axis(Axis(1)))
    }

    /// The values after a step that is halved so many times, within their limits.
    fn moved(&self, values: &Array1<f64>, step: &Array1<f64>, halvings: usize) -> Array1<f64> {
        let mut moved = values.clone();
        for (index, step) in step.iter().enumerate() {
            let [least, greatest] = self.limits(index);
            moved[index] = (values[index] + step / f64::from(1 << halvings)).clamp(least, greatest);
        }
        moved
    }

    /// The best a for one template, T·r / T·T but not below zero; or 1 if amplitudes are not estimated.
    fn amplitude(&self, Overlap { product, energy }: Overlap) -> f64 {
        if self.amplitudes && energy > 0.0 { product.max(0.0) / energy } else { 1.0 }
    }

    /// What that takes off the misfit: |r|² − |r − aT|² = a (2 T·r − a T·T).
    fn gain(&self, overlap: Overlap) -> f64 {
        let amplitude = self.amplitude(overlap);
        amplitude * (2.0 * overlap.product - amplitude * overlap.energy)
    }

    /// The knot with the greatest gain. Of equals it is no shift, or else the earliest.
    fn best_shift(&self, overlap_at: impl Fn(isize) -> Overlap) -> isize {
        let reach = self.bank.bound as isize;
        let (mut best, mut best_gain) = (0, self.gain(overlap_at(0)));
        for shift in -reach..=reach {
            let gain = self.gain(overlap_at(shift));
            if gain > best_gain {
                (best, best_gain) = (shift, gain);
            }
        }
        best
    }

    /// Starts from the best shift of all components together, and moves one at a time to its best knot.
    fn best_knots(&self) -> Array1<f64> {
        let (bank, count) = (self.bank, self.bank.components);
        let row = |component: usize, shift: isize| bank.unshifted(component).wrapping_add_signed(shift);
        let common = self.best_shift(|shift| {
            let rows = || (0..count).map(|component| row(component, shift));
            Overlap {
                product: rows().map(|a| self.products[a]).sum(),
                energy: rows().flat_map(|a| rows().map(move |b| bank.gram[[a, b]])).sum(),
            }
        });
        let mut placed = vec![Placed { shift: common, amplitude: 1.0 }; count];
        // The product of each row of the bank with what the placed components leave of the trial.
        let mut left = self.products.to_owned();
        (0..count).for_each(|component| left -= &bank.gram.row(row(component, common)));
        for _ in 0..MAX_SWEEPS {
            let mut has_moved = false;
            for (component, old) in placed.iter_mut().enumerate() {
                let with_old = bank.gram.row(row(component, old.shift));
                // Against what the other components leave.
                let overlap_at = |shift: isize| {
                    let row = row(component, shift);
                    Overlap { product: left[row] + old.amplitude * with_old[row], energy: bank.gram[[row, row]] }
                };
                let shift = self.best_shift(overlap_at);
                let new = Placed { shift, amplitude: self.amplitude(overlap_at(shift)) };
                if new != *old {
                    left.scaled_add(old.amplitude, &with_old);
                    left.scaled_add(-new.amplitude, &bank.gram.row(row(component, shift)));
                }
                has_moved |= shift != old.shift;
                *old = new;
            }
            if !has_moved {
                break;
            }
        }
        placed.iter().map(|own| own.shift as f64).chain(placed.iter().map(|own| own.amplitude)).collect()
    }

    /// pₖ = aₖ Tₖ(τₖ).
    fn components(&self, values: &Array1<f64>) -> Vec<Blend> {
        let count = self.bank.components;
        (0..count)
            .map(|component| self.bank.at(component, values[component]).scaled(values[count + component]))
            .collect()
    }

    /// The squared length of what the components leave of the trial: y·y + Σₖ (pₖ·pₖ + 2 (Σⱼ pₖ·pⱼ − pₖ·y)), for j < k.
    fn misfit(&self, values: &Array1<f64>) -> f64 {
        let parts = self.components(values);
        let added = |(index, part): (usize, &Blend)| {
            let with_earlier: f64 = parts[..index].iter().map(|earlier| self.bank.product(part, earlier)).sum();
            self.bank.product(part, part) + 2.0 * (with_earlier - part.of(|row| self.products[row]))
        };
        self.energy + parts.iter().enumerate().map(added).sum::<f64>()
    }

    fn linearised(&self, values: &Array1<f64>) -> Linearised {
        let (bank, count, parts) = (self.bank, self.bank.components, self.components(values));
        let by_shift =
            (0..count).map(|component| bank.slope_at(component, values[component]).scaled(values[count + component]));
        let by_amplitude =
            (0..count).filter(|_| self.amplitudes).map(|component| bank.at(component, values[component]));
        let slopes: Vec<Blend> = by_shift.chain(by_amplitude).collect();
        let pull = |slope: &Blend| {
            slope.of(|row| self.products[row]) - parts.iter().map(|part| bank.product(slope, part)).sum::<f64>()
        };
        let mut information = Array2::zeros((slopes.len(), slopes.len()));
        for (row, a) in slopes.iter().enumerate() {
            for (column, b) in slopes[..=row].iter().enumerate() {
                information[[row, column]] = bank.product(a, b);
            }
            // A component that is absent from a trial has no time. Its error is then the whole range, not infinity.
            information[[row, row]] += if row < count { bank.bound.max(1.0).powi(-2) } else { 1e-6 };
        }
        Linearised { information, pull: slopes.iter().map(pull).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::super::bank::knots_for;
    use super::*;
    use crate::numerics::linalg::gram;
    use crate::numerics::testing::{assert_close, assert_gradient};

    /// Two pulses that overlap.
    fn pulse(component: usize, shift: f64) -> Array1<f64> {
        Array1::range(0.0, 80.0, 1.0)
            .mapv(|time: f64| 5.0 * (-0.5 * ((time - [30.0, 44.0][component] - shift) / 4.0).powi(2)).exp())
    }

    fn bank() -> Bank {
        let knots = knots_for(5.5);
        let white = Array2::from_shape_fn((2 * knots, 80), |(row, time)| {
            pulse(row / knots, (row % knots) as f64 - (knots / 2) as f64)[time]
        });
        Bank { gram: gram(white.view()), white, components: 2, knots, stride: 1, bound: 5.5 }
    }

    fn solved(data: &Array1<f64>, amplitudes: bool) -> Solution {
        let bank = bank();
        Trial { bank: &bank, products: bank.white.dot(data).view(), energy: data.dot(data), amplitudes }
            .solve()
            .unwrap()
            .0
    }

    #[test]
    fn shifts_between_knots_are_found_and_those_past_the_bound_end_on_it() {
        assert_close(
            &solved(&(pulse(0, -3.3) + pulse(1, 0.45)), false).values,
            &ndarray::array![-3.3, 0.45, 1.0, 1.0],
            0.003,
        );
        assert_eq!(solved(&(pulse(0, -7.0) + pulse(1, 8.0)), false).values.to_vec()[..2], [-5.5, 5.5]);
    }

    #[test]
    fn with_amplitudes_a_weak_component_does_not_make_its_neighbour_late() {
        let data = 0.4 * pulse(0, 0.0) + pulse(1, 0.0);
        assert!(solved(&data, false).values[1] > 0.25);
        assert_close(&solved(&data, true).values, &ndarray::array![0.0, 0.0, 0.4, 1.0], 0.005);
        assert!(solved(&-pulse(0, 0.0), true).errors.iter().all(|error| error.is_finite()));
    }

    #[test]
    fn the_pull_is_the_gradient_of_the_misfit() {
        let (bank, data) = (bank(), pulse(0, 1.0) + pulse(1, -2.0));
        let products = bank.white.dot(&data);
        let trial = Trial { bank: &bank, products: products.view(), energy: data.dot(&data), amplitudes: true };
        let point = ndarray::array![-1.3, 2.6, 0.8, 1.4];
        let gradient = -2.0 * trial.linearised(&point).pull;
        assert_gradient(|point| trial.misfit(&Array1::from(point.to_vec())), &point.to_vec(), &gradient.to_vec(), 1e-6);
    }
}

//! The most probable weights of one band's mixture, C = Σ wₖ Qₖ.
//!
//! With P = C⁻¹ and S the scatter of m vectors, the log likelihood is −½ (m log det 2πC + tr PS). Its slope by log wₖ is
//! ½ (foundₖ − expectedₖ), where foundₖ = wₖ tr(Qₖ PSP) is the square that the data give the term, and
//! expectedₖ = m wₖ tr(Qₖ P) is the one that the model expects. A step multiplies each weight by their ratio, as in
//! MacKay's update. It keeps the weights positive, and needs no derivative of a shape.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use super::dictionary::{Dictionary, Group, Part};
use super::scatter::Scatter;
use crate::domain::{NuisanceKind, Reference, Result};
use crate::numerics::linalg::{Cholesky, dot, gram, product_into};

/// ν. A weight over its group's harmonic mean, r, has the log prior −½ ν (log r + 1 / r − 1), as if ν more numbers had
/// shown that depth to be typical. So a depth that is quiet in a few trials is not taken to be silent.
const POOLING: f64 = 0.5;
/// A band of few numbers often fits best with no noise at all, and would then be inverted without restraint. So the
/// noise counts as found this many times more: its log prior is half of this, times the mean of its log weights.
const NOISE_PRIOR: f64 = 0.5;
/// Below this share of all the weights, rounding would decide the result in place of the noise.
const NOISE_FLOOR: f64 = 1e-10;
const LEAST_SHARE: f64 = 1e-14;
/// What each contact sees alone starts at this share of the variance.
const FIRST_LOCAL_SHARE: f64 = 0.003;
/// The ratios are raised to this power, since terms that overlap hold each other back.
const EAGERNESS: f64 = 1.3;
const LARGEST_RATIO: f64 = 1e3;
const MOMENTUM: f64 = 0.8;
/// Of `Band::tolerance`.
const TOLERANCE: f64 = 0.03;
const FEW_VECTORS: f64 = 700.0;
const LARGE_TOLERANCE: f64 = 1.5e-3;
const LARGE_CHANNELS: f64 = 300.0;

/// Weights, with what any likelihood needs of their covariance.
#[derive(Clone)]
pub struct Inverted {
    pub weights: Array1<f64>,
    /// P. Under a free reference it is that of the contrasts, P − P1 1ᵀP / 1ᵀP1.
    pub precision: Array2<f64>,
    /// log det C. That of the contrasts is greater by log (1ᵀP1 / channels).
    log_determinant: f64,
}

impl Inverted {
    fn new(weights: Array1<f64>, covariance: Array2<f64>, reference: Reference) -> Result<Self> {
        let factor = Cholesky::of_symmetric(covariance)?;
        let (mut precision, mut log_determinant) = (factor.inverse(), factor.log_determinant());
        if reference == Reference::Free {
            let with_shared = factor.solve(Array2::ones((precision.nrows(), 1)).view()).remove_axis(Axis(1));
            let of_shared = with_shared.sum();
            log_determinant += (of_shared / precision.nrows() as f64).ln();
            for (mut row, own) in precision.outer_iter_mut().zip(&with_shared) {
                row.scaled_add(-own / of_shared, &with_shared);
            }
        }
        Ok(Self { weights, precision, log_determinant })
    }

    pub fn each<'a>(
        dictionary: &'a Dictionary,
        weights: &'a [Array1<f64>],
    ) -> impl IndexedParallelIterator<Item = Result<Self>> {
        let invert =
            |(covariance, weights): (_, &Array1<f64>)| Self::new(weights.clone(), covariance, dictionary.reference);
        dictionary.covariances(weights).zip(weights).with_max_len(1).map(invert)
    }
}

/// A mixture, and how it meets a band's data.
pub struct Mixture {
    pub inverted: Inverted,
    /// R P, where Rᵀ R = S.
    projected: Array2<f64>,
    pub log_likelihood: f64,
    pub log_prior: f64,
    pub steps: u64,
    pub converged: bool,
}

/// Of each term or channel.
pub struct Squares {
    pub found: Array1<f64>,
    pub expected: Array1<f64>,
}

#[derive(Clone, Copy)]
pub struct Band<'a> {
    pub dictionary: &'a Dictionary,
    pub scatter: &'a Scatter,
}

/// Equal shares for the currents and for what is far away, and little for the rest.
pub fn first_weights(dictionary: &Dictionary) -> Array1<f64> {
    let is_local = |group: &Group| {
        matches!(group.part, Part::Noise | Part::Nuisance(NuisanceKind::Sideways | NuisanceKind::NearbyCells))
    };
    let share = 1.0 / dictionary.groups.iter().filter(|group| !is_local(group)).count() as f64;
    let of_group = |group: &Group| vec![if is_local(group) { FIRST_LOCAL_SHARE } else { share }; group.terms.len()];
    dictionary.groups.iter().flat_map(of_group).collect()
}

/// A group's weights over their harmonic mean.
fn relative(weights: &Array1<f64>, group: &Group) -> Array1<f64> {
    let own = weights.slice(s![group.terms.clone()]);
    &own * (own.recip().sum() / own.len() as f64)
}

impl Band<'_> {
    fn evaluate(&self, inverted: Inverted) -> Mixture {
        let Scatter { root, count, log_levels } = self.scatter;
        let mut projected = Array2::zeros(root.dim());
        product_into(projected.view_mut(), root.view(), inverted.precision.view());
        let constant = self.dictionary.dimensions() * (count * TAU.ln() + log_levels);
        // tr PS = Σ (R P) ∘ R.
        let log_likelihood = -0.5 * (count * inverted.log_determinant + dot(&projected, root) + constant);
        let log_prior = self.log_prior(&inverted.weights);
        Mixture { inverted, projected, log_likelihood, log_prior, steps: 0, converged: false }
    }

    fn log_prior(&self, weights: &Array1<f64>) -> f64 {
        // The sum of 1 / r − 1 over a group is zero.
        let pooling: f64 = self.dictionary.groups.iter().map(|group| relative(weights, group).ln().sum()).sum();
        let noise = weights.slice(s![self.dictionary.noise().terms.clone()]).ln();
        0.5 * (NOISE_PRIOR * noise.sum() / noise.len() as f64 - POOLING * pooling)
    }

    /// Of each term, with what the noise's prior adds, from tr(Qₖ PSP) and tr(Qₖ P).
    fn squares(&self, weights: &Array1<f64>, [with_data, with_model]: &[Array1<f64>; 2]) -> Squares {
        let positive = |squares: Array1<f64>| squares.mapv(|square| square.max(f64::MIN_POSITIVE));
        let mut found = positive(with_data * weights);
        let noise = &self.dictionary.noise().terms;
        found.slice_mut(s![noise.clone()]).mapv_inplace(|square| square + NOISE_PRIOR / noise.len() as f64);
        Squares { found, expected: positive(with_model * weights * self.scatter.count) }
    }

    /// Of each channel's noise, for these shares of it.
    pub fn noise_squares(&self, at: &Mixture, shares: &Array1<f64>) -> Squares {
        let noise = self.dictionary.noise();
        let variances = shares * (at.inverted.weights[noise.terms.start] / noise.size);
        let found = at.projected.pow2().sum_axis(Axis(0)) * &variances;
        Squares { found, expected: &at.inverted.precision.diag() * &variances * self.scatter.count }
    }

    /// The change of each log weight that the squares ask for. A group moves as a whole, and then its terms move about
    /// it, where the prior has its say.
    fn pull(&self, weights: &Array1<f64>, squares: &Squares) -> Array1<f64> {
        let mut pull = Array1::zeros(weights.len());
        let limited = |ratio: f64| ratio.clamp(LARGEST_RATIO.recip(), LARGEST_RATIO);
        for group in &self.dictionary.groups {
            let [found, expected] = [&squares.found, &squares.expected].map(|all| all.slice(s![group.terms.clone()]));
            let together = limited(found.sum() / expected.sum());
            let apart = (&found / together + POOLING / relative(weights, group)) / (&expected + POOLING);
            let apart = if group.terms.len() == 1 { Array1::ones(1) } else { apart.mapv(limited) };
            pull.slice_mut(s![group.terms.clone()]).assign(&((apart * together).ln() * EAGERNESS));
        }
        pull
    }

    /// Weights after this change of their logarithms, none so small that rounding would decide.
    fn moved(&self, weights: &Array1<f64>, change: &Array1<f64>) -> Array1<f64> {
        let mut weights = weights * change.exp();
        // The levels make the data's variance about 1, unless they are all zero.
        let total = weights.sum().max(NOISE_FLOOR);
        let mut noise = weights.slice_mut(s![self.dictionary.noise().terms.clone()]);
        noise.mapv_inplace(|weight| weight.max(NOISE_FLOOR * total));
        weights.mapv(|weight| weight.max(LEAST_SHARE * total))
    }

    /// The gain in log posterior below which a step is the last. It is larger where there are few vectors, whose
    /// chance features later steps would fit, and on a large probe, where a step costs the cube of its channels.
    fn tolerance(&self) -> f64 {
        let (count, dimensions) = (self.scatter.count, self.dictionary.dimensions());
        let for_each_value = LARGE_TOLERANCE * (dimensions / LARGE_CHANNELS).min(1.0).powi(3);
        TOLERANCE * (1.0 + FEW_VECTORS / count) + for_each_value * count * dimensions
    }
}

/// tr(Qₖ PSP) and tr(Qₖ P) of each mixture.
fn traces(dictionary: &Dictionary, mixtures: &[&Mixture]) -> Vec<[Array1<f64>; 2]> {
    let gather =
        |at: &&Mixture| [&gram(at.projected.t()), &at.inverted.precision].map(|matrix| dictionary.gather(matrix));
    let gathered: Vec<_> = mixtures.par_iter().with_max_len(1).map(gather).collect();
    dictionary.traces(gathered.as_flattened()).as_chunks().0.to_vec()
}

/// One band's search.
struct Climb<'a> {
    band: Band<'a>,
    at: Mixture,
    /// Of the log weights, in the last step that was kept.
    last_change: Option<Array1<f64>>,
}

impl Climb<'_> {
    fn next_change(&self, traces: &[Array1<f64>; 2]) -> Array1<f64> {
        let weights = &self.at.inverted.weights;
        let mut change = self.band.pull(weights, &self.band.squares(weights, traces));
        // A weight that is pulled the same way again keeps some of its speed, so one that is not needed dies fast.
        for (change, last) in change.iter_mut().zip(self.last_change.iter().flatten()) {
            *change += if *change * last > 0.0 { MOMENTUM * last } else { 0.0 };
        }
        change
    }

    /// A step that loses with momentum is tried again without.
    fn step(&mut self, change: Array1<f64>, to: Inverted) {
        let (next, steps) = (self.band.evaluate(to), self.at.steps + 1);
        let gain = next.log_posterior() - self.at.log_posterior();
        if gain < 0.0 && self.last_change.is_some() {
            (self.at.steps, self.last_change) = (steps, None);
        } else {
            self.at = Mixture { steps, converged: gain.abs() < self.band.tolerance(), ..next };
            self.last_change = Some(change);
        }
    }
}

/// The mixture of each band. They are independent, but take their steps together, so that a step reads the terms once.
pub fn fit(
    dictionary: &Dictionary,
    scatters: &[Scatter],
    starts: Vec<Inverted>,
    most_steps: u64,
) -> Result<Vec<Mixture>> {
    let begin = |(scatter, start)| {
        let band = Band { dictionary, scatter };
        Climb { band, at: band.evaluate(start), last_change: None }
    };
    let mut climbs: Vec<Climb> = scatters.par_iter().zip(starts).with_max_len(1).map(begin).collect();
    for _ in 0..most_steps {
        let going: Vec<&mut Climb> = climbs.iter_mut().filter(|climb| !climb.at.converged).collect();
        if going.is_empty() {
            break;
        }
        let traces = traces(dictionary, &Vec::from_iter(going.iter().map(|climb| &climb.at)));
        let (mut changes, mut weights) = (Vec::new(), Vec::new());
        for (climb, traces) in going.iter().zip(&traces) {
            let change = climb.next_change(traces);
            weights.push(climb.band.moved(&climb.at.inverted.weights, &change));
            changes.push(change);
        }
        let steps = Inverted::each(dictionary, &weights).zip(going).zip(changes);
        steps.try_for_each(|((to, climb), change)| to.map(|to| climb.step(change, to)))?;
    }
    Ok(climbs.into_iter().map(|climb| climb.at).collect())
}

impl Mixture {
    pub fn log_posterior(&self) -> f64 {
        self.log_likelihood + self.log_prior
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::ModelSpec;
    use crate::gp::fit::spectral::ladder::Ladder;
    use crate::gp::tests::{Example, mixture, staggered};
    use crate::numerics::random::{normal, seeded};
    use crate::numerics::testing::assert_gradient;

    #[test]
    fn found_less_expected_is_the_slope_of_the_log_posterior_and_steps_climb_it() {
        let Example { layout, model, lfp, .. } = Example::new(mixture(), staggered(14), [1, 30], 1);
        let (forward, shares) = (model.forward(), Array1::linspace(0.5, 2.0, 14));
        let ladder = Ladder::new(&ModelSpec::default(), &layout, forward).unwrap();
        let scatter = &Scatter::of_rows(lfp.index_axis(Axis(0), 0).t().to_owned() / lfp.std(0.0));
        for (reference, by_channel) in [(Reference::Absolute, false), (Reference::Free, false), (Reference::Free, true)]
        {
            let with = |shares| Dictionary::new(&ladder, &layout, forward, reference, shares).unwrap();
            let dictionary = &with(by_channel.then_some(&shares));
            let band = Band { dictionary, scatter };
            let weights = first_weights(dictionary) * normal(dictionary.terms(), &mut seeded(1, 0)).exp();
            let invert = |weights| Inverted::each(dictionary, &[weights]).collect::<Result<Vec<_>>>().unwrap();
            let at = band.evaluate(invert(weights.clone()).remove(0));
            let squares = || band.squares(&weights, &traces(dictionary, &[&at])[0]);
            let Squares { found, expected } = squares();
            let pull: Array1<f64> =
                dictionary.groups.iter().flat_map(|group| relative(&weights, group).recip() - 1.0).collect();
            let slope = 0.5 * (found - expected + POOLING * pull);
            let value = |logs: &[f64]| band.evaluate(invert(ndarray::aview1(logs).exp()).remove(0)).log_posterior();
            assert_gradient(value, &weights.ln().to_vec(), &slope.to_vec(), 1e-4);
            if by_channel {
                let Squares { found, expected } = band.noise_squares(&at, &shares);
                let all = squares();
                assert!((found.sum() + NOISE_PRIOR - all.found[dictionary.terms() - 1]).abs() < 1e-6);
                assert!((expected.sum() - all.expected[dictionary.terms() - 1]).abs() < 1e-6);
            }
            let after = |steps| {
                fit(dictionary, std::slice::from_ref(scatter), invert(weights.clone()), steps).unwrap().remove(0)
            };
            assert!([0, 1, 2, 32].map(|steps| after(steps).log_posterior()).is_sorted_by(|a, b| a < b));
        }
    }
}

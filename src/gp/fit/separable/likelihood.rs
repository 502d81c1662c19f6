//! The log likelihood under Ks ⊗ Kt + diag(noise) ⊗ I, with its gradient and expected Fisher information.
//!
//! In the basis of spatial modes (values λ) and temporal modes (values μ) the covariance is diagonal, D = λμ + 1.
//! With Z the data in that basis and α = Z / D, a parameter whose derivative of the covariance is S has the slope
//! ½ αᵀSα − ½ tr(S/D), and two parameters have the information ½ tr(S/D S′/D), each summed over the stretches.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};
use rayon::prelude::*;

use super::segments::Group;
use super::sums::{Sums, TimeModes, Wanted, sums};
use crate::domain::{Reference, Result};
use crate::gp::parts::modes::SpaceModes;
use crate::numerics::linalg::{dot, eigh, gram, mirror, product, rotated};
use crate::numerics::log_product;
use crate::numerics::optimize::Evaluation;
use crate::numerics::toeplitz::Half;

/// The covariance's factors, and their derivatives by the parameters in the order spatial, temporal, noise.
pub struct Factors {
    pub spatial: Array2<f64>,
    pub spatial_slopes: Vec<Array2<f64>>,
    /// The first row of Kt, as long as the longest stretch.
    pub lags: Vec<f64>,
    pub lag_slopes: Vec<Vec<f64>>,
    pub noise: Array1<f64>,
    /// How many log noise variances are parameters: none, one for all, or one for each channel.
    pub noise_parameters: usize,
    pub reference: Reference,
}

/// Minus the log likelihood, with its gradient and expected curvature.
pub fn evaluate(factors: &Factors, groups: &[Group]) -> Result<Evaluation> {
    let of_group = |group: &Group| {
        let of = |half: Half| TimeModes::new(half, &factors.lags[..group.length]);
        let (even, odd) = rayon::join(|| of(Half::Even), || of(Half::Odd));
        Ok([even?, odd?])
    };
    let (space, times) = rayon::join(
        || SpaceModes::new(factors.spatial.view(), factors.noise.view(), factors.reference),
        || groups.par_iter().map(of_group).collect::<Result<Vec<_>>>(),
    );
    let (space, times) = (space?, times?);
    let wanted = Wanted {
        spatial: !factors.spatial_slopes.is_empty(),
        temporal: !factors.lag_slopes.is_empty(),
        noise: factors.noise_parameters > 1,
    };
    let summarised = |(group, times): (&Group, &[TimeModes; 2])| {
        let [even, odd] = sums(group, &space, times, wanted)?;
        let of = |time: &TimeModes, sums: Sums| summarise(factors, &space, group, time, sums);
        let (even, odd) = rayon::join(|| of(&times[0], even), || of(&times[1], odd));
        Ok(even.plus(odd))
    };
    let summaries = groups.par_iter().zip(&times).map(summarised).collect::<Result<Vec<_>>>()?;
    assemble(factors, &space, summaries.into_iter().reduce(Summary::plus).expect("there is at least one group"))
}

/// What one half adds, signed. All that depends on the temporal modes has been summed out.
struct Summary {
    cost: f64,
    shared_noise_slope: f64,
    temporal_gradient: Array1<f64>,
    temporal_curvature: Array2<f64>,
    /// Dotted with a spatial or noise derivative in the modes' basis, these give its gradient.
    spatial_residual: Array2<f64>,
    noise_residual: Array2<f64>,
    /// Weights of the entrywise product of two such derivatives in their information:
    /// spatial with spatial, spatial with noise, noise with noise.
    weights: [Array2<f64>; 3],
    /// (temporal parameter, spatial mode): weights of a spatial or noise derivative's diagonal in their information.
    with_temporal: [Array2<f64>; 2],
}

impl Summary {
    fn plus(mut self, other: Self) -> Self {
        self.cost += other.cost;
        self.shared_noise_slope += other.shared_noise_slope;
        self.temporal_gradient += &other.temporal_gradient;
        self.temporal_curvature += &other.temporal_curvature;
        self.spatial_residual += &other.spatial_residual;
        self.noise_residual += &other.noise_residual;
        self.weights.iter_mut().zip(&other.weights).for_each(|(own, other)| *own += other);
        self.with_temporal.iter_mut().zip(&other.with_temporal).for_each(|(own, other)| *own += other);
        self
    }
}

fn summarise(factors: &Factors, space: &SpaceModes, group: &Group, time: &TimeModes, sums: Sums) -> Summary {
    let (TimeModes { half, values, basis }, variances) = (time, time.variances(space));
    let precision = &variances.recip();
    let weighted_squares = &sums.squares * precision;
    let (count, sign) = (group.count() as f64, 0.5 * group.sign);
    let residual = |found: Array2<f64>, expected: Array1<f64>| {
        let mut residual = found * -sign;
        if !residual.is_empty() {
            residual.diag_mut().scaled_add(sign * count, &expected);
        }
        residual
    };
    let (by_time, by_space) = (precision * &values.view().insert_axis(Axis(1)), precision * &space.values);
    let slopes: Vec<Array2<f64>> =
        factors.lag_slopes.iter().map(|lags| rotated(half.block(&lags[..group.length]).view(), basis.view())).collect();
    let temporal_residual = residual(sums.temporal, by_space.sum_axis(Axis(1)));
    let diagonals =
        Array2::from_shape_fn((slopes.len(), values.len()), |(slope, mode)| sign * count * slopes[slope][[mode, mode]]);
    let per_sample = space.noise_log_determinant + space.values.len() as f64 * std::f64::consts::TAU.ln();
    Summary {
        cost: sign * (weighted_squares.sum() + count * (log_product(&variances) + values.len() as f64 * per_sample)),
        shared_noise_slope: sign * (count * precision.sum() - dot(&weighted_squares, precision)),
        temporal_gradient: slopes.iter().map(|slope| dot(slope, &temporal_residual)).collect(),
        temporal_curvature: weighted_products(&slopes, || gram(by_space.view())) * (sign * count),
        spatial_residual: residual(sums.spatial, by_time.sum_axis(Axis(0))),
        noise_residual: residual(sums.noise, precision.sum_axis(Axis(0))),
        weights: [(&by_time, &by_time), (&by_time, precision), (precision, precision)]
            .map(|(a, b)| product(a.t(), b.view()) * (sign * count)),
        with_temporal: [&by_time, precision].map(|other| product(diagonals.view(), (other * &by_space).view())),
    }
}

/// Σ a ∘ b ∘ weights for every two of the matrices.
fn weighted_products(matrices: &[Array2<f64>], weights: impl FnOnce() -> Array2<f64>) -> Array2<f64> {
    let mut products = Array2::zeros((matrices.len(), matrices.len()));
    let Some(weights) = (!matrices.is_empty()).then(weights) else { return products };
    for (row, matrix) in matrices.iter().enumerate() {
        let weighted = matrix * &weights;
        (0..=row).for_each(|column| products[[row, column]] = dot(&weighted, &matrices[column]));
    }
    mirror(products)
}

fn assemble(factors: &Factors, space: &SpaceModes, total: Summary) -> Result<Evaluation> {
    let slopes: Vec<Array2<f64>> =
        factors.spatial_slopes.iter().map(|slope| rotated(slope.view(), space.basis.view())).collect();
    let (first_temporal, first_noise) = (slopes.len(), slopes.len() + factors.lag_slopes.len());
    let count = first_noise + factors.noise_parameters;
    let (mut gradient, mut curvature) = (Array1::zeros(count), Array2::zeros((count, count)));
    let [spatial_weights, mixed_weights, noise_weights] = total.weights;
    let temporal = first_temporal..first_noise;

    gradient.slice_mut(s![temporal.clone()]).assign(&total.temporal_gradient);
    curvature.slice_mut(s![temporal.clone(), temporal.clone()]).assign(&total.temporal_curvature);
    curvature.slice_mut(s![..first_temporal, ..first_temporal]).assign(&weighted_products(&slopes, || spatial_weights));
    for (index, slope) in slopes.iter().enumerate() {
        gradient[index] = dot(slope, &total.spatial_residual);
        curvature.slice_mut(s![temporal.clone(), index]).assign(&total.with_temporal[0].dot(&slope.diag()));
    }

    if factors.noise_parameters == 1 {
        // Its derivative is the identity.
        gradient[first_noise] = total.shared_noise_slope;
        curvature[[first_noise, first_noise]] = noise_weights.diag().sum();
        curvature.slice_mut(s![first_noise, temporal]).assign(&total.with_temporal[1].sum_axis(Axis(1)));
        slopes
            .iter()
            .enumerate()
            .for_each(|(index, slope)| curvature[[first_noise, index]] = slope.diag().dot(&mixed_weights.diag()));
    } else if factors.noise_parameters > 1 {
        // A channel's derivative is qqᵀ, with q its row of these.
        let rows = &space.basis * &factors.noise.sqrt().insert_axis(Axis(1));
        let by_channel = |matrix: &Array2<f64>| (product(rows.view(), matrix.view()) * &rows).sum_axis(Axis(1));
        gradient.slice_mut(s![first_noise..]).assign(&by_channel(&total.noise_residual));
        curvature
            .slice_mut(s![first_noise.., temporal])
            .assign(&product(rows.pow2().view(), total.with_temporal[1].t()));
        for (index, slope) in slopes.iter().enumerate() {
            curvature.slice_mut(s![first_noise.., index]).assign(&by_channel(&(slope * &mixed_weights)));
        }
        curvature.slice_mut(s![first_noise.., first_noise..]).assign(&channel_information(&rows, &noise_weights)?);
    }
    Ok(Evaluation { cost: total.cost, gradient, curvature: mirror(curvature) })
}

/// Σ (qqᵀ) ∘ (q′q′ᵀ) ∘ weights for every two rows. The weights have few eigenvalues that matter.
fn channel_information(rows: &Array2<f64>, weights: &Array2<f64>) -> Result<Array2<f64>> {
    let (values, vectors) = eigh(weights.view())?;
    let term = |(value, vector): (&f64, ArrayView1<f64>)| product((rows * &vector).view(), rows.t()).pow2() * *value;
    let terms = values.iter().zip(vectors.columns()).filter(|(value, _)| **value > 1e-11 * values[values.len() - 1]);
    Ok(terms.map(term).fold(Array2::zeros((rows.nrows(), rows.nrows())), |sum, term| sum + term))
}

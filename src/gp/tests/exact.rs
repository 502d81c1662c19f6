//! Fixed models against the full covariance matrix over channels and times.

use std::f64::consts::{PI, TAU};

use ndarray::linalg::kron;
use ndarray::{Array1, array, s};

use super::*;
use crate::domain::{ForwardKind, Reference, TraceSink};
use crate::gp::Quantity;
use crate::gp::model::Process;
use crate::gp::parts::dense::example_space;
use crate::gp::parts::field::{Field, Fields};
use crate::gp::parts::points::Points;
use crate::numerics::linalg::{Cholesky, eigh};
use crate::numerics::testing::assert_close;

/// Each spatial covariance with its covariance between two lists of times, and the noise's among the first.
fn terms(example: &Example, a: &[f64], b: &[f64], part: Option<usize>) -> (Vec<(Fields, Array2<f64>)>, Array2<f64>) {
    let table = |at: &dyn Fn(f64, f64) -> f64| Array2::from_shape_fn((a.len(), b.len()), |(i, j)| at(a[i], b[j]));
    let seen = |field: Field| Fields::new(vec![field], example.layout.electrodes()).unwrap();
    match &example.model.process {
        Process::Separable(process) => {
            let wanted =
                process.components.iter().enumerate().filter(|(index, _)| part.is_none_or(|part| part == *index));
            let signal = table(&|a, b| wanted.clone().map(|(_, component)| component.covariance(a - b)).sum());
            (vec![(seen(Field::plain(process.space.clone())), signal)], table(&|a, b| f64::from(a == b)))
        }
        Process::Spectral(process) => {
            let samples = example.time.samples as f64;
            let wave = |mode: usize, time: f64| (PI * mode as f64 * (time + 0.5) / samples).cos();
            let sum = |modes: std::ops::Range<usize>, variances: &Array1<f64>, part: Option<usize>| {
                let weight =
                    |mode: usize| process.share(part, 500.0 * mode as f64 / samples) * (1 + mode.min(1)) as f64;
                let term = |mode: usize, a: f64, b: f64| weight(mode) * wave(mode, a) * wave(mode, b) / samples;
                table(&|a, b| modes.clone().zip(variances).map(|(mode, variance)| variance * term(mode, a, b)).sum())
            };
            let bands = process.modes(1000.0, example.time.samples).unwrap();
            let noise = bands.iter().map(|band| sum(band.modes.clone(), &band.noise, None)).reduce(|a, b| a + b);
            let signal =
                bands.iter().map(|band| (seen(band.field.clone()), sum(band.modes.clone(), &band.signal, part)));
            (signal.collect(), noise.unwrap())
        }
    }
}

struct Dense<'a> {
    example: &'a Example,
    covariance: Array2<f64>,
    /// Takes a flattened trial to what the reference keeps of it.
    keep: Array2<f64>,
    factor: Cholesky,
    /// (kept value, trial).
    data: Array2<f64>,
}

impl<'a> Dense<'a> {
    fn new(example: &'a Example) -> Self {
        let (Example { model, layout, lfp, .. }, times) = (example, example.time.times_ms());
        let ((trials, channels, samples), (signal, noise)) = (lfp.dim(), terms(example, &times, &times, None));
        let noise = kron(&Array2::from_diag(&model.noise.in_use(layout)), &noise);
        let covariance =
            signal.iter().fold(noise, |sum, (fields, in_time)| sum + kron(&fields.covariances().unwrap()[0], in_time));
        let offsets = kron(&Array2::eye(channels), &Array2::<f64>::ones((samples, samples)));
        let covariance = covariance + offsets * model.offset_sd_uv().powi(2);
        let contrasts = eigh(Array2::ones((channels, channels)).view()).unwrap().1.slice_move(s![.., ..-1]);
        let in_space =
            if model.reference == Reference::Free { contrasts.reversed_axes() } else { Array2::eye(channels) };
        let keep = kron(&in_space, &Array2::eye(samples));
        let factor = Cholesky::new(keep.dot(&covariance).dot(&keep.t()).view()).unwrap();
        let data = keep.dot(&lfp.to_shape((trials, channels * samples)).unwrap().t());
        Self { example, covariance, keep, factor, data }
    }

    fn log_likelihood(&self) -> f64 {
        let constant = self.factor.log_determinant() + self.data.nrows() as f64 * TAU.ln();
        -0.5 * ((self.factor.solve(self.data.view()) * &self.data).sum() + self.data.ncols() as f64 * constant)
    }

    /// The CSD's mean as (trial, position × time), and its variance.
    fn csd(&self, points: &Points, times: &[f64], part: Option<usize>) -> (Array2<f64>, Array1<f64>) {
        let (example, count) = (self.example, points.len() * times.len());
        let (mut cross, mut prior) =
            (Array2::<f64>::zeros((self.covariance.nrows(), count)), Array1::<f64>::zeros(count));
        let (with_data, own) =
            (terms(example, &example.time.times_ms(), times, part).0, terms(example, times, times, part).0);
        for ((fields, in_time), (_, own)) in with_data.iter().zip(own) {
            let in_space = fields.csd_crosses(points, example.model.resolution_um()).unwrap().remove(0);
            cross += &kron(&in_space.covariance, in_time);
            prior += &kron(&Array2::from_diag(&in_space.variance), &own).diag();
        }
        let cross = self.keep.dot(&cross);
        let weights = self.factor.solve(cross.view());
        (self.data.t().dot(&weights), prior - (weights * cross).sum_axis(Axis(0)))
    }
}

fn examples() -> Vec<Example> {
    let rhythm = json!([
        {"name": "slow", "kernel": "matern52", "lengthscale_ms": 30, "variance": 0.3, "frequency_hz": 40},
        {"name": "fast", "kernel": "matern32", "lengthscale_ms": 3, "variance": 0.1}]);
    let (uneven, free) = (json!({"noise_variance": [1, 400, 9, 30, 2, 80]}), json!({"reference": "free"}));
    let models = [
        (ForwardKind::Cylinder, separable()),
        (ForwardKind::Cylinder, with(with(separable(), uneven.clone()), free.clone())),
        (ForwardKind::Cylinder, with(separable(), json!({"components": rhythm, "charge_balance": true}))),
        (ForwardKind::Slab, with(separable(), json!({"lengthscales_um": [60, 35], "noise_variance": 0.01}))),
        (ForwardKind::Volume, with(separable(), json!({"lengthscales_um": [180, 220, 140], "radius_um": null}))),
        (ForwardKind::Cylinder, spectral()),
        (ForwardKind::Cylinder, with(with(spectral(), uneven.clone()), free.clone())),
        (ForwardKind::Cylinder, with(separable(), json!({"resolution_um": 40}))),
        (ForwardKind::Cylinder, mixture()),
        (ForwardKind::Slab, mixture()),
        (ForwardKind::Slab, with(with(mixture(), uneven), free)),
    ];
    let example =
        |(index, (kind, model))| Example::new(model, example_space(kind).1, [3, 11 + index % 2], index as u64);
    models.into_iter().enumerate().map(example).collect()
}

#[test]
fn likelihood_and_posterior_match_the_dense_model() {
    for example in examples() {
        let (dense, Example { model, layout, .. }) = (Dense::new(&example), &example);
        let found = example.fit(&model.spec()).0.report.log_likelihood;
        assert_close(&array![found], &array![dense.log_likelihood()], 1e-9);

        let (positions, times) = (layout.contacts_um().slice(s![..4, ..]).mapv(|x| 0.9 * x + 4.0), [0.3, 5.0, 9.7]);
        let outputs =
            [Output::CSD, Output::Mean(Quantity::Csd, Some("fast".into())), Output::CsdSd, Output::EvokedCsdSe];
        let arrays = [3, 3, 1, 1].map(|trials| Mutex::new(Array3::zeros((trials, 4, 3))));
        let sinks: Vec<_> = outputs.into_iter().zip(arrays.iter().map(|array| array as &dyn TraceSink)).collect();
        let posterior = Posterior::new(model, layout, example.time).unwrap();
        let pass = crate::gp::Pass { lfp: &example.lfp, sinks: &sinks, progress: Progress::unwatched() };
        posterior.predict(&pass, &[], positions.view(), Some(&times)).unwrap();
        let [csd, fast, sd, se] = arrays.map(|array| array.into_inner().unwrap().into_flat());

        let points = layout.points(positions.view()).unwrap();
        let everywhere = dense.csd(&layout.electrodes(), &example.time.times_ms(), None).0;
        assert_close(&example.predict(model, Output::CSD).flatten(), &everywhere.flatten(), 1e-8);
        let (mean, variance) = dense.csd(&points, &times, None);
        assert_close(&csd, &mean.flatten(), 1e-8);
        assert_close(&se, &(mean.std_axis(Axis(0), 1.0) / 3f64.sqrt()), 1e-8);
        assert_close(&fast, &dense.csd(&points, &times, Some(1)).0.flatten(), 1e-8);
        if matches!(model.process, Process::Separable(_)) {
            assert_close(&sd, &variance.sqrt(), 1e-7);
        } else {
            let over_window = dense.csd(&points, &example.time.times_ms(), None).1;
            let over_window = over_window.to_shape((4, example.time.samples)).unwrap().mean_axis(Axis(1)).unwrap();
            assert_close(&sd.slice(s![..;3]), &over_window.sqrt(), 1e-7);
        }
    }
}

#[test]
fn offsets_on_one_trial_are_those_of_the_dense_model() {
    for reference in ["absolute", "free"] {
        let mut model = with(mixture(), json!({"reference": reference}));
        model["spectrum"]["offset_sd_uv"] = json!(30);
        let example = Example::new(model, staggered(6), [1, 11], 0);
        let (mean, variance) = Dense::new(&example).csd(&example.layout.electrodes(), &example.time.times_ms(), None);
        assert_close(&example.predict(&example.model, Output::CSD).flatten(), &mean.flatten(), 1e-7);
        let sd = variance.to_shape((6, 11)).unwrap().mean_axis(Axis(1)).unwrap().sqrt();
        assert_close(&example.predict(&example.model, Output::CsdSd).slice(s![0, .., 3]), &sd, 1e-7);
        let warm = Posterior::new(&example.model, &example.layout, example.time).unwrap().warm(staggered(6).view());
        assert_close(&warm.unwrap().csd(example.lfp.index_axis(Axis(0), 0)).flatten(), &mean.flatten(), 1e-7);
    }
}

#[test]
fn a_window_of_one_sample_is_predicted_exactly() {
    for model in [separable(), spectral(), mixture()] {
        let example = Example::new(model, line(4), [2, 1], 0);
        let expected = Dense::new(&example).csd(&example.layout.electrodes(), &[0.0], None).0;
        assert_close(&example.predict(&example.model, Output::CSD).flatten(), &expected.flatten(), 1e-8);
    }
}

#[test]
fn a_warm_posterior_gives_the_same_csd() {
    for example in examples() {
        let posterior = Posterior::new(&example.model, &example.layout, example.time).unwrap();
        let warm = posterior.warm(example.layout.contacts_um().view()).unwrap();
        let expected = example.predict(&example.model, Output::CSD);
        assert_close(&warm.csd(example.lfp.index_axis(Axis(0), 1)), &expected.index_axis(Axis(0), 1), 1e-12);
    }
}

#[test]
fn residuals_are_those_of_really_leaving_a_channel_out() {
    for example in examples() {
        let (layout, at_um) = (example.layout.keeping(&[0, 1, 3, 4, 5]), example.layout.contacts_um());
        let posterior = Posterior::new(&example.model, &layout, example.time).unwrap();
        let others = example.lfp.select(Axis(1), &layout.channels);
        let guess =
            |output| posterior.collect(&others, output, at_um.slice(s![2..3, ..]), Progress::unwatched()).unwrap();
        let rms = |values: Array3<f64>| values.pow2().mean().unwrap().sqrt();
        let error = rms(guess(Output::LFP) - example.lfp.slice(s![.., 2..3, ..]));
        let found = &example.fit(&example.model.spec()).0.report.residuals.by_channel[2];
        assert_close(&array![found.rms_error_uv], &array![error], 1e-6);
        if matches!(example.model.noise, crate::gp::Noise::Shared(_)) {
            assert_close(&array![found.error_ratio], &array![error / rms(guess(Output::LfpPredictiveSd))], 1e-6);
        }
    }
}

#[test]
fn draws_have_the_dense_covariance() {
    for model in [separable(), spectral(), mixture()] {
        let example = Example::new(model, line(3), [20_000, 5], 1);
        let (dense, flat) = (Dense::new(&example), example.lfp.to_shape((20_000, 15)).unwrap());
        let mut white = dense.data.clone();
        dense.factor.whiten(white.view_mut());
        assert_close(&(white.dot(&white.t()) / 20_000.0), &Array2::eye(15), 0.04);
        assert_close(&(flat.t().dot(&flat) / 20_000.0), &dense.covariance, 0.04);
    }
}

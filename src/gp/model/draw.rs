//! Draws from a model: the LFP at the electrodes, jointly with the CSD that made it.

use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};
use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::FftPlanner;

use crate::domain::{Progress, Result, TimeAxis, TraceSink, spans};
use crate::gp::model::{Model, Process};
use crate::gp::parts::EXACT_SAMPLES;
use crate::gp::parts::field::Fields;
use crate::gp::parts::forward::Crowd;
use crate::gp::parts::kernels::{Component, lag_covariances};
use crate::gp::parts::layout::Layout;
use crate::gp::parts::modes::ModeBand;
use crate::gp::parts::points::Points;
use crate::gp::parts::time_basis::TimeBasis;
use crate::numerics::linalg::{eigh, product, product_into};
use crate::numerics::random::{Generator, normal, seeded};
use crate::numerics::signal::transform_values;

/// What to draw.
pub struct Draw<'a> {
    pub model: &'a Model,
    pub layout: &'a Layout,
    /// Where the CSD is wanted, in the user's coordinates.
    pub positions_um: ArrayView2<'a, f64>,
    pub time: TimeAxis,
    pub trials: usize,
    pub seed: u64,
}

/// Temporal modes that share a spatial covariance.
struct Source {
    /// (electrode then position, independent draw).
    root: Array2<f64>,
    first_mode: usize,
    /// For each of its modes, the CSD's sd, and the noise's as a multiple of each channel's.
    signal: Array1<f64>,
    noise: Array1<f64>,
}

impl Draw<'_> {
    pub fn memory_bytes(&self) -> u64 {
        let (footprint, positions) = (self.model.footprint(), self.positions_um.nrows());
        let (rows, period) = (self.layout.channels.len() + positions, self.period());
        let at_once = self.trials.min(rayon::current_num_threads());
        let fixed = footprint.potentials(&Crowd::of(self.layout.electrodes_um.view()), false)
            + footprint.densities(positions)
            + (8 + 2 * footprint.bands) * rows * rows
            + 3 * self.time.samples.min(EXACT_SAMPLES).pow(2);
        // Each trial has its traces, and a transform of its own.
        let for_each_mode = at_once * (3 * rows + 2 * transform_values(period) / period) + 8;
        (for_each_mode as u64).saturating_mul(period as u64).saturating_add(fixed as u64).saturating_mul(8)
    }

    /// How many temporal modes a trial is drawn from. A long one is cut from a circle on which its ends do not meet.
    fn period(&self) -> usize {
        if self.time.samples <= EXACT_SAMPLES {
            return self.time.samples;
        }
        let reach = (self.model.reach_ms(1e-8) / self.time.step_ms()).min(1e12) as usize;
        (self.time.samples.saturating_add(reach)).max(2 * reach).min(1 << 50).next_multiple_of(1024)
    }

    /// Writes (trial, channel, time) LFP and (trial, position, time) CSD. Each trial has its own stream of the seed.
    pub fn write(&self, lfp: &dyn TraceSink, csd: &dyn TraceSink, progress: Progress) -> Result<()> {
        let (basis, sources) = self.sources(&self.layout.points(self.positions_um)?)?;
        let channels = self.layout.channels.len();
        let offsets_uv = normal((channels, 1), &mut seeded(self.seed, u64::MAX)) * self.model.offset_sd_uv();
        let done = AtomicUsize::new(0);
        (0..self.trials).into_par_iter().try_for_each(|trial| {
            let coefficients = self.coefficients(&sources, &mut seeded(self.seed, trial as u64));
            let mut traces = match &basis {
                Some(basis) => basis.traces(coefficients.t()),
                None => hartley(coefficients),
            };
            traces.slice_mut(s![..channels, ..]).scaled_add(1.0, &offsets_uv);
            lfp.write([trial, 0, 0], traces.slice(s![ndarray::NewAxis, ..channels, ..self.time.samples]))?;
            csd.write([trial, 0, 0], traces.slice(s![ndarray::NewAxis, channels.., ..self.time.samples]))?;
            progress.report(done.fetch_add(1, Ordering::Relaxed) as f64 / self.trials as f64, "drawing trials");
            Ok(())
        })
    }

    /// The basis in time, or `None` for the Hartley basis of a circle, and what fills its modes.
    fn sources(&self, positions: &Points) -> Result<(Option<TimeBasis>, Vec<Source>)> {
        let (period, step_ms) = (self.period(), self.time.step_ms());
        let (basis, bands) = match &self.model.process {
            _ if self.time.samples <= EXACT_SAMPLES => {
                self.model.temporal_modes(step_ms, period).map(|(basis, bands)| (Some(basis), bands))?
            }
            Process::Spectral(process) => (None, process.modes(self.time.sampling_rate_hz, period)?),
            Process::Separable(process) => {
                (None, vec![process.modes(circulant_variances(&process.components, step_ms, period))])
            }
        };
        let fields = Fields::new(bands.iter().map(|band| band.field.clone()).collect(), self.layout.electrodes())?;
        let resolution_um = self.model.resolution_um();
        let (lfp, crosses) = (fields.covariances()?, fields.csd_crosses(positions, resolution_um)?);
        let csd = fields.csd_covariances(positions, resolution_um)?;
        let source = |(index, band): (usize, &ModeBand)| {
            let root = joint_root(&lfp[index], &crosses[index].covariance, &csd[index])?;
            Ok(Source { root, first_mode: band.modes.start, signal: band.signal.sqrt(), noise: band.noise.sqrt() })
        };
        Ok((basis, bands.iter().enumerate().map(source).collect::<Result<_>>()?))
    }

    /// (electrode then position, temporal mode).
    fn coefficients(&self, sources: &[Source], generator: &mut Generator) -> Array2<f64> {
        let noise_sd = self.model.noise.in_use(self.layout).sqrt().insert_axis(Axis(1));
        let mut coefficients = Array2::zeros((sources[0].root.nrows(), self.period()));
        for source in sources {
            for part in spans(source.signal.len(), 4096) {
                let modes = source.first_mode + part.start..source.first_mode + part.end;
                // Mode k is √signalₖ R z + √noiseₖ sd z′, with R the root, and z and z′ standard normal.
                let draws = normal((source.root.ncols(), part.len()), generator);
                let heights = draws * source.signal.slice(s![part.clone()]);
                product_into(coefficients.slice_mut(s![.., modes.clone()]), source.root.view(), heights.view());
                let noise = normal((noise_sd.len(), part.len()), generator) * source.noise.slice(s![part]) * &noise_sd;
                coefficients.slice_mut(s![..noise_sd.len(), modes]).scaled_add(1.0, &noise);
            }
        }
        coefficients
    }
}

/// The eigenvalues of the covariance on a circle of `period` samples, which are the Fourier transform of its first row.
/// They are in order of frequency, so each after the first comes twice: for a cosine and for a sine.
fn circulant_variances(components: &[Component], step_ms: f64, period: usize) -> Array1<f64> {
    let lags = lag_covariances(components, step_ms, period / 2 + 1);
    let mut row: Vec<_> = (0..period).map(|lag| Complex64::from(lags[lag.min(period - lag)])).collect();
    FftPlanner::new().plan_fft_forward(period).process(&mut row);
    (0..period).map(|mode| row[mode.div_ceil(2)].re).collect()
}

/// A square root of the joint covariance of the LFP and the CSD. The LFP is scaled to unit variance meanwhile, so that
/// neither is lost in the other's rounding.
fn joint_root(lfp: &Array2<f64>, cross: &Array2<f64>, csd: &Array2<f64>) -> Result<Array2<f64>> {
    let scale = (lfp.diag().sum() / lfp.nrows() as f64).sqrt();
    let cross = cross / scale;
    let joint = concatenate![
        Axis(0),
        concatenate![Axis(1), lfp / (scale * scale), cross],
        concatenate![Axis(1), cross.t(), csd.view()]
    ];
    let (values, vectors) = eigh(joint.view())?;
    // The symmetric root does not depend on the signs that the eigenvectors happen to have.
    let mut root = product((&vectors * &values.mapv(|value| value.max(0.0).sqrt())).view(), vectors.t());
    root.slice_mut(s![..lfp.nrows(), ..]).mapv_inplace(|value| value * scale);
    Ok(root)
}

/// The orthonormal Hartley transform, which diagonalises a symmetric circulant matrix, of rows in order of frequency.
fn hartley(mut rows: Array2<f64>) -> Array2<f64> {
    let length = rows.ncols();
    let transform = FftPlanner::new().plan_fft_forward(length);
    for mut row in rows.outer_iter_mut() {
        let by_frequency = |index: usize| (2 * index).saturating_sub(1).min(2 * (length - index));
        let mut spectrum: Vec<Complex64> = (0..length).map(|index| row[by_frequency(index)].into()).collect();
        transform.process(&mut spectrum);
        row.iter_mut().zip(spectrum).for_each(|(out, value)| *out = (value.re - value.im) / (length as f64).sqrt());
    }
    rows
}

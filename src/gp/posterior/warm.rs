//! The CSD of one trial after another, as they arrive.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::Posterior;
use super::output::Output;
use super::pieces::{Piece, Start};
use super::targets::{Targets, Wanted};
use crate::domain::Result;

/// A posterior with all that does not depend on the data worked out.
pub struct Warm {
    posterior: Posterior,
    targets: Targets,
    pieces: Vec<(Wanted, Piece)>,
}

impl Posterior {
    /// Prepares to give the CSD of one trial after another, each with only a few matrix products on the caller's thread.
    pub fn warm(self, positions_um: ArrayView2<f64>) -> Result<Warm> {
        let targets = Targets::new(&self.window, positions_um, &[Output::CSD])?;
        let with_times = |piece: Piece| (Wanted::new(&self.window, &[Output::CSD], &piece.places), piece);
        let pieces = self.pieces(None).into_iter().map(with_times).collect();
        Ok(Warm { posterior: self, targets, pieces })
    }
}

impl Warm {
    /// The (position, time) CSD of a (channel in use, time) trial.
    pub fn csd(&self, trial: ArrayView2<f64>) -> Array2<f64> {
        let Posterior { window, offsets, .. } = &self.posterior;
        let offsets_uv =
            offsets.as_ref().map(|offsets| offsets.given(&(trial.sum_axis(Axis(1)) / trial.ncols() as f64)));
        let mut csd = Array2::zeros((self.targets.positions(), trial.ncols()));
        for (wanted, piece) in &self.pieces {
            for &Start { sample: first_sample, time: first_time } in &piece.starts {
                let block = trial.slice(s![ndarray::NewAxis, .., first_sample..first_sample + piece.samples]);
                let mean = self.targets.means(window, wanted, block, offsets_uv.as_ref()).swap_remove(0);
                csd.slice_mut(s![.., first_time..first_time + piece.places.len()]).assign(&mean.index_axis(Axis(0), 0));
            }
        }
        csd
    }
}

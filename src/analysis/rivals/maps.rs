//! What every rival comes to.

use ndarray::Array2;

/// What turns the potentials of the kept channels into estimates. Both are (position, channel).
pub struct Maps {
    pub csd: Array2<f64>,
    pub lfp: Array2<f64>,
}

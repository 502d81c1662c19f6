//! What spectra and phases are taken of.

use std::sync::Arc;

use ndarray::ArrayViewMut3;

use crate::domain::{Result, TimeAxis, Traces};

/// Traces as (trial, position, time), with their times.
#[derive(Clone)]
pub struct Signal {
    pub traces: Arc<dyn Traces>,
    pub time: TimeAxis,
}

impl Signal {
    /// Only these trials, in this order.
    pub fn with_trials(&self, trials: Vec<usize>) -> Self {
        self.subset(trials, (0..self.traces.shape()[1]).collect())
    }

    /// Only these positions, in this order.
    pub fn with_positions(&self, positions: Vec<usize>) -> Self {
        self.subset((0..self.traces.shape()[0]).collect(), positions)
    }

    fn subset(&self, trials: Vec<usize>, positions: Vec<usize>) -> Self {
        Self { traces: Arc::new(Subset { traces: self.traces.clone(), trials, positions }), time: self.time }
    }
}

struct Subset {
    traces: Arc<dyn Traces>,
    trials: Vec<usize>,
    positions: Vec<usize>,
}

impl Traces for Subset {
    fn shape(&self) -> [usize; 3] {
        [self.trials.len(), self.positions.len(), self.traces.shape()[2]]
    }

    fn read_into(&self, [trial, position, sample]: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        let (trials, positions, _) = out.dim();
        self.traces.read_picked(&self.trials[trial..][..trials], &self.positions[position..][..positions], sample, out)
    }
}

//! What a job has told its supervisor so far.

use std::sync::{Mutex, PoisonError};

use crate::domain::{Monitor, Warning};
use crate::store::JobProgress;

#[derive(Default)]
pub struct JobMonitor {
    progress: Mutex<JobProgress>,
    warnings: Mutex<Vec<Warning>>,
}

impl JobMonitor {
    pub fn progress(&self) -> JobProgress {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn warnings(&self) -> Vec<Warning> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Monitor for JobMonitor {
    /// Threads report out of order, so the fraction is the greatest so far.
    fn report(&self, fraction: f64, stage: &str) {
        let mut progress = self.progress.lock().unwrap_or_else(PoisonError::into_inner);
        progress.fraction = progress.fraction.max(fraction);
        stage.clone_into(&mut progress.stage);
    }

    fn warn(&self, warning: Warning) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
}

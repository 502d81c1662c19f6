//! How a long computation reports and warns. It is never asked to stop, since its process can be killed.

use super::Warning;

/// Whoever watches a computation. Calls come from any thread and must be cheap.
pub trait Monitor: Sync {
    fn report(&self, fraction: f64, stage: &str);
    fn warn(&self, warning: Warning);
}

/// Keeps the warnings.
impl Monitor for std::sync::Mutex<Vec<Warning>> {
    fn report(&self, _: f64, _: &str) {}

    fn warn(&self, warning: Warning) {
        self.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).push(warning);
    }
}

/// One stretch of a computation's progress bar.
#[derive(Clone, Copy)]
pub struct Progress<'a> {
    monitor: Option<&'a dyn Monitor>,
    from: f64,
    width: f64,
}

impl<'a> Progress<'a> {
    pub fn new(monitor: &'a dyn Monitor) -> Self {
        Self { monitor: Some(monitor), from: 0.0, width: 1.0 }
    }

    pub fn unwatched() -> Self {
        Self { monitor: None, from: 0.0, width: 1.0 }
    }

    /// The stretch between two fractions of this one.
    pub fn part(self, from: f64, to: f64) -> Self {
        Self { from: self.from + from * self.width, width: (to - from) * self.width, ..self }
    }

    /// The stretch of one of `count` equal steps.
    pub fn step(self, index: usize, count: usize) -> Self {
        self.part(index as f64 / count as f64, (index + 1) as f64 / count as f64)
    }

    pub fn report(self, fraction: f64, stage: &str) {
        if let Some(monitor) = self.monitor {
            monitor.report(self.from + fraction.clamp(0.0, 1.0) * self.width, stage);
        }
    }

    pub fn warn(self, warning: Warning) {
        if let Some(monitor) = self.monitor {
            monitor.warn(warning);
        }
    }

    /// Of a list, or of an `Option`.
    pub fn warn_all(self, warnings: impl IntoIterator<Item = Warning>) {
        warnings.into_iter().for_each(|warning| self.warn(warning));
    }
}

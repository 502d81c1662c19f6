//! The mean and scatter of trials that pass one at a time.

use ndarray::{Array2, ArrayView2};

use crate::numerics::statistics::update_mean;

/// A running mean and sum of squared deviations over trials.
#[derive(Default)]
pub struct Moments {
    pub count: f64,
    pub mean: Array2<f64>,
    pub squares: Array2<f64>,
}

impl Moments {
    pub fn add(&mut self, trial: ArrayView2<f64>) {
        if self.count == 0.0 {
            *self = Self { count: 1.0, mean: trial.to_owned(), squares: Array2::zeros(trial.dim()) };
            return;
        }
        self.count += 1.0;
        update_mean(self.mean.view_mut(), self.squares.view_mut(), trial, self.count as usize);
    }

    /// The square of the mean's standard error. One trial shows no scatter.
    pub fn variance_of_mean(&self) -> Array2<f64> {
        &self.squares / (self.count * (self.count - 1.0).max(1.0))
    }

    /// Of both sets of trials: the squares gain (x̄₂ − x̄₁)² n₁ n₂ / n.
    pub fn merged(self, other: Self) -> Self {
        let (count, apart) = (self.count + other.count, &other.mean - &self.mean);
        let squares = self.squares + other.squares + apart.pow2() * (self.count * other.count / count);
        Self { count, mean: self.mean + apart * (other.count / count), squares }
    }
}

//! How long requests have taken, as Prometheus histograms.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

const BUCKETS_SECONDS: [f64; 9] = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 10.0, 60.0];

/// Requests by their labels, which come from fixed sets and never from a client.
#[derive(Default)]
pub struct Durations(Mutex<BTreeMap<String, Histogram>>);

#[derive(Default)]
struct Histogram {
    at_most: [u64; BUCKETS_SECONDS.len()],
    count: u64,
    seconds: f64,
}

impl Durations {
    pub fn record(&self, labels: String, seconds: f64) {
        let mut requests = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let histogram = requests.entry(labels).or_default();
        for (count, bound) in histogram.at_most.iter_mut().zip(BUCKETS_SECONDS) {
            *count += u64::from(seconds <= bound);
        }
        histogram.count += 1;
        histogram.seconds += seconds;
    }

    /// The lines of the metric `name`.
    pub fn lines(&self, name: &str) -> String {
        let requests = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut text = String::new();
        for (labels, Histogram { at_most, count, seconds }) in requests.iter() {
            let bounds = BUCKETS_SECONDS.iter().map(f64::to_string).chain(["+Inf".into()]);
            for (bound, count) in bounds.zip(at_most.iter().chain([count])) {
                text += &format!("{name}_bucket{{{labels},le=\"{bound}\"}} {count}\n");
            }
            text += &format!("{name}_sum{{{labels}}} {seconds}\n{name}_count{{{labels}}} {count}\n");
        }
        text
    }
}

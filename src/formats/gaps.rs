//! Samples on an even grid, with NaN where the file has none that can be used.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayViewMut3, s};

use crate::domain::{Result, Traces};
use crate::formats::timeline::Run;

pub struct Gapped {
    pub source: Arc<dyn Traces>,
    /// Ascending, and not overlapping.
    pub runs: Vec<Run>,
    pub places: usize,
}

/// What is left of `runs` without the `invalid` places. An empty range splits a run and takes nothing from it.
pub fn without(runs: &[Run], mut invalid: Vec<Range<usize>>) -> Vec<Run> {
    invalid.sort_by_key(|places| places.start);
    let (mut invalid, mut valid_from, mut left) = (invalid.into_iter().peekable(), 0, Vec::new());
    for run in runs {
        let end = run.places().end;
        loop {
            let next = invalid.next_if(|places| places.start < end);
            let (from, to) = (run.place.max(valid_from), next.as_ref().map_or(end, |places| places.start));
            if from < to {
                left.push(Run { stored: run.stored + from - run.place, place: from, samples: to - from });
            }
            let Some(places) = next else { break };
            valid_from = valid_from.max(places.end).max(places.start);
        }
    }
    left
}

impl Traces for Gapped {
    fn shape(&self) -> [usize; 3] {
        let [trials, channels, _] = self.source.shape();
        [trials, channels, self.places]
    }

    fn read_into(&self, [trial, channel, first]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let end = first + out.dim().2;
        out.fill(f64::NAN);
        let runs = &self.runs[self.runs.partition_point(|run| run.places().end <= first)..];
        runs.iter().take_while(|run| run.place < end).try_for_each(|run| {
            let (from, to) = (run.place.max(first), run.places().end.min(end));
            let part = out.slice_mut(s![.., .., from - first..to - first]);
            self.source.read_into([trial, channel, run.stored + from - run.place], part)
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::numerics::testing::seeded_cases;

    proptest! {
        #![proptest_config(seeded_cases(64))]
        #[test]
        fn exactly_the_invalid_places_are_taken_out(spans in prop::collection::vec((0..40usize, 0..9usize), 0..5)) {
            let runs = [Run { stored: 0, place: 0, samples: 12 }, Run { stored: 12, place: 17, samples: 20 }];
            let invalid: Vec<_> = spans.iter().map(|&(start, length)| start..start + length).collect();
            let pairs = |runs: &[Run]| runs.iter().flat_map(|run| run.places().zip(run.stored..)).collect::<Vec<_>>();
            let mut expected = pairs(&runs);
            expected.retain(|(place, _)| !invalid.iter().any(|places| places.contains(place)));
            prop_assert_eq!(pairs(&without(&runs, invalid)), expected);
        }
    }
}

//! Which window of a long trial gives each of the times that are wanted.

/// Of one window.
pub const MOST_PLACES: usize = 4096;

/// Windows that are alike but for where they stand.
#[derive(Clone, Debug, PartialEq)]
pub struct Piece {
    pub samples: usize,
    /// The times wanted of each window, in samples from its first.
    pub places: Vec<f64>,
    pub starts: Vec<Start>,
}

/// Where a window stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Start {
    /// Its first sample in the trial.
    pub sample: usize,
    /// The index of its first time among all those wanted.
    pub time: usize,
}

impl Piece {
    /// Gives each of `places` to a window of `samples` in which it is at least `margin` from an end, other than the trial's own.
    pub fn cover(places: &[f64], trial_samples: usize, samples: usize, margin: usize) -> Vec<Self> {
        let hop = samples.saturating_sub(2 * margin).max(1);
        let first_sample = |place: f64| {
            let hops = ((place - margin as f64) / hop as f64) as usize;
            hops.saturating_mul(hop).min(trial_samples - samples)
        };
        let by_window = places.chunk_by(|a, b| first_sample(*a) == first_sample(*b));
        let (mut pieces, mut time) = (Vec::<Self>::new(), 0);
        for run in by_window.flat_map(|run| run.chunks(MOST_PLACES)) {
            let start = Start { sample: first_sample(run[0]), time };
            let local: Vec<f64> = run.iter().map(|place| place - start.sample as f64).collect();
            match pieces.last_mut().filter(|piece| piece.places == local) {
                Some(piece) => piece.starts.push(start),
                None => pieces.push(Self { samples, places: local, starts: vec![start] }),
            }
            time += run.len();
        }
        pieces
    }
}

//! Joins neighbouring points of one sign.

use std::ops::Range;

/// Consecutive times of one position that are past the threshold, with one sign.
struct Run {
    times: Range<usize>,
    is_positive: bool,
}

/// The clusters of a map, as sets of runs.
#[derive(Default)]
pub struct Clusters {
    runs: Vec<Run>,
    /// The runs of each position.
    rows: Vec<Range<usize>>,
    /// For each run, an earlier one of its cluster, or itself if it is the first.
    parents: Vec<usize>,
    /// For the first run of a cluster its sum of t, and for any other zero.
    masses: Vec<f64>,
}

impl Clusters {
    /// `map` is (position, time), row by row: t where that is past the threshold, and zero elsewhere.
    pub fn find<T: Copy + Into<f64>>(&mut self, map: &[T], earlier_neighbours: &[Vec<usize>]) {
        self.runs.clear();
        self.rows.clear();
        self.parents.clear();
        self.masses.clear();
        for (row, neighbours) in map.chunks_exact(map.len() / earlier_neighbours.len()).zip(earlier_neighbours) {
            let own = self.add_runs(row);
            for &neighbour in neighbours {
                self.join_overlapping(own.clone(), self.rows[neighbour].clone());
            }
            self.rows.push(own);
        }
    }

    fn add_runs<T: Copy + Into<f64>>(&mut self, row: &[T]) -> Range<usize> {
        let (first, mut end) = (self.runs.len(), 0);
        while let Some(skipped) = row[end..].iter().position(|&t| t.into() != 0.0) {
            let (start, mut mass) = (end + skipped, 0.0);
            let sign = row[start].into().signum();
            end = start;
            while let Some(t) = row.get(end).map(|&t| t.into()).filter(|t| sign * t > 0.0) {
                (mass, end) = (mass + t, end + 1);
            }
            self.parents.push(self.runs.len());
            self.masses.push(mass);
            self.runs.push(Run { times: start..end, is_positive: sign > 0.0 });
        }
        first..self.runs.len()
    }

    /// Walks along the runs of two positions together.
    fn join_overlapping(&mut self, mut own: Range<usize>, mut others: Range<usize>) {
        while !own.is_empty() && !others.is_empty() {
            let (a, b) = (&self.runs[own.start], &self.runs[others.start]);
            let ends_first = a.times.end < b.times.end;
            if a.is_positive == b.is_positive && a.times.start < b.times.end && b.times.start < a.times.end {
                self.join(own.start, others.start);
            }
            if ends_first { own.start += 1 } else { others.start += 1 }
        }
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.first_of(a), self.first_of(b));
        if a != b {
            self.parents[a.max(b)] = a.min(b);
            self.masses[a.min(b)] += std::mem::take(&mut self.masses[a.max(b)]);
        }
    }

    fn first_of(&mut self, mut run: usize) -> usize {
        while self.parents[run] != run {
            self.parents[run] = self.parents[self.parents[run]];
            run = self.parents[run];
        }
        run
    }

    /// The greatest mass of either sign, or zero.
    pub fn largest(&self) -> f64 {
        self.masses.iter().fold(0.0, |most, mass| mass.abs().max(most))
    }

    /// Numbers the clusters from the largest down, calls `mark` with each one's number at every position and time of
    /// it, and gives their masses.
    pub fn number(mut self, mut mark: impl FnMut(usize, usize, Range<usize>)) -> Vec<f64> {
        let mut firsts: Vec<usize> = (0..self.runs.len()).filter(|&run| self.parents[run] == run).collect();
        firsts.sort_by(|&a, &b| self.masses[b].abs().total_cmp(&self.masses[a].abs()));
        let mut numbers = vec![0; self.runs.len()];
        firsts.iter().enumerate().for_each(|(number, &first)| numbers[first] = number);
        for position in 0..self.rows.len() {
            for run in self.rows[position].clone() {
                mark(numbers[self.first_of(run)], position, self.runs[run].times.clone());
            }
        }
        firsts.into_iter().map(|first| self.masses[first]).collect()
    }
}

//! Arrays seen with their axes reordered, cut down, or joined.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use ndarray::{Array3, ArrayViewMut3, Axis, Slice, s};

use crate::domain::{Error, Result, Traces, blocks, spans};

/// Numbers that a view holds at once on their way through it.
const PASSING_VALUES: usize = 1 << 16;

/// Calls `visit` with each sample of one channel of the first trial, in order.
pub fn scan(traces: &dyn Traces, channel: usize, mut visit: impl FnMut(usize, f64) -> Result<()>) -> Result<()> {
    for samples in spans(traces.shape()[2], PASSING_VALUES) {
        let mut block = Array3::zeros((1, 1, samples.len()));
        traces.read_into([0, channel, samples.start], block.view_mut())?;
        samples.zip(block).try_for_each(|(sample, value)| visit(sample, value))?;
    }
    Ok(())
}

/// Axis `i` of the view is axis `order[i]` of the source.
pub struct Permuted<T> {
    source: T,
    order: [usize; 3],
}

impl<T> Permuted<T> {
    pub fn new(source: T, order: [usize; 3]) -> Self {
        Self { source, order }
    }
}

impl<T: Traces> Traces for Permuted<T> {
    fn shape(&self) -> [usize; 3] {
        let shape = self.source.shape();
        self.order.map(|axis| shape[axis])
    }

    fn read_into(&self, origin: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        let mut inverse = [0; 3];
        (0..3).for_each(|axis| inverse[self.order[axis]] = axis);
        self.source.read_into(inverse.map(|axis| origin[axis]), out.permuted_axes(inverse))
    }
}

type Making = Box<dyn FnOnce() -> Result<Arc<dyn Traces>> + Send>;

/// An array that is made when it is first read.
pub struct Deferred {
    shape: [usize; 3],
    made: LazyLock<Result<Arc<dyn Traces>>, Making>,
}

impl Deferred {
    pub fn new(shape: [usize; 3], make: impl FnOnce() -> Result<Arc<dyn Traces>> + Send + 'static) -> Self {
        Self { shape, made: LazyLock::new(Box::new(make)) }
    }
}

impl Traces for Deferred {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn read_into(&self, origin: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        self.made.as_ref().map_err(Clone::clone)?.read_into(origin, out)
    }
}

/// Some consecutive samples of the source.
pub struct Cropped {
    pub source: Arc<dyn Traces>,
    pub samples: Range<usize>,
}

impl Traces for Cropped {
    fn shape(&self) -> [usize; 3] {
        let [trials, channels, _] = self.source.shape();
        [trials, channels, self.samples.len()]
    }

    fn read_into(&self, [trial, channel, sample]: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        self.source.read_into([trial, channel, self.samples.start + sample], out)
    }
}

/// Some channels of the source, in any order, each as `gain × value + offset`.
pub struct Picked {
    pub source: Arc<dyn Traces>,
    /// (channel of the source, gain, offset).
    pub channels: Vec<(usize, f64, f64)>,
}

impl Traces for Picked {
    fn shape(&self) -> [usize; 3] {
        let [trials, _, samples] = self.source.shape();
        [trials, self.channels.len(), samples]
    }

    fn read_into(&self, [trial, channel, sample]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let (trials, channels, samples) = out.dim();
        let picks = &self.channels[channel..channel + channels];
        let Some(lowest) = picks.iter().map(|pick| pick.0).min() else { return Ok(()) };
        if picks.iter().zip(lowest..).all(|(pick, next)| pick.0 == next) {
            self.source.read_into([trial, lowest, sample], out.view_mut())?;
            for (mut traces, &(_, gain, offset)) in out.axis_iter_mut(Axis(1)).zip(picks) {
                if (gain, offset) != (1.0, 0.0) {
                    traces.map_inplace(|value| *value = gain * *value + offset);
                }
            }
            return Ok(());
        }
        let covered = picks.iter().map(|pick| pick.0 - lowest + 1).max().unwrap_or(1);
        let mut buffer = Vec::new();
        for (trials, samples) in blocks([trials, covered, samples], PASSING_VALUES) {
            let shape = (trials.len(), covered, samples.len());
            buffer.resize(buffer.len().max(shape.0 * shape.1 * shape.2), 0.0);
            let block = ArrayViewMut3::from_shape(shape, &mut buffer).map_err(Error::internal)?;
            self.source.read_into([trial + trials.start, lowest, sample + samples.start], block)?;
            let mut part = out.slice_mut(s![trials, .., samples]);
            for (mut traces, counts) in part.outer_iter_mut().zip(buffer.chunks_exact(covered * shape.2)) {
                for (mut trace, &(from, gain, offset)) in traces.outer_iter_mut().zip(picks) {
                    let counts = &counts[(from - lowest) * shape.2..][..shape.2];
                    let scale = |(value, count): (&mut f64, &f64)| *value = gain * count + offset;
                    match trace.as_slice_mut() {
                        Some(values) => values.iter_mut().zip(counts).for_each(scale),
                        None => trace.iter_mut().zip(counts).for_each(scale),
                    }
                }
            }
        }
        Ok(())
    }
}

/// Arrays laid end to end along one axis. They agree along the other two.
pub struct Joined {
    parts: Vec<Arc<dyn Traces>>,
    /// Where each part ends.
    ends: Vec<usize>,
    axis: usize,
}

impl Joined {
    pub fn new(parts: Vec<Arc<dyn Traces>>, axis: usize) -> Self {
        let lengths = parts.iter().map(|part| part.shape()[axis]);
        let ends = lengths.scan(0, |end, length| {
            *end += length;
            Some(*end)
        });
        Self { ends: ends.collect(), parts, axis }
    }
}

impl Traces for Joined {
    fn shape(&self) -> [usize; 3] {
        let mut shape = self.parts.first().map_or([0; 3], |part| part.shape());
        shape[self.axis] = self.ends.last().copied().unwrap_or(0);
        shape
    }

    fn read_into(&self, mut origin: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let wanted = origin[self.axis]..origin[self.axis] + out.len_of(Axis(self.axis));
        let mut next = wanted.start;
        while next < wanted.end {
            let index = self.ends.partition_point(|&end| end <= next);
            let end = self.ends[index].min(wanted.end);
            origin[self.axis] = next - index.checked_sub(1).map_or(0, |before| self.ends[before]);
            let part = out.slice_axis_mut(Axis(self.axis), Slice::from(next - wanted.start..end - wanted.start));
            self.parts[index].read_into(origin, part)?;
            next = end;
        }
        Ok(())
    }
}

//! The numbers of an HDF5 dataset, a block at a time.

use std::sync::Arc;

use hdf5_reader::error::Error as Fault;
use hdf5_reader::{Dataset, Datatype, H5Type, SliceInfo, SliceInfoElem};
use ndarray::ArrayViewMut3;

use crate::domain::{Result, Traces, blocks, spans};
use crate::formats::arrays::{Deferred, Dense, Element, Joined};
use crate::formats::bytes::Scratch;
use crate::formats::variables::Census;

/// The most that one chunk, one read, or the cache of chunks may hold.
pub const CHUNK_BYTES: usize = 96 << 20;
/// Numbers read at once.
const READ_VALUES: usize = 1 << 20;
/// The most that the chunks of one moment or one trial may hold, if the cache is to keep them between reads.
const SLAB_BYTES: usize = if cfg!(test) { 64 } else { CHUNK_BYTES / 4 * 3 };

/// `shape` is the dataset's, with axes of length 1 added or dropped to make three.
pub fn traces(dataset: &Dataset, element: Element, shape: [usize; 3], scratch: &Scratch) -> Arc<dyn Traces> {
    let stored = Stored { dataset: dataset.clone(), element, shape };
    // Time is the longer of two axes. Of three, any could count the trials.
    let is_followed = |axis: usize| shape[0] > 1 || shape[axis] == shape[1].max(shape[2]);
    let slab_bytes =
        |chunk: [usize; 3], axis: usize| shape.iter().product::<usize>() / shape[axis] * chunk[axis] * element.bytes();
    match stored.chunk() {
        Some(chunk) if (0..3).any(|axis| is_followed(axis) && slab_bytes(chunk, axis) > SLAB_BYTES) => {
            let scratch = scratch.clone();
            Arc::new(Deferred::new(shape, move || stored.unpacked(chunk, &scratch)))
        }
        _ => Arc::new(stored),
    }
}

struct Stored {
    dataset: Dataset,
    element: Element,
    shape: [usize; 3],
}

impl Stored {
    /// The shape of a chunk, if the dataset has chunks and is not empty.
    fn chunk(&self) -> Option<[usize; 3]> {
        let lengths = self.dataset.chunks().filter(|_| !self.shape.contains(&0))?;
        let mut long = lengths.into_iter().zip(self.dataset.shape()).filter(|(_, length)| **length > 1);
        let mut next = |length: usize| long.next().map_or(1, |(chunk, _)| (chunk as usize).clamp(1, length));
        Some(self.shape.map(|length| if length > 1 { next(length) } else { 1 }))
    }

    /// A copy made chunk by chunk. With a chunk for each channel, say, every read would else unpack them all again.
    fn unpacked(&self, chunk: [usize; 3], scratch: &Scratch) -> Result<Arc<dyn Traces>> {
        let counts = [0, 1, 2].map(|axis| self.shape[axis].div_ceil(chunk[axis]));
        Census::default().count(counts.iter().product())?;
        let (mut spool, mut tiles) = (scratch.spool(), Vec::new());
        for i in spans(self.shape[0], chunk[0]) {
            for j in spans(self.shape[1], chunk[1]) {
                for k in spans(self.shape[2], chunk[2]) {
                    let lengths = [i.len(), j.len(), k.len()];
                    tiles.push((spool.len(), lengths));
                    spool.push(&self.bytes([i.start, j.start, k.start], lengths)?)?;
                }
            }
        }
        let blob = spool.finish()?;
        let tile =
            |(start, lengths)| Ok(Arc::new(Dense::new(blob.after(start)?, self.element, lengths)) as Arc<dyn Traces>);
        let mut parts: Vec<Arc<dyn Traces>> = tiles.into_iter().map(tile).collect::<Result<_>>()?;
        for axis in (0..3).rev() {
            parts = parts.chunks(counts[axis]).map(|row| Arc::new(Joined::new(row.to_vec(), axis)) as _).collect();
        }
        Ok(parts.remove(0))
    }

    fn bytes(&self, origin: [usize; 3], lengths: [usize; 3]) -> Result<Vec<u8>> {
        match self.element.bytes() {
            1 => self.bytes_of::<1>(origin, lengths),
            2 => self.bytes_of::<2>(origin, lengths),
            4 => self.bytes_of::<4>(origin, lengths),
            _ => self.bytes_of::<8>(origin, lengths),
        }
    }

    fn bytes_of<const N: usize>(&self, origin: [usize; 3], lengths: [usize; 3]) -> Result<Vec<u8>> {
        if self.dataset.num_elements()? == lengths.iter().product::<usize>() as u64 {
            return Ok(self.dataset.read_raw_bytes()?);
        }
        // The axes longer than 1 are the same, in the same order, in the dataset and in `shape`.
        let mut long_axes = (0..3).filter(|&axis| self.shape[axis] > 1);
        let select = |&length: &u64| {
            let axis = (length > 1).then(|| long_axes.next()).flatten();
            let (start, count) = axis.map_or((0, 1), |axis| (origin[axis] as u64, lengths[axis] as u64));
            SliceInfoElem::Slice { start, end: start + count, step: 1 }
        };
        let selections = self.dataset.shape().iter().map(select).collect();
        let values = self.dataset.read_slice::<Raw<N>>(&SliceInfo { selections })?.into_raw_vec_and_offset().0;
        Ok(values.into_iter().map(|raw| raw.0).collect::<Vec<_>>().into_flattened())
    }
}

impl Traces for Stored {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn read_into(&self, [i, j, k]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        for (outer, inner) in blocks(out.dim().into(), READ_VALUES) {
            let lengths = [outer.len(), out.dim().1, inner.len()];
            let bytes = self.bytes([i + outer.start, j, k + inner.start], lengths)?;
            let part = out.slice_mut(ndarray::s![outer, .., inner]);
            Dense::new(bytes.into(), self.element, lengths).read_into([0; 3], part)?;
        }
        Ok(())
    }
}

/// The bytes of one number as the file has them, so that every type is converted in one place.
#[derive(Clone)]
#[repr(transparent)]
struct Raw<const N: usize>([u8; N]);

impl<const N: usize> H5Type for Raw<N> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: N as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> Result<Self, Fault> {
        bytes.first_chunk().copied().map(Self).ok_or_else(|| Fault::InvalidData("a number is cut off".into()))
    }

    fn element_size(_: &Datatype) -> usize {
        N
    }

    fn native_copy_compatible(datatype: &Datatype) -> bool {
        hdf5_reader::dtype_element_size(datatype).is_ok_and(|bytes| bytes == N)
    }
}

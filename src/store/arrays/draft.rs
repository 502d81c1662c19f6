//! A segment while it is being written.

use std::fs::File;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{ArrayView3, ArrayViewMut3};

use super::disk::{read_at, write_at};
use super::write_behind::{STEP_BYTES, WriteBehind};
use super::{BLOCK_BYTES, Files, Layout, Place, Precision, Segment, block_sum, checksum, decode, strided, with_block};
use crate::domain::{Code, Error, Result, TraceSink, Traces, spans};

/// A segment up to this size is kept in the database, which saves a file and its sync.
const INLINE_BYTES: usize = 1 << 14;
/// From this size on, the last values go to disk while the checksums are computed.
const OVERLAP_BYTES: usize = 1 << 22;

enum Backing {
    Memory(Mutex<Vec<u8>>),
    File { name: String, file: File },
}

pub struct Draft {
    files: Arc<Files>,
    backing: Backing,
    shape: Vec<usize>,
    precision: Precision,
    behind: WriteBehind,
    written_values: AtomicUsize,
}

impl Draft {
    pub fn new(files: Arc<Files>, maker_id: &str, shape: Vec<usize>, precision: Precision) -> Result<Self> {
        let bytes = shape.iter().try_fold(precision.bytes(), |bytes, &length| bytes.checked_mul(length));
        let bytes = bytes.ok_or_else(|| Error::new(Code::TooLarge, format!("an array of {shape:?} is too large")))?;
        let backing = if bytes <= INLINE_BYTES {
            Backing::Memory(Mutex::new(vec![0; bytes]))
        } else {
            let (name, file) = files.create(maker_id)?;
            Backing::File { name, file }
        };
        let (behind, written_values) = Default::default();
        let mut draft = Self { files, backing, shape, precision, behind, written_values };
        if let (Backing::File { file, .. }, STEP_BYTES..) = (&draft.backing, bytes) {
            let file = file.try_clone()?;
            draft.behind = WriteBehind::new(move || file.sync_data())?;
        }
        Ok(draft)
    }

    /// Writes a run of values, the first of which has this index in row-major order.
    pub fn write_values(&self, first: usize, values: &[f64]) -> Result<()> {
        match self.precision {
            Precision::F64 => self.write_bytes(first * 8, bytemuck::cast_slice(values))?,
            Precision::F32 if values.iter().any(|value| value.is_finite() && value.abs() > f32::MAX.into()) => {
                return Err(Error::new(
                    Code::NumericalFailure,
                    "a value is too large for 32 bits; check the unit of the data",
                ));
            }
            Precision::F32 => with_block(|block| {
                spans(values.len(), BLOCK_BYTES / 4).try_for_each(|span| {
                    let block = &mut block[..span.len() * 4];
                    let narrow = bytemuck::cast_slice_mut::<_, f32>(block).iter_mut();
                    narrow.zip(&values[span.clone()]).for_each(|(narrow, &value)| *narrow = value as f32);
                    self.write_bytes((first + span.start) * 4, block)
                })
            })?,
        }
        self.behind.wrote(values.len() * self.precision.bytes());
        self.written_values.fetch_add(values.len(), Ordering::Relaxed);
        Ok(())
    }

    fn write_bytes(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        match &self.backing {
            Backing::File { file, .. } => write_at(file, offset, bytes)?,
            Backing::Memory(memory) => {
                memory.lock().unwrap_or_else(PoisonError::into_inner)[offset..][..bytes.len()].copy_from_slice(bytes);
            }
        }
        Ok(())
    }

    fn read_bytes(&self, offset: usize, bytes: &mut [u8]) -> Result<()> {
        match &self.backing {
            Backing::File { file, .. } => read_at(file, offset, bytes)?,
            Backing::Memory(memory) => {
                bytes.copy_from_slice(&memory.lock().unwrap_or_else(PoisonError::into_inner)[offset..][..bytes.len()]);
            }
        }
        Ok(())
    }

    fn block_sums(&self, bytes: usize) -> Result<Vec<u8>> {
        let mut sums = Vec::new();
        for span in spans(bytes, BLOCK_BYTES) {
            with_block(|block| {
                let block = &mut block[..span.len()];
                self.read_bytes(span.start, block).map(|()| sums.extend(block_sum(block)))
            })?;
        }
        Ok(sums)
    }

    /// Adds the checksums and makes the segment durable. This blocks.
    pub fn seal(&self) -> Result<Segment> {
        let (written, values) = (self.written_values.load(Ordering::Relaxed), self.shape.iter().product::<usize>());
        if written < values {
            return Err(Error::internal(format!("only {written} values of an array of {:?} were written", self.shape)));
        }
        let bytes = values * self.precision.bytes();
        if bytes >= OVERLAP_BYTES {
            self.behind.wrote(bytes);
        }
        let sums = self.block_sums(bytes)?;
        self.behind.finish()?;
        let place = match &self.backing {
            Backing::Memory(memory) => {
                Place::Inline([memory.lock().unwrap_or_else(PoisonError::into_inner).as_slice(), &sums].concat())
            }
            Backing::File { name, file } => {
                write_at(file, bytes, &sums)?;
                self.files.publish(name, file)?;
                Place::File(name.clone())
            }
        };
        let layout = Layout { shape: self.shape.clone(), precision: self.precision, checksum: checksum(&sums) };
        Ok(Segment { layout, place })
    }
}

impl TraceSink for Draft {
    fn write(&self, origin: [usize; 3], block: ArrayView3<f64>) -> Result<()> {
        strided::write_block(Traces::shape(self), origin, block, |first, run| self.write_values(first, run))
    }
}

impl Traces for Draft {
    fn shape(&self) -> [usize; 3] {
        strided::as_three_axes(&self.shape)
    }

    fn read_into(&self, origin: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        let width = self.precision.bytes();
        strided::read_block(Traces::shape(self), origin, out, |first, run| {
            spans(run.len(), BLOCK_BYTES / width).try_for_each(|span| {
                with_block(|block| {
                    let block = &mut block[..span.len() * width];
                    self.read_bytes((first + span.start) * width, block)?;
                    decode(self.precision, block, &mut run[span]);
                    Ok(())
                })
            })
        })
    }
}

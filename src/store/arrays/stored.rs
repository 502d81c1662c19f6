//! Reads an array, verifying each block of it the first time that it is touched.

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use ndarray::{ArrayD, ArrayViewMut3};

use super::disk::read_at;
use super::{
    BLOCK_BYTES, Files, Place, Precision, SUM_BYTES, Segment, block_sum, checksum, decode, strided, with_block,
};
use crate::budget::{Held, Share};
use crate::domain::{Code, Error, Result, Traces};

/// Segments past this many are opened for each read, so that thousands of appended trials hold no descriptors.
const OPEN_FILES: usize = 16;

/// The segments of one array, joined along the first axis. Reads block.
pub struct StoredArray {
    files: Arc<Files>,
    /// What to call it in an error.
    title: String,
    shape: Vec<usize>,
    parts: Vec<Part>,
    /// Pays for the segments that were in rows.
    _share: Share,
}

struct Part {
    segment: Segment,
    /// The indices, in the whole array, of its values.
    values: Range<usize>,
    opened: OnceLock<Result<Opened>>,
}

struct Opened {
    file: Option<File>,
    sums: Vec<u8>,
    verified: Vec<AtomicBool>,
}

impl StoredArray {
    /// `segments` is not empty, and they differ only in their first axis.
    pub fn new(files: Arc<Files>, title: String, Held { value: segments, share }: Held<Vec<Segment>>) -> Self {
        let mut shape = segments[0].layout.shape.clone();
        if let Some(length) = shape.first_mut() {
            *length = segments.iter().map(|segment| segment.layout.shape[0]).sum();
        }
        let mut end = 0;
        let parts = segments.into_iter().map(|segment| {
            let start = end;
            end += segment.layout.values();
            Part { segment, values: start..end, opened: OnceLock::new() }
        });
        Self { files, title, shape, parts: parts.collect(), _share: share }
    }

    pub fn dimensions(&self) -> &[usize] {
        &self.shape
    }

    pub fn whole(&self) -> Result<ArrayD<f64>> {
        let mut values = vec![0.0; self.shape.iter().product()];
        self.read_values(0, &mut values)?;
        ArrayD::from_shape_vec(self.shape.clone(), values).map_err(Error::internal)
    }

    /// Reads a run of values, the first of which has this index in row-major order.
    pub fn read_values(&self, first: usize, out: &mut [f64]) -> Result<()> {
        self.each_block(first..first + out.len(), |values, block| {
            let out = &mut out[values.start - first..values.end - first];
            let precision = block.part.segment.layout.precision;
            let start = (values.start - block.part.values.start) * precision.bytes();
            let bytes = out.len() * precision.bytes();
            match (block.is_verified(), precision) {
                (true, Precision::F64) => block.read(start, bytemuck::cast_slice_mut(out)),
                (true, Precision::F32) => with_block(|buffer| {
                    block.read(start, &mut buffer[..bytes]).map(|()| decode(precision, &buffer[..bytes], out))
                }),
                (false, _) => with_block(|buffer| {
                    block.verify(buffer).map(|()| decode(precision, &buffer[start % BLOCK_BYTES..][..bytes], out))
                }),
            }
        })
    }

    /// Fails unless these values match their checksums.
    pub fn verify(&self, values: Range<usize>) -> Result<()> {
        self.each_block(
            values,
            |_, block| {
                if block.is_verified() { Ok(()) } else { with_block(|buffer| block.verify(buffer)) }
            },
        )
    }

    /// Visits the blocks that hold these values, each with those of the values that it holds.
    fn each_block(&self, values: Range<usize>, mut visit: impl FnMut(Range<usize>, Block) -> Result<()>) -> Result<()> {
        let mut next = values.start;
        while next < values.end {
            let index = self.parts.partition_point(|part| part.values.end <= next);
            let part = self.parts.get(index).ok_or_else(|| Error::internal("a read past the end of an array"))?;
            let opened =
                part.opened.get_or_init(|| self.open(part, index < OPEN_FILES)).as_ref().map_err(Error::clone)?;
            let reopened = if opened.file.is_none() { self.file(part)? } else { None };
            let file = opened.file.as_ref().or(reopened.as_ref());
            let per_block = BLOCK_BYTES / part.segment.layout.precision.bytes();
            let last = values.end.min(part.values.end);
            while next < last {
                let number = (next - part.values.start) / per_block;
                let end = last.min(part.values.start + (number + 1) * per_block);
                visit(next..end, Block { array: self, part, opened, file, number })?;
                next = end;
            }
        }
        Ok(())
    }

    fn file(&self, part: &Part) -> Result<Option<File>> {
        let Place::File(name) = &part.segment.place else { return Ok(None) };
        self.files.open(name)?.map(Some).ok_or_else(|| self.damaged(part, "is missing"))
    }

    fn open(&self, part: &Part, keep_file: bool) -> Result<Opened> {
        let (file, bytes) = (self.file(part)?, part.segment.layout.bytes());
        let mut sums = vec![0; bytes.div_ceil(BLOCK_BYTES) * SUM_BYTES];
        self.read_bytes(part, file.as_ref(), bytes, &mut sums)?;
        if checksum(&sums) != part.segment.layout.checksum {
            return Err(self.damaged(part, "does not match its checksum"));
        }
        let verified = sums.chunks(SUM_BYTES).map(|_| AtomicBool::new(false)).collect();
        Ok(Opened { file: file.filter(|_| keep_file), sums, verified })
    }

    fn read_bytes(&self, part: &Part, file: Option<&File>, offset: usize, out: &mut [u8]) -> Result<()> {
        let read = match (&part.segment.place, file) {
            (_, Some(file)) => read_at(file, offset, out),
            (Place::Inline(bytes), _) if offset + out.len() <= bytes.len() => {
                out.copy_from_slice(&bytes[offset..][..out.len()]);
                Ok(())
            }
            _ => Err(ErrorKind::UnexpectedEof.into()),
        };
        read.map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => self.damaged(part, "is cut short"),
            _ => error.into(),
        })
    }

    fn damaged(&self, part: &Part, how: &str) -> Error {
        let place = match &part.segment.place {
            Place::File(name) => {
                self.files.distrust(name);
                format!("its file {name}")
            }
            Place::Inline(_) => "its row in the database".to_owned(),
        };
        let remedy = "restore it from a backup, or delete it and make it again";
        Error::new(Code::DamagedStorage, format!("{} is damaged: {place} {how}; {remedy}", self.title))
    }
}

/// The bytes that one checksum covers.
struct Block<'a> {
    array: &'a StoredArray,
    part: &'a Part,
    opened: &'a Opened,
    file: Option<&'a File>,
    number: usize,
}

impl Block<'_> {
    fn is_verified(&self) -> bool {
        self.opened.verified[self.number].load(Ordering::Relaxed)
    }

    /// `offset` counts from the start of the segment.
    fn read(&self, offset: usize, out: &mut [u8]) -> Result<()> {
        self.array.read_bytes(self.part, self.file, offset, out)
    }

    /// Leaves the block in `buffer`.
    fn verify(&self, buffer: &mut [u8]) -> Result<()> {
        let start = self.number * BLOCK_BYTES;
        let buffer = &mut buffer[..BLOCK_BYTES.min(self.part.segment.layout.bytes() - start)];
        self.read(start, buffer)?;
        if block_sum(buffer) != self.opened.sums[self.number * SUM_BYTES..][..SUM_BYTES] {
            return Err(self.array.damaged(self.part, "does not match its checksum"));
        }
        self.opened.verified[self.number].store(true, Ordering::Relaxed);
        Ok(())
    }
}

impl Traces for StoredArray {
    fn shape(&self) -> [usize; 3] {
        strided::as_three_axes(&self.shape)
    }

    fn read_into(&self, origin: [usize; 3], out: ArrayViewMut3<f64>) -> Result<()> {
        strided::read_block(self.shape(), origin, out, |first, run| self.read_values(first, run))
    }
}

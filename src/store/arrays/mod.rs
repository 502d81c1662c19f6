//! Arrays on disk or in a bucket.
//!
//! A segment is its values in row-major order as little-endian floats, then an XXH3 checksum for each 64 KiB of them.
//! Its row in the database holds the checksum of those checksums, so a read verifies only the blocks that it touches.

mod bucket;
mod disk;
mod draft;
mod files;
mod listed;
mod stored;
mod strided;
mod write_behind;

use serde::{Deserialize, Serialize};

pub use draft::Draft;
pub use files::Files;
pub use stored::StoredArray;

const BLOCK_BYTES: usize = 1 << 16;
const SUM_BYTES: usize = 8;

/// The width of the stored floats.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    F32,
    F64,
}

impl Precision {
    pub fn bytes(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// What is needed to read a segment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    pub shape: Vec<usize>,
    pub precision: Precision,
    pub checksum: String,
}

impl Layout {
    pub fn values(&self) -> usize {
        self.shape.iter().product()
    }

    /// The size of the values, without their checksums.
    pub fn bytes(&self) -> usize {
        self.values() * self.precision.bytes()
    }
}

/// Where a segment's bytes are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Place {
    File(String),
    Inline(#[serde(with = "as_base64")] Vec<u8>),
}

mod as_base64 {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

/// A complete and durable stretch of an array along its first axis.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment {
    pub layout: Layout,
    pub place: Place,
}

impl Segment {
    pub fn file(&self) -> Option<&str> {
        match &self.place {
            Place::File(name) => Some(name),
            Place::Inline(_) => None,
        }
    }
}

/// A 128-bit XXH3 checksum in hexadecimal.
pub fn checksum(bytes: &[u8]) -> String {
    format!("{:032x}", xxhash_rust::xxh3::xxh3_128(bytes))
}

fn block_sum(block: &[u8]) -> [u8; SUM_BYTES] {
    xxhash_rust::xxh3::xxh3_64(block).to_le_bytes()
}

/// Lends this thread's buffer of one block, aligned for floats.
fn with_block<T>(work: impl FnOnce(&mut [u8]) -> T) -> T {
    thread_local!(static BLOCK: std::cell::RefCell<Vec<f64>> = vec![0.0; BLOCK_BYTES / 8].into());
    BLOCK.with_borrow_mut(|block| work(bytemuck::cast_slice_mut(block)))
}

/// `bytes` is aligned for floats.
fn decode(precision: Precision, bytes: &[u8], out: &mut [f64]) {
    match precision {
        Precision::F64 => out.copy_from_slice(bytemuck::cast_slice(bytes)),
        Precision::F32 => {
            out.iter_mut().zip(bytemuck::cast_slice::<_, f32>(bytes)).for_each(|(out, &value)| *out = value.into());
        }
    }
}

const _: () = assert!(cfg!(target_endian = "little"), "arrays are stored in the machine's byte order");

//! Room on the disk that is kept for recording a deletion.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use crate::domain::{Code, Result};

const RESERVE_BYTES: u64 = 2 << 20;

/// A file that holds a little of the disk, to be given up when SQLite needs room to record a deletion.
#[derive(Clone)]
pub struct Reserve(pub PathBuf);

impl Reserve {
    /// Takes as much of its size as there is room for. This blocks.
    pub fn fill(&self) {
        let missing_bytes = RESERVE_BYTES.saturating_sub(fs::metadata(&self.0).map_or(0, |file| file.len()));
        // A file system that compresses would store zeros in no space.
        let words = (0..missing_bytes / 8).map(|word| xxhash_rust::xxh3::xxh3_64(&word.to_le_bytes()));
        let filler: Vec<u64> = words.collect();
        let file = File::options().create(true).append(true).open(&self.0);
        file.and_then(|mut file| file.write_all(bytemuck::cast_slice(&filler))).ok();
    }

    /// Tries once more, with the reserve's room, what failed for want of room.
    pub async fn lend<T, F: Future<Output = Result<T>>>(&self, work: impl Fn() -> F) -> Result<T> {
        match work().await {
            Err(error) if error.code == Code::StorageFull && fs::remove_file(&self.0).is_ok() => work().await,
            outcome => outcome,
        }
    }
}

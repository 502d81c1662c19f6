//! What tells the files of a recording from all others.

use std::io::Read;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::InputFile;
use crate::domain::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SourceFile {
    /// Empty for a bare request body.
    pub name: String,
    pub bytes: u64,
    /// Of the whole file, as `sha256sum` gives it.
    pub sha256: String,
}

impl SourceFile {
    fn of(input: &InputFile) -> Result<Self> {
        let (mut file, mut hasher, mut bytes) = ((input.open)(&input.path)?, Sha256::new(), 0);
        let mut buffer = vec![0; 1 << 17];
        while let count @ 1.. = file.read(&mut buffer)? {
            hasher.update(&buffer[..count]);
            bytes += count as u64;
        }
        let sha256 = hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
        Ok(Self { name: input.name.clone(), bytes, sha256 })
    }
}

/// Takes the checksums of these files while `work` reads them.
pub fn checksums_during(files: &[InputFile], work: impl FnOnce() -> Result<()>) -> Result<Vec<SourceFile>> {
    if files.is_empty() {
        return work().map(|()| Vec::new());
    }
    std::thread::scope(|scope| {
        let hashing = scope.spawn(|| files.iter().map(SourceFile::of).collect());
        work().and(hashing.join().map_err(|_| Error::internal("taking a checksum panicked"))?)
    })
}

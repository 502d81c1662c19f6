//! What a listing of the array store, a folder or a bucket, tells of each file.

use std::time::{Duration, SystemTime};

/// A file in the array store.
pub struct Listed {
    pub name: String,
    pub modified: SystemTime,
}

impl Listed {
    /// The job or upload that it was made for.
    pub fn work_id(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }

    pub fn is_older_than(&self, age: Duration) -> bool {
        self.modified.elapsed().unwrap_or_default() >= age
    }
}

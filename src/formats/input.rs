//! A file that is to be read.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::domain::Result;

/// One file of an upload.
#[derive(Clone, Debug)]
pub struct InputFile {
    /// What the user calls it, with any folders. It is empty for a bare request body, and is never opened.
    pub name: String,
    pub path: PathBuf,
    /// The only way in which `path` is opened, so that whoever gave the file can guard that.
    pub open: fn(&Path) -> Result<File>,
}

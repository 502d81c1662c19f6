//! All that the rest of the service knows of a file format.

use crate::domain::Result;
use crate::formats::UploadOptions;
use crate::formats::bytes::{Member, Scratch};
use crate::formats::source::{Reading, Source};
use crate::formats::variables::Value;

pub struct Format {
    /// What a report calls it.
    pub name: &'static str,
    /// What a list of the formats calls it.
    pub title: &'static str,
    /// Whether a file with this start is in the format.
    pub recognises: fn(&[u8]) -> bool,
    pub reader: Reader,
    /// Whether it opens without a pass over the data.
    pub is_lazy: bool,
    /// Where the files that go with the one at a path would be, if it is of this format. An import looks for them.
    pub partners: fn(&str, &UploadOptions) -> Vec<String>,
    /// Whether the rig writes such a file beside its samples, so that nobody expects it to be read.
    pub is_companion: fn(&Member) -> bool,
}

/// What a format's files give.
pub enum Reader {
    /// Named arrays, of which the request picks one.
    Variables(fn(&Member, &Scratch) -> Result<Value>),
    /// A recording, from one file.
    File(fn(&Member, &Reading) -> Result<Source>),
    /// A recording, from the headers in a set of files and the files that go with them.
    Set(fn(&[&Member], &Reading) -> Result<Source>),
}

impl Format {
    /// One that is lazy, and has no partners.
    pub const fn new(name: &'static str, title: &'static str, recognises: fn(&[u8]) -> bool, reader: Reader) -> Self {
        Self { name, title, recognises, reader, is_lazy: true, partners: |_, _| Vec::new(), is_companion: |_| false }
    }
}

/// The folder of a path, and the name in it.
pub fn split_path(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or((".", path))
}

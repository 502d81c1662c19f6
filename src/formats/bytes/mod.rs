//! Where a reader's bytes come from: uploads, members of a zip, and temporary files.

mod blob;
mod fields;
mod members;
mod scratch;

pub use blob::{Blob, BlobReader};
pub use fields::{bytes_at, text_before_nul};
pub use members::{Member, take_named, unpack};
pub use scratch::{Scratch, Spool};

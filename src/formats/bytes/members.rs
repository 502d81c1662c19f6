//! The files of an upload, with each zip replaced by what it holds.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, Read};
use std::rc::Rc;

use zip::{CompressionMethod, ZipArchive};

use super::{Blob, BlobReader, Scratch};
use crate::domain::{Error, Result};
use crate::formats::InputFile;
use crate::formats::refusal::{damaged, quoted, too_large, unsupported};

const MAX_MEMBERS: usize = 10_000;
/// Enough of a file to tell its format.
const HEAD_BYTES: u64 = 4096;

/// A file that is opened, or unpacked, only if a reader wants it.
pub struct Member {
    /// With `/` between folders. It is empty for a bare request body.
    pub name: String,
    pub head: Vec<u8>,
    pub was_zipped: bool,
    open: Box<dyn Fn() -> Result<Blob>>,
    was_opened: Rc<Cell<bool>>,
}

impl Member {
    pub fn of(file: &InputFile) -> Result<Self> {
        let InputFile { name, path, open } = file.clone();
        Self::new(&name, Box::new(move || Blob::of_file(open(&path)?)))
    }

    pub fn holding(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let blob = Blob::from(bytes);
        Self::new(name, Box::new(move || Ok(blob.clone())))
    }

    fn new(name: &str, open: Box<dyn Fn() -> Result<Blob>>) -> Result<Self> {
        let (name, head) = (name.replace('\\', "/"), open()?.head(HEAD_BYTES)?);
        Ok(Self { name, head, was_zipped: false, open, was_opened: Rc::default() })
    }

    pub fn open(&self) -> Result<Blob> {
        self.was_opened.set(true);
        (self.open)()
    }

    pub fn was_opened(&self) -> bool {
        self.was_opened.get()
    }

    /// What `was_opened` will say, for whoever gives the member away.
    pub fn use_mark(&self) -> Rc<Cell<bool>> {
        self.was_opened.clone()
    }

    /// What follows the last dot of its name, in lower case.
    pub fn extension(&self) -> String {
        self.file_name().rsplit_once('.').map_or(String::new(), |(_, extension)| extension.to_lowercase())
    }

    /// The name, with its folders, up to the extension.
    pub fn stem(&self) -> &str {
        let extension = self.file_name().rsplit_once('.').map_or(0, |(_, extension)| extension.len() + 1);
        &self.name[..self.name.len() - extension]
    }

    /// The name without its folders.
    pub fn file_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    /// The folders, each with its `/`.
    pub fn folder(&self) -> &str {
        &self.name[..self.name.len() - self.file_name().len()]
    }

    /// Names the file in an error, if it has a name.
    pub fn blame(&self, error: Error) -> Error {
        if self.name.is_empty() { error } else { error.within(quoted(&self.name)) }
    }

    pub fn is_zip(&self) -> bool {
        self.head.starts_with(b"PK\x03\x04") || self.head.starts_with(b"PK\x05\x06")
    }

    /// Whether a file manager put it there.
    fn is_litter(&self) -> bool {
        let name = self.file_name();
        self.name.contains("__MACOSX/")
            || name.starts_with("._")
            || [".DS_Store", "Thumbs.db", "desktop.ini"].contains(&name)
    }
}

/// Removes the file that an option names, with or without its folders.
pub fn take_named(files: &mut Vec<Member>, name: &str) -> Option<Member> {
    let whole = files.iter().position(|file| file.name == name);
    whole.or_else(|| files.iter().position(|file| file.file_name() == name)).map(|place| files.remove(place))
}

/// Replaces each zip by its files. A workbook, and a zip within a zip, stay as they are.
pub fn unpack(given: Vec<Member>, scratch: &Scratch) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    for member in given {
        let inside = member.is_zip().then(|| entries((member.open)()?, scratch)).transpose();
        match inside.map_err(|error| member.blame(error))?.flatten() {
            Some(inside) => {
                member.was_opened.set(true);
                members.extend(inside);
            }
            None => members.push(member),
        }
        require_few_enough(members.len())?;
    }
    members.retain(|member| !member.is_litter());
    members.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(members)
}

fn require_few_enough(count: usize) -> Result<()> {
    if count <= MAX_MEMBERS {
        return Ok(());
    }
    Err(too_large(format!("there are {count} files and the limit is {MAX_MEMBERS}; give those of one recording")))
}

/// Nothing for an Excel workbook.
fn entries(zip: Blob, scratch: &Scratch) -> Result<Option<Vec<Member>>> {
    let mut archive = ZipArchive::new(zip.reader()).map_err(|cause| {
        damaged(format!(
            "the zip or npz file is cut off or damaged: its {} bytes do not end with a list of contents ({cause}); \
             copy or save it again",
            zip.len()
        ))
    })?;
    require_few_enough(archive.len())?;
    if archive.index_for_name("xl/workbook.xml").or(archive.index_for_name("xl/workbook.bin")).is_some() {
        return Ok(None);
    }
    if archive.index_for_name("[Content_Types].xml").or(archive.index_for_name("content.xml")).is_some() {
        return Err(unsupported(
            "this is an office document, and not an Excel workbook; save the sheet as CSV or xlsx",
        ));
    }
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(unreadable)?;
        if entry.is_file() {
            let name = entry.name().map_err(unreadable)?.replace('\\', "/");
            let mut head = Vec::new();
            entry.take(HEAD_BYTES).read_to_end(&mut head).map_err(unreadable)?;
            let (archive, zip, scratch) = (archive.clone(), zip.clone(), scratch.clone());
            let open = Box::new(move || extract(archive.clone(), index, &zip, &scratch));
            members.push(Member { name, head, was_zipped: true, open, was_opened: Rc::default() });
        }
    }
    Ok(Some(members))
}

fn extract(mut archive: ZipArchive<BlobReader>, index: usize, zip: &Blob, scratch: &Scratch) -> Result<Blob> {
    let entry = archive.by_index(index).map_err(unreadable)?;
    let (what, size) = (quoted(&entry.name().map_err(unreadable)?), entry.size());
    if let (CompressionMethod::Stored, Some(start)) = (entry.compression(), entry.data_start()) {
        // It is read where it lies, after one pass that checks its checksum.
        let found = io::copy(&mut io::BufReader::with_capacity(1 << 18, entry), &mut io::sink()).map_err(unreadable)?;
        return zip.slice(start, found);
    }
    let mut spool = scratch.spool();
    spool.expand(&what, entry, size)?;
    spool.finish()
}

fn unreadable(cause: impl Display) -> Error {
    damaged(format!("the zip or npz file cannot be unpacked ({cause}); save it again with deflate and no password"))
}

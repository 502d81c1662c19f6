//! Files in, domain values out; and arrays out as files. Every call blocks.
//!
//! A reader turns a format into a [`source::Source`], whose samples stay in the file. `recording` then applies what
//! every format shares: channels, positions, units, downsampling and trials.

mod arrays;
mod bytes;
mod checksums;
mod events;
mod export;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod gaps;
mod indices;
mod input;
mod neuropixels;
mod notes;
mod numbering;
mod options;
mod positions;
mod preview;
mod probes;
mod readers;
mod recording;
mod refusal;
pub mod sets;
mod source;
mod subject;
#[cfg(test)]
mod tests;
mod text;
mod timeline;
mod trials;
mod units;
mod variables;

use std::path::PathBuf;

use crate::domain::{Probe, Result};
use bytes::{Member, Scratch};
pub use checksums::{SourceFile, checksums_during};
pub use events::Events;
pub use export::{ArrayExport, ArrayFormat, NwbArray, NwbExport, Piece, Pieces, Precision, nwb_values};
pub use input::InputFile;
pub use notes::Report;
pub use options::{ProbeOptions, UploadOptions};
pub use preview::{EventsPreview, Preview};
pub use probes::OpenedProbe;
pub use readers::partners;
pub use recording::Opened;
pub use subject::Subject;
pub use trials::{SkippedEvent, Trials};
pub use units::VOLTAGE;

/// Files up to this size open quickly whatever their format.
const SMALL_BYTES: u64 = 16 << 20;

/// What reading a file may use.
#[derive(Clone, Debug)]
pub struct Limits {
    /// The most that a file may claim to hold or expand to.
    pub expanded_bytes: u64,
    /// A folder for unnamed temporary files.
    pub scratch: PathBuf,
}

/// Opens a file, or a set of files that belong together. `probe` is the one that the request named.
pub fn open_recording(
    files: &[InputFile],
    options: &UploadOptions,
    probe: Option<Probe>,
    limits: &Limits,
) -> Result<Opened> {
    let (scratch, members) = (scratch_for(files, limits)?, members(files)?);
    let uses: Vec<_> = members.iter().map(Member::use_mark).collect();
    let opened = recording::open(members, options, probe, &scratch)?;
    let used = files.iter().zip(uses).filter(|(_, was_opened)| was_opened.get());
    Ok(Opened { files: used.map(|(file, _)| file.clone()).collect(), ..opened })
}

/// The questions that [`open_recording`] would raise one after another, and what it would give.
pub fn preview(files: &[InputFile], options: &UploadOptions, probe: Option<Probe>, limits: &Limits) -> Result<Preview> {
    let open = |options: &UploadOptions| open_recording(files, options, probe.clone(), limits);
    preview::preview(members(files)?, options, probe.is_some(), &scratch_for(files, limits)?, &open)
}

/// Reads a table of events in any form that an upload takes.
pub fn read_events(file: &InputFile, options: &UploadOptions, limits: &Limits) -> Result<EventsPreview> {
    let (member, scratch) = (Member::of(file)?, scratch_for(std::slice::from_ref(file), limits)?);
    let (events, doubt) = Events::read(&member, options, &scratch)?;
    Ok(EventsPreview::of(&events, doubt))
}

/// Files that are already here are never too large for holding what they do.
fn scratch_for(files: &[InputFile], limits: &Limits) -> Result<Scratch> {
    Ok(Scratch::new(limits.expanded_bytes.max(total_bytes(files)?), limits.scratch.clone()))
}

/// Whether [`open_recording`] would return without a long pass over the data.
pub fn opens_quickly(files: &[InputFile], options: &UploadOptions) -> Result<bool> {
    Ok(total_bytes(files)? <= SMALL_BYTES || (options.events.is_none() && readers::are_lazy(&members(files)?)))
}

pub fn total_bytes(files: &[InputFile]) -> Result<u64> {
    files.iter().map(|file| Ok((file.open)(&file.path)?.metadata()?.len())).sum()
}

fn members(files: &[InputFile]) -> Result<Vec<Member>> {
    files.iter().map(Member::of).collect()
}

/// Reads a probe in any format, the service's own JSON included.
pub fn read_probe(bytes: &[u8], options: &ProbeOptions, limits: &Limits) -> Result<OpenedProbe> {
    let scratch = Scratch::new(limits.expanded_bytes, limits.scratch.clone());
    let opened = probes::read(Member::holding("", bytes.to_vec())?, options, &scratch)?;
    opened.probe.require_short_names().map(|()| opened)
}

//! One file for each channel, each a header and then records of samples with their times.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::streams;
use crate::domain::{Result, Traces};
use crate::formats::arrays::{Blocks, Element, Joined};
use crate::formats::bytes::Member;
use crate::formats::notes::Notes;
use crate::formats::numbering::numbered;
use crate::formats::refusal::{cut_off, damaged, mismatch, quoted};
use crate::formats::source::Reading;

/// Records at which the files' times are compared. They are spread from the first to the last.
const COMPARED: usize = 32;

/// How a format lays out a file. A record starts with its time, in 8 bytes.
pub struct Layout {
    pub header_bytes: u64,
    pub record_bytes: usize,
    pub samples_at: usize,
    pub samples: usize,
    pub element: Element,
}

/// The files of one stream, side by side.
pub struct Records {
    /// As (1, file, time), with every place of every record.
    pub counts: Arc<dyn Traces>,
    /// The records of one file, whose times hold for all.
    pub shared: Blocks,
    /// For each file, whether it has any records. One that has none holds its place, with the numbers of another.
    pub is_filled: Vec<bool>,
}

/// The stream that the request means, of files that each come with the name of theirs and with their header. Its files
/// are in the order of the numbers in their names.
pub fn choose<'a, H>(
    files: Vec<(String, &'a Member, H)>,
    reading: &Reading,
    notes: &mut Notes,
) -> Result<Vec<(&'a Member, H)>> {
    let mut streams: BTreeMap<String, Vec<(&Member, H)>> = BTreeMap::new();
    files.into_iter().for_each(|(stream, file, header)| streams.entry(stream).or_default().push((file, header)));
    let names: Vec<String> = streams.keys().cloned().collect();
    let chosen = streams::choose(&names, |_| true, reading)?;
    streams::report(&names, chosen, notes);
    let mut files = streams.remove(&names[chosen]).unwrap_or_default();
    files.sort_by_cached_key(|(file, _)| sorting_key(file.stem()));
    Ok(files)
}

/// Puts `CSC2_0001` before `CSC10_0001`.
fn sorting_key(name: &str) -> Vec<(String, u64)> {
    let mut key = Vec::new();
    let mut rest = name;
    while let Some((before, number, after)) = numbered(rest) {
        key.push((after.to_owned(), 0));
        key.push((String::new(), number));
        rest = before;
    }
    key.push((rest.to_owned(), 0));
    key.reverse();
    key
}

impl Records {
    pub fn of(files: &[&Member], layout: &Layout, notes: &mut Notes) -> Result<Self> {
        let body = |file: &&Member| body(file, layout.header_bytes, layout.record_bytes);
        let mut bodies: Vec<Blocks> = files.iter().map(body).collect::<Result<_>>()?;
        let is_filled: Vec<bool> = bodies.iter().map(|body| body.count() > 0).collect();
        let Some(shortest) = (0..files.len()).filter(|&file| is_filled[file]).min_by_key(|&file| bodies[file].count())
        else {
            return Err(files[0].blame(damaged("the file is only a header; send the files that have the samples")));
        };
        let (shared, count) = (bodies[shortest].clone(), bodies[shortest].count());
        let time_of = |body: &Blocks, record: usize| body.body.array_at::<8>(record as u64 * body.bytes as u64);
        for (file, body) in files.iter().zip(&bodies).filter(|(_, body)| body.count() > 0) {
            for record in (0..=COMPARED).map(|step| step * (count - 1) / COMPARED) {
                if time_of(body, record)? != time_of(&shared, record)? {
                    let (one, other) = (quoted(&file.name), quoted(&files[shortest].name));
                    return Err(mismatch(format!(
                        "{one} and {other} differ in the time of record {record}; send only files that were recorded together"
                    )));
                }
            }
        }
        if let Some(most) = bodies.iter().map(Blocks::count).max().filter(|&most| most > count) {
            let name = quoted(&files[shortest].name);
            let detail = format!(
                "{name} has {count} records and another file {most}, so all end there; copy it again, or leave it out"
            );
            notes.warn("files_trimmed", detail);
        }
        for (body, is_filled) in bodies.iter_mut().zip(&is_filled) {
            body.body = if *is_filled { body.body.slice(0, shared.body.len())? } else { shared.body.clone() };
        }
        let channel = |body: &Blocks| body.signal(layout.samples_at, layout.element, 1, layout.samples);
        let counts = Arc::new(Joined::new(bodies.iter().map(channel).collect::<Result<_>>()?, 1));
        notes.took(format!(
            "the files {} to {}",
            quoted(files[0].file_name()),
            quoted(files[files.len() - 1].file_name())
        ));
        Ok(Self { counts, shared, is_filled })
    }
}

/// The records of a file, of which the last must be whole.
pub fn body(file: &Member, header_bytes: u64, record_bytes: usize) -> Result<Blocks> {
    let blob = file.open()?;
    let body = blob.after(header_bytes).map_err(|error| file.blame(error))?;
    match body.len().next_multiple_of(record_bytes as u64) {
        whole if whole == body.len() => Ok(Blocks { body, bytes: record_bytes }),
        whole => Err(file.blame(cut_off("the last record", header_bytes + whole, blob.len()))),
    }
}

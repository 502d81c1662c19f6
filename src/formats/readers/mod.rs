//! One reader for each format, and how to tell which one a file needs.

mod blackrock;
mod container;
mod csv;
mod edf;
mod eeglab;
mod fieldtrip;
mod foreign;
mod format;
mod frames;
mod hdf5;
mod intan;
mod json;
mod mat;
mod mtscomp;
mod neuralynx;
mod neuroscope;
mod npy;
mod nwb;
mod open_ephys;
mod raw;
mod records;
mod spikeglx;
mod streams;

use super::UploadOptions;
use super::bytes::{Member, Scratch};
use super::refusal::{ambiguous, damaged, quoted, unsupported};
use super::source::{Reading, Source};
use super::variables::Value;
use crate::domain::{Action, Error, Question, Result, list_some};
use format::{Format, Reader};

/// The first format that recognises a file reads it, so one with a signature goes before JSON and CSV.
const FORMATS: &[Format] = &[
    npy::FORMAT,
    intan::FORMAT,
    hdf5::MAT_7_3,
    mat::level5::FORMAT,
    nwb::FORMAT,
    spikeglx::FORMAT,
    open_ephys::FORMAT,
    open_ephys::continuous::FORMAT,
    blackrock::FORMAT,
    neuralynx::FORMAT,
    mtscomp::FORMAT,
    neuroscope::FORMAT,
    edf::FORMAT,
    csv::WORKBOOK,
    json::FORMAT,
    csv::FORMAT,
    mat::level4::FORMAT,
];

fn format_of(file: &Member) -> Option<&'static Format> {
    FORMATS.iter().find(|format| (format.recognises)(&file.head))
}

/// Whether these files open without a pass over their data.
pub fn are_lazy(files: &[Member]) -> bool {
    let mut formats = files.iter().filter_map(format_of);
    // The samples of a set may look like any format, so its header decides.
    let set = formats.clone().find(|format| matches!(format.reader, Reader::Set(_)));
    !files.iter().any(Member::is_zip) && set.map_or_else(|| formats.all(|format| format.is_lazy), |set| set.is_lazy)
}

/// Where the files that always go with the file or folder at `path` would be. They need not exist.
pub fn partners(path: &str, options: &UploadOptions) -> Vec<String> {
    let path = path.trim_end_matches('/');
    FORMATS.iter().flat_map(|format| (format.partners)(path, options)).collect()
}

pub fn open(reading: &Reading) -> Result<Source> {
    let (name, mut source) = dispatch(reading)?;
    if source.notes.report.format.is_empty() {
        source.notes.report.format = name.into();
    }
    // An option that a file has no use for is probably a mistake about the file.
    let (unused, format) = (reading.unused_options(), &source.notes.report.format);
    if !unused.is_empty() {
        let detail = format!("{unused} had no effect on this {format} file with these options; check the request");
        source.notes.warn("unused_option", detail);
    }
    note_unused_files(name, reading, &mut source);
    Ok(source)
}

fn note_unused_files(name: &str, reading: &Reading, source: &mut Source) {
    let unused = reading.files.iter().filter(|file| !file.was_opened());
    source.notes.left_out_all("files that were not used", unused.clone().map(|file| quoted(&file.name)));
    let is_expected = |file: &&Member| FORMATS.iter().any(|format| format.name == name && (format.is_companion)(file));
    let names = list_some(unused.filter(|file| !is_expected(file)).map(|file| quoted(&file.name)));
    if !names.is_empty() {
        let detail = format!(
            "these files were sent and not used: {names}; name a table of events with events and trial_ms, and a probe \
             file with probe_file"
        );
        source.notes.advise(
            "unused_files",
            detail,
            [
                Action::Read.asking("Cut trials by one of them", &["events", "trial_ms"]),
                Action::Read.asking("Take positions from one", &["probe_file"]),
            ],
        );
    }
}

fn dispatch(reading: &Reading) -> Result<(&'static str, Source)> {
    let files = reading.files;
    if files.iter().all(|file| file.head.is_empty()) {
        return Err(damaged("the file is empty; send its bytes as the body, as curl does with --data-binary @FILE"));
    }
    for format in FORMATS {
        if let Reader::Set(open) = format.reader {
            let is_header = |file: &&Member| format_of(file).is_some_and(|found| found.name == format.name);
            let headers: Vec<&Member> = files.iter().filter(is_header).collect();
            if !headers.is_empty() {
                return Ok((format.name, open(&headers, reading)?));
            }
        }
    }
    if is_npz(files) {
        return Ok(("npz", container::open(&npy::archive(files)?, reading)?));
    }
    foreign::refuse(files)?;
    let file = only_file(files)?;
    let opened = match (format_of(file), &reading.options.dtype) {
        _ if file.extension() == "cbin" => mtscomp::frames(file, reading).map(|source| ("mtscomp", source)),
        // Raw samples can look like text, but not like a format with a signature.
        (None | Some(Format { name: "csv" | "json", .. }), Some(dtype)) => {
            raw::open(file, dtype, reading).map(|source| ("raw", source))
        }
        (Some(Format { name, reader: Reader::File(open), .. }), _) => open(file, reading).map(|source| (*name, source)),
        (Some(Format { name, reader: Reader::Variables(read), .. }), _) => {
            read(file, reading.scratch).and_then(|root| Ok((*name, container::open(&root, reading)?)))
        }
        _ => Err(unknown(file)),
    };
    opened.map_err(|error| file.blame(error))
}

/// The named arrays of a file and the name of its format, unless it is a table of text.
pub fn variables(files: &[Member], scratch: &Scratch) -> Result<Option<(&'static str, Value)>> {
    if is_npz(files) {
        return Ok(Some(("npz", npy::archive(files)?)));
    }
    let file = only_file(files)?;
    match format_of(file) {
        Some(Format { name, reader: Reader::Variables(read), .. }) => Ok(Some((name, read(file, scratch)?))),
        Some(Format { name: "hdf5", .. }) => Ok(Some(("hdf5", hdf5::variables(file, scratch)?))),
        Some(Format { name: "csv" | "excel", .. }) => Ok(None),
        _ => Err(unsupported("the file is not a probe; give JSON, a table, npy, npz, MAT, .prb or .imro")),
    }
}

fn is_npz(files: &[Member]) -> bool {
    (files.len() > 1 || files.iter().any(|file| file.was_zipped))
        && files.iter().all(|file| npy::recognises(&file.head))
}

/// The one file that holds the data, or names the file that does.
fn only_file(files: &[Member]) -> Result<&Member> {
    let leading: Vec<&Member> = files.iter().filter(|file| !eeglab::is_sample_file(file) || files.len() == 1).collect();
    match leading[..] {
        [file] => Ok(file),
        [] => Err(damaged("the set of files is empty, or lacks the file that describes the others; send that too")),
        _ if let Some(empty) = leading.iter().find(|file| file.head.is_empty()) => {
            Err(empty.blame(damaged("the file is empty; copy it again, or leave it out")))
        }
        _ => Err(ambiguous(format!(
            "these files are not one recording: {}; send one, with any header that belongs to it, and name a file \
             of events with events",
            list_some(files.iter().map(|file| quoted(&file.name)))
        ))),
    }
}

fn unknown(file: &Member) -> Error {
    let remedy = match file.head[..] {
        [0x1f, 0x8b, ..] => "it is compressed with gzip, so unpack it or send it as a zip",
        _ => {
            "for raw samples give dtype and channel_count, or send the .meta, .oebin, .rhd or .xml that goes with them"
        }
    };
    let titles = list_some(FORMATS.iter().map(|format| format.title));
    let error = unsupported(format!("the file is in none of the formats {titles}; {remedy}"));
    let question = Question::new("dtype").among(["int16", "float32", "float64", "uint16", "int32"]);
    let reason = "the file is in no known format and came with no header, so it can be read only as raw samples";
    if file.head.starts_with(&[0x1f, 0x8b]) { error } else { error.asking(question.because(reason)) }
}

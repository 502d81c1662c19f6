//! Probes from files.

mod imro;
mod kilosort;
mod literal;
mod prb;
mod probeinterface;
mod table;
mod wiring;

use super::arrays::Array;
use super::bytes::{Member, Scratch, unpack};
use super::notes::{Notes, Report};
use super::positions::coordinates;
use super::refusal::{ambiguous, damaged, missing};
use super::text::{Delimited, is_workbook, json_bracket, json_document, whole_text};
use super::units::LENGTH;
use super::variables::{Value, describe};
use super::{ProbeOptions, indices, neuropixels, readers};
use crate::domain::{Code, Error, Position, Probe, ProbeSpec, Result, Warning, list_some};

/// A probe as a file gave it.
pub struct OpenedProbe {
    pub probe: Probe,
    pub warnings: Vec<Warning>,
    pub report: Report,
}

/// A probe in µm, with every channel that its file has.
struct Found {
    format: &'static str,
    spec: ProbeSpec,
    unconnected: Vec<usize>,
}

impl Found {
    fn new(format: &'static str, spec: ProbeSpec) -> Self {
        Self { format, spec, unconnected: Vec::new() }
    }

    /// For a format that states its unit.
    fn stated(format: &'static str, spec: ProbeSpec, options: &ProbeOptions, notes: &mut Notes) -> Self {
        if options.position_unit.is_some() {
            notes.warn("unit_ignored", "the probe states its own unit, so position_unit was not used");
        }
        Self::new(format, spec)
    }
}

pub fn read(file: Member, options: &ProbeOptions, scratch: &Scratch) -> Result<OpenedProbe> {
    let unit_um = LENGTH.given("position_unit", options.position_unit.as_deref())?.unwrap_or(1.0);
    let mut notes = Notes::default();
    let Found { format, mut spec, mut unconnected } = match (&options.layout, file.head.is_empty()) {
        (Some(name), true) => Found::stated("layout", neuropixels::layout(name)?, options, &mut notes),
        (Some(_), false) => return Err(ambiguous("layout and the body each give the positions; keep one of them")),
        (None, true) => return Err(damaged("the body is empty; send a probe as JSON or as a file, or give layout")),
        (None, false) => from_file(file, options, unit_um, scratch, &mut notes)?,
    };
    if let Some(list) = &options.position_rows {
        let rows = indices::parse("position_rows", list, spec.positions_um.len())?;
        spec = spec.with_channels(&rows);
        unconnected = (0..rows.len()).filter(|&channel| unconnected.contains(&rows[channel])).collect();
    }
    if !unconnected.is_empty() {
        let channels = list_some(&unconnected);
        let detail = format!("the map marks channels {channels} as not connected; put them in select.exclude_channels");
        notes.warnings.push(Warning::new("unconnected_channels", detail).about(unconnected));
    }
    let probe = Probe::new(ProbeSpec { name: options.name.clone().or(spec.name), ..spec })?;
    notes.report.format = format.into();
    notes.warnings.extend(probe.warnings());
    Ok(OpenedProbe { probe, warnings: notes.warnings, report: notes.report })
}

/// `unit_um` is for formats that state no unit.
fn from_file(
    file: Member,
    options: &ProbeOptions,
    unit_um: f64,
    scratch: &Scratch,
    notes: &mut Notes,
) -> Result<Found> {
    if json_bracket(&file.head) == Some('{') && options.variable.is_none() {
        let document = json_document(&file.open()?).map_err(|error| match error.code {
            Code::DamagedFile => Error::new(Code::MalformedRequest, error.detail),
            _ => error,
        })?;
        if document.get("probes").is_some() {
            return Ok(Found::stated("probeinterface", probeinterface::read(document, notes)?, options, notes));
        } else if document.get("chanMap").is_none() {
            return Ok(Found::stated("gpcsd", own_json(document)?, options, notes));
        }
    }
    if imro::recognises(&file.head) {
        return Ok(Found::stated("imro", imro::read(&whole_text(&file.open()?)?, notes)?, options, notes));
    } else if prb::recognises(&file.open()?)? {
        return Ok(Found::new("prb", prb::read(&whole_text(&file.open()?)?, unit_um, notes)?));
    }
    let files = unpack(vec![file], scratch)?;
    let Some((format, root)) = readers::variables(&files, scratch)? else {
        let text = Delimited::of(&files[0], options.variable.as_deref(), options.decimal.as_deref(), scratch)?;
        return Ok(Found::new(
            if is_workbook(&files[0].head) { "excel" } else { "csv" },
            table::read(&text, unit_um, notes)?,
        ));
    };
    if root.field("chanMap").is_some() && options.variable.is_none() {
        let (spec, unconnected) = kilosort::read(&root, unit_um, notes)?;
        return Ok(Found { format: "kilosort", spec, unconnected });
    }
    let (path, array) = match options.variable.as_deref() {
        Some(path) => (path.to_owned(), root.named_array("variable", path)?),
        None => only_positions(&root)?,
    };
    notes.took(format!("the array {}", format!("{path} ({array})").trim()));
    let positions_um = coordinates(array, &path, None, unit_um)?.into_iter().map(Position::Coordinates).collect();
    Ok(Found::new(format, ProbeSpec { positions_um, ..ProbeSpec::default() }))
}

fn own_json(document: serde_json::Value) -> Result<ProbeSpec> {
    serde_path_to_error::deserialize(document).map_err(|cause| {
        let code = match cause.inner().to_string() {
            message if message.starts_with("unknown field") => Code::UnknownField,
            message if message.starts_with("missing field") => Code::MissingArgument,
            _ => Code::InvalidArgument,
        };
        Error::new(code, cause.to_string())
    })
}

fn only_positions(root: &Value) -> Result<(String, &Array)> {
    if let Some(array) = root.array().or(root.array_field("positions_um")) {
        return Ok((if root.array().is_some() { "" } else { "positions_um" }.into(), array));
    }
    let fits = |array: &Array| array.len() > 1 && matches!(array.shape[..], [_] | [..=3, _] | [_, ..=3]);
    let mut arrays = root.arrays("", fits);
    match arrays.len() {
        0 => {
            Err(missing(format!("no array of 1 to 3 coordinates for each channel was found, only {}", root.contents())))
        }
        1 => Ok(arrays.remove(0)),
        _ => Err(ambiguous(format!(
            "several arrays could be the positions; give variable as one of {}",
            describe(&arrays)
        ))),
    }
}

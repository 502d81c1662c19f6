//! Which position goes with which channel.

use std::collections::BTreeMap;

use serde_json::json;

use super::wiring::Wire;
use crate::domain::{Action, Error, Position, Probe, ProbeSpec, Question, Result, list_some, require_positive};
use crate::formats::bytes::{Member, Scratch, take_named};
use crate::formats::indices::describe;
use crate::formats::refusal::{ambiguous, missing, quoted};
use crate::formats::source::Source;
use crate::formats::{OpenedProbe, ProbeOptions, UploadOptions, neuropixels, probes};

const REMEDY: &str = "give spacing_um, probe_id or layout";
/// The groups of channels that get a remedy each.
const MAX_OFFERED: usize = 8;

/// The probe that the request gives by its id or by the name of a layout.
pub fn named(stored: Option<Probe>, options: &UploadOptions) -> Result<Option<Probe>> {
    let ways = [
        ("probe_id", stored.is_some()),
        ("probe_file", options.probe_file.is_some()),
        ("spacing_um", options.spacing_um.is_some()),
        ("layout", options.layout.is_some()),
        ("positions_variable", options.positions_variable.is_some()),
    ];
    let given: Vec<&str> = ways.iter().filter(|(_, given)| *given).map(|(name, _)| *name).collect();
    if given.len() > 1 {
        return Err(ambiguous(format!("{} each give the positions; keep one of them", given.join(" and "))));
    }
    options.spacing_um.map(|spacing_um| require_positive("spacing_um", spacing_um)).transpose()?;
    options.layout.as_deref().map_or(Ok(stored), |name| Probe::new(neuropixels::layout(name)?).map(Some))
}

/// Takes the file that `probe_file` names out of the set, and reads it.
pub fn from_set(files: &mut Vec<Member>, options: &UploadOptions, scratch: &Scratch) -> Result<Option<OpenedProbe>> {
    let Some(name) = &options.probe_file else { return Ok(None) };
    let Some(file) = take_named(files, name) else {
        let names = list_some(files.iter().map(|file| quoted(&file.name)));
        return Err(Error::invalid(format!(
            "probe_file is {}; name one of the files that were sent: {names}",
            quoted(name)
        )));
    };
    let UploadOptions { position_rows, position_unit, decimal, .. } = options.clone();
    let options = ProbeOptions { position_rows, position_unit, decimal, ..ProbeOptions::default() };
    probes::read(file, &options, scratch).map(Some).map_err(|error| error.within(quoted(name)))
}

/// The probe of the wired channels of `source`.
pub fn of_channels(
    source: &mut Source,
    wires: &[Wire],
    named: Option<Probe>,
    options: &UploadOptions,
) -> Result<Probe> {
    let places: Vec<usize> = wires.iter().map(|wire| wire.place).collect();
    let is_own = named.is_none() && options.spacing_um.is_none();
    // The file's regions go with its positions if those are used, and else with its columns.
    let described = || wires.iter().map(|wire| &source.channels[if is_own { wire.place } else { wire.electrode }]);
    let own: Option<Vec<Position>> =
        described().map(|channel| channel.position_um.clone().map(Position::Coordinates)).collect();
    let regions = described().map(|channel| channel.region.clone()).collect();
    if own.is_some() && !is_own {
        source.notes.left_out("the file's positions, since the request gives its own");
    }
    if let Some(probe) = named {
        return Probe::new(probe.spec().with_channels(&places));
    }
    if let Some(spacing_um) = options.spacing_um {
        if options.channel_map.is_none() {
            check_groups(source, wires)?;
        }
        let positions_um = places.iter().map(|&place| Position::Depth(place as f64 * spacing_um)).collect();
        return Probe::new(ProbeSpec { positions_um, regions, ..ProbeSpec::default() });
    }
    let Some(positions_um) = own else {
        let detail =
            format!("the file does not say where its {} channels are; {REMEDY}{}", wires.len(), source.hints());
        return Err(missing(detail).asking(question_of_positions(source)));
    };
    check_groups(source, wires)?;
    source.notes.took(if regions.is_some() {
        "positions and regions from the file"
    } else {
        "positions from the file"
    });
    Probe::new(ProbeSpec { positions_um, regions, ..ProbeSpec::default() }).map_err(|error| {
        let detail = format!("the file's positions cannot be used: {error}. Keep some with channels, or {REMEDY}");
        Error::new(error.code, detail)
    })
}

fn question_of_positions(source: &Source) -> Question {
    let (mut instead, mut reason) =
        (vec!["layout".into(), "probe_id".into()], "the file does not say where its channels are".to_owned());
    if !source.position_arrays.is_empty() {
        instead.push("positions_variable".into());
        reason += &format!(", unless that is in {}", list_some(&source.position_arrays));
    }
    Question { instead, ..Question::new("spacing_um").because(reason) }
}

/// Channels of several probes or shanks must not be put on one in silence.
fn check_groups(source: &mut Source, wires: &[Wire]) -> Result<()> {
    let mut groups: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for channel in wires.iter().map(|wire| &source.channels[wire.electrode]) {
        channel.group.iter().for_each(|group| groups.entry(group).or_default().push(channel.column));
    }
    if groups.len() < 2 {
        return Ok(());
    }
    let choices = groups.iter().map(|(name, columns)| format!("channels={} for {}", describe(columns), quoted(name)));
    let remedy = format!("keep one group, with {}, or give a probe_id that places them all", list_some(choices));
    let cause =
        format!("the channels are in {} groups, and the file does not say how those lie to one another", groups.len());
    if source.groups_clash {
        let question = Question::new("channels").among(groups.values().map(|columns| describe(columns)));
        return Err(ambiguous(format!("{cause}; {remedy}")).asking(question));
    }
    let keep = |(name, columns): (&&str, &Vec<usize>)| {
        Action::Read.setting(format!("Keep {}", quoted(name)), json!({"channels": describe(columns)}))
    };
    let remedies: Vec<_> = groups.iter().take(MAX_OFFERED).map(keep).collect();
    let detail = format!("{cause}; they were taken as one probe, and if they are not, {remedy}");
    source.notes.advise("several_groups", detail, remedies);
    Ok(())
}

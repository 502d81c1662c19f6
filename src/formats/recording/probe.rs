//! Which position goes with which channel.

use crate::domain::{Error, Position, Probe, ProbeSpec, Result, require_positive};
use crate::formats::refusal::{ambiguous, mismatch, missing};
use crate::formats::source::Source;
use crate::formats::{UploadOptions, neuropixels};

const REMEDY: &str = "give spacing_um, probe_id or layout";

/// The probe that the request gives by its id or by the name of a layout.
pub fn named(stored: Option<Probe>, options: &UploadOptions) -> Result<Option<Probe>> {
    let ways = [
        ("probe_id", stored.is_some()),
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

/// The probe of the `kept` channels of `source`.
pub fn of_channels(
    source: &mut Source,
    kept: &[usize],
    named: Option<Probe>,
    options: &UploadOptions,
) -> Result<Probe> {
    let channels = || kept.iter().map(|&index| &source.channels[index]);
    let own: Option<Vec<Position>> =
        channels().map(|channel| channel.position_um.clone().map(Position::Coordinates)).collect();
    let regions = channels().map(|channel| channel.region.clone()).collect();
    if own.is_some() && (named.is_some() || options.spacing_um.is_some()) {
        source.notes.left_out("the file's positions, since the request gives its own");
    }
    if let Some(probe) = named {
        return part_of(probe, source, kept);
    }
    if let Some(spacing_um) = options.spacing_um {
        let positions_um = kept.iter().map(|&index| Position::Depth(index as f64 * spacing_um)).collect();
        return Probe::new(ProbeSpec { positions_um, regions, ..ProbeSpec::default() });
    }
    let Some(positions_um) = own else {
        let hints = source.hints();
        return Err(missing(format!("the file does not say where its {} channels are; {REMEDY}{hints}", kept.len())));
    };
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

/// A probe may describe every electrode of the file, those in use, or just those that are kept.
fn part_of(probe: Probe, source: &Source, kept: &[usize]) -> Result<Probe> {
    let in_use: Vec<usize> = (0..source.channels.len()).filter(|&index| source.channels[index].used).collect();
    let rows: Vec<usize> = match probe.channels() {
        count if count == source.channels.len() => kept.to_vec(),
        count if count == in_use.len() => {
            kept.iter().map(|index| in_use.partition_point(|used| used < index)).collect()
        }
        count if count == kept.len() => return Ok(probe),
        count => {
            return Err(mismatch(format!(
                "the recording has {} channels but the probe has {count} positions; give one position for each \
                 channel, keep some channels with channels, or check axes",
                kept.len()
            )));
        }
    };
    Probe::new(probe.spec().with_channels(&rows))
}

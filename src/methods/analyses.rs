//! The sentences of spectra, couplings and timings.

use super::references::{GPCSD, TORUS_GRAPHS};
use super::trail::Trail;
use super::words::{aside, counted, number, selecting, span, units, values};
use crate::domain::{Result, list_some};
use crate::jobs::coupling::Coupling;
use crate::jobs::spectrum::{Spectrum, SpectrumMethod};
use crate::jobs::timing::Timing;

pub fn spectrum(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Spectrum>("the job", id)?;
    let how = match result.method {
        SpectrumMethod::Periodogram => "periodograms".into(),
        SpectrumMethod::Welch => "Welch's method, with Hann windows that overlap by half".into(),
        SpectrumMethod::Multitaper => counted(result.tapers, "Slepian taper"),
    };
    Ok(format!(
        "Power spectra of {} were estimated over {} ms by {how}, averaged over {}, and summed in the bands {}.",
        trail.source(&request.source)?,
        number(result.segment_ms),
        counted(result.trials, "trial"),
        list_some(result.bands_hz.iter().map(|&band| span(band, "Hz")))
    ))
}

pub fn coupling(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Coupling>("the job", id)?;
    let sources = request.sources.iter().flatten().map(|source| trail.source(source)).collect::<Result<Vec<_>>>()?;
    let phases = match result.band_hz {
        Some(band) => format!(
            "Phases of {} were taken from the Hilbert transform after a zero-phase band-pass from {}.",
            list_some(sources),
            span(band, "Hz")
        ),
        None => "Phases were found elsewhere.".into(),
    };
    let torus = result.torus_graph.map_or(String::new(), |options| {
        format!(
            " Direct coupling was tested with a torus graph ({}), with {}.",
            trail.methods.cite(TORUS_GRAPHS),
            values(&options)
        )
    });
    let dependence = result.segments.map_or(String::new(), |segments| {
        let stride = segments.torus_stride.filter(|&stride| stride > 1);
        format!(
            " By Bartlett's formula the segments counted as {:.0} independent trials in the median pair{}.",
            segments.independent,
            stride.map_or(String::new(), |stride| format!(", and the graph took one segment in {stride}"))
        )
    });
    let times = Some(list_some(result.slices.iter().filter_map(|slice| slice.time_ms.map(number))))
        .filter(|times| !times.is_empty());
    Ok(format!(
        "{phases} The phase-locking value of each pair of {} was computed across {}{}.{torus}{dependence}",
        counted(result.nodes.len(), "position"),
        units(result.trials.len(), result.segments.map(|segments| segments.segment_ms)),
        times.map_or(String::new(), |times| format!(" at {times} ms"))
    ))
}

pub fn timing(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Timing>("the job", id)?;
    for source in &request.sources {
        trail.job(&source.fit_id)?;
        source.recording_id.iter().try_for_each(|id| trail.recording(id))?;
    }
    let groups = request
        .sources
        .iter()
        .zip(&result.groups)
        .map(|(source, group)| format!("{group}{}", aside(selecting(&source.select))));
    Ok(format!(
        "The evoked CSD of {} was cut into {} (with {}). Each one's shift on each of {}, of up to {} ms, was estimated \
         with the fitted model as ongoing activity ({}), and the shifts' correlations were tested at a level of {}.",
        list_some(groups),
        counted(result.components.len(), "component"),
        values(&result.segmentation),
        counted(result.trials.len(), "trial"),
        number(result.max_shift_ms),
        trail.methods.cite(GPCSD),
        number(result.alpha)
    ))
}

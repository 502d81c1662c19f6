//! The sentences of spectrograms, coherences, modulations, cycles and detections.

use super::references::{IMAGINARY_COHERENCE, MODULATION_INDEX, WPLI};
use super::trail::Trail;
use super::words::{counted, number, span, units, values};
use crate::domain::{Result, list_some, range};
use crate::jobs::coherence::Coherence;
use crate::jobs::cycle::Cycle;
use crate::jobs::detection::Detection;
use crate::jobs::modulation::{Modulation, SurrogateKind};
use crate::jobs::spectrogram::Spectrogram;

const ANALYTIC: &str = "the Hilbert transform after a zero-phase Butterworth band-pass";

pub fn spectrogram(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Spectrogram>("the job", id)?;
    let frequencies_hz = trail.catalog.list(id, "frequencies_hz")?;
    let cycles = match range(result.cycles.iter().copied()) {
        [least, most] if least == most => format!("{} cycles", number(least)),
        both => span(both, "cycles"),
    };
    let change = request.baseline_ms.map_or(String::new(), |window| {
        format!(" Power was set in dB against its mean from {}, without times within three standard deviations of a wavelet from a trial's end.", span(window, "ms"))
    });
    Ok(format!(
        "Each of {} of {} was convolved with Morlet wavelets of {cycles} (sd = cycles / 2πf) at {} frequencies from {}, scaled so that a cosine of \
         amplitude A has power A²/2. Induced power was that of the trials less their average, and phase locking the length of their mean phasor.{change}",
        counted(result.trials, "trial"),
        trail.source(&request.source)?,
        frequencies_hz.len(),
        span(range(frequencies_hz.iter().copied()), "Hz")
    ))
}

pub fn coherence(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Coherence>("the job", id)?;
    let sources = request.sources.iter().map(|source| trail.source(source)).collect::<Result<Vec<_>>>()?;
    let blocks = if result.segment_ms.is_some() {
        format!("{} runs of consecutive segments", result.blocks)
    } else {
        "the trials".into()
    };
    Ok(format!(
        "Cross-spectra of {} of {} were estimated over {} with {} (±{} Hz), and summed in the bands {}. From them we took the magnitude of coherence, \
         its imaginary part ({}) and the weighted phase lag index ({}). Their levels under no coupling, at an uncorrected p of {}, came from the \
         scatter of the cross-spectra among {blocks}.",
        counted(result.nodes.len(), "position"),
        list_some(sources),
        units(result.trials.len(), result.segment_ms),
        counted(result.tapers, "Slepian taper"),
        number(result.half_bandwidth_hz),
        list_some(result.bands_hz.iter().map(|&band| span(band, "Hz"))),
        trail.methods.cite(IMAGINARY_COHERENCE),
        trail.methods.cite(WPLI),
        number(result.alpha)
    ))
}

/// What was used: some times of each trial, or all of each segment.
fn used(trials: usize, segment_ms: Option<f64>, window_ms: [f64; 2]) -> String {
    let all = units(trials, segment_ms);
    if segment_ms.is_some() { all } else { format!("{} of {all}", span(window_ms, "ms")) }
}

pub fn modulation(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Modulation>("the job", id)?;
    let how = match result.surrogate_kind {
        SurrogateKind::ShuffledTrials => "took the amplitudes from other trials of the same condition",
        SurrogateKind::ShiftedTime => "shifted the amplitudes circularly in time",
    };
    trail.methods.assume(Some(&result.caveat));
    Ok(format!(
        "The phase of {} from {} and the amplitude of {} from {} were taken from {ANALYTIC}. Their modulation index over 18 bins ({}) was computed \
         for each pair of positions over {}. It was tested against {} surrogates (seed {}) that {how}, and corrected by the greatest standardised \
         index of each surrogate.",
        trail.source(&request.source)?,
        span(request.phase_band_hz, "Hz"),
        trail.source(request.amplitude_source.as_ref().unwrap_or(&request.source))?,
        span(request.amplitude_band_hz, "Hz"),
        trail.methods.cite(MODULATION_INDEX),
        used(result.trials, result.segment_ms, result.window_ms),
        result.surrogates,
        request.seed
    ))
}

pub fn cycle(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Cycle>("the job", id)?;
    trail.methods.assume(Some(&result.caveat));
    Ok(format!(
        "Over {}, {} was averaged, less each trace's mean, in {} bins of the phase of {} at {} µm, where that had most power. The phase was taken from \
         {ANALYTIC} from {}.",
        used(result.trials, result.segment_ms, result.window_ms),
        trail.source(&request.source)?,
        trail.catalog.list(id, "phases_rad")?.len(),
        trail.source(request.reference.as_ref().unwrap_or(&request.source))?,
        number(result.reference.depth_um()),
        span(request.band_hz, "Hz")
    ))
}

pub fn detection(trail: &mut Trail, id: &str) -> Result<String> {
    let (request, result) = trail.catalog.finished::<Detection>("the job", id)?;
    Ok(format!(
        "In {} s of {} we found {} where {} ({}). The envelope was taken from {ANALYTIC}. Around {} of them {} was averaged, each trace less its \
         mean over the first and the last fifth of the window.",
        number(result.searched_ms / 1000.0),
        trail.source(request.reference.as_ref().unwrap_or(&request.source))?,
        counted(result.events.len(), "event"),
        request.rule(&result),
        values(&request.criteria),
        result.averaged,
        trail.source(&request.source)?
    ))
}

//! Which flagged channels are so surely at fault that a fit may leave them out unasked.
//!
//! A flag says that a channel is hard to interpolate. Between close contacts only a fault does that. Between far ones a
//! thin, strong layer does too, and leaving its channels out would erase it. There the trace must also have the wrong size.
//! Contacts further apart than a column is wide may differ in size as they like, so there only a silent one is at fault.

use ndarray::{Array1, Axis};

use super::excerpt::Excerpt;
use crate::domain::{Result, Selected, typical_spacing_um};

const CLOSE_UM: f64 = 60.0;
const FAR_UM: f64 = 160.0;
/// A trace has the wrong size when it is this many times smaller, or larger, than both of its nearest sound neighbours.
const QUIET_RATIO: f64 = 4.0;
const LOUD_RATIO: f64 = 2.0;
const SILENT_RATIO: f64 = 20.0;

/// `flagged` and the result are channels of the recording, among those selected.
pub fn surely_faulty(selected: &Selected, flagged: &[usize]) -> Result<Vec<usize>> {
    if flagged.is_empty() {
        return Ok(Vec::new());
    }
    let (quiet_ratio, loud_ratio) = match typical_spacing_um(selected.electrodes_um.view()) {
        ..=CLOSE_UM => return Ok(flagged.to_vec()),
        ..=FAR_UM => (QUIET_RATIO, LOUD_RATIO),
        _ => (SILENT_RATIO, f64::INFINITY),
    };
    let Excerpt { traces, .. } = Excerpt::read(selected, 1 << 17, (1 << 18) / selected.channels.len())?;
    // Of the traces, and of their changes, which bring out fast noise that a slow signal hides.
    let sizes: [Array1<f64>; 2] = [traces.diff(1.min(traces.dim().2 - 1), Axis(2)), traces]
        .map(|traces| traces.pow2().sum_axis(Axis(2)).sum_axis(Axis(0)).sqrt());
    let (suspects, sound): (Vec<usize>, Vec<usize>) =
        (0..selected.channels.len()).partition(|&row| flagged.contains(&selected.channels[row]));
    let has_wrong_size = |&row: &usize| {
        let distances = (&selected.electrodes_um - &selected.electrodes_um.row(row)).pow2().sum_axis(Axis(1));
        let mut nearest = sound.clone();
        nearest.sort_by(|&a, &b| distances[a].total_cmp(&distances[b]));
        nearest.truncate(2);
        sizes.iter().any(|size| {
            nearest.iter().all(|&other| quiet_ratio * size[row] < size[other])
                || nearest.iter().all(|&other| size[row] > loud_ratio * size[other])
        })
    };
    Ok(suspects.into_iter().filter(has_wrong_size).map(|row| selected.channels[row]).collect())
}

//! Where the sites of Neuropixels probes are, and when each is sampled.

mod imro;
mod parts;

use super::source::Source;
pub use imro::Table;
pub use parts::{FULL_RATE_HZ, Generation, IMRO_SUFFIX, LF_RATE_HZ, Part, SHANK_PITCH_UM, layout};

/// Whether a stream at this rate is an LF band, or was made from a full band, and is not at the rate of spikes.
pub fn is_lf_rate(rate_hz: f64) -> bool {
    rate_hz <= 2.0 * LF_RATE_HZ
}

/// For a stream at the rate of spikes.
pub fn take_full_band(source: &mut Source, part: Option<&Part>) {
    if part.is_some_and(|part| part.generation == Generation::First) {
        let detail = "this is the AP band of Neuropixels 1.0, which is usually high-passed at 300 Hz; send its LF band";
        source.notes.warn("ap_band", detail);
    } else {
        source.lfp_rate_hz = Some(LF_RATE_HZ);
    }
}

//! What a user can say about a file that the file does not say itself.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// How to read a recording. Lists of indices are written as in Python: `0:96`, `::-1`, `0:10,12`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams, ToSchema)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct UploadOptions {
    /// Samples per second. Needed unless the file states it.
    pub sampling_rate_hz: Option<f64>,
    /// Puts the channels at 0, this, twice this, and so on.
    pub spacing_um: Option<f64>,
    /// A built-in probe, such as `neuropixels-1.0`.
    pub layout: Option<String>,
    /// A probe file that is sent with the data, by its name.
    pub probe_file: Option<String>,
    /// `uV` (the default), `mV` or `V`. A file's own unit is used when it has one, unless `scale` is given too.
    pub unit: Option<String>,
    /// The array's axes as your own tool shows them, such as `channel,time,trial`. Needed for three axes.
    pub axes: Option<String>,
    /// The time of the first sample. The default is the file's, or else 0.
    pub start_ms: Option<f64>,
    /// `false` leaves the sampling delays of Neuropixels channels uncorrected, and `true` corrects them where the file
    /// does not say whether that was done.
    pub align_samples: Option<bool>,
    /// Which array, series, stream or sheet of the file, such as `lfp.lfp`. Arrays joined by commas are stacked as channels.
    pub variable: Option<String>,
    /// An array of the same file that holds the positions.
    pub positions_variable: Option<String>,
    /// Which of those positions belong to the channels, in the channels' order.
    pub position_rows: Option<String>,
    /// The unit of the positions in the file: `um` (the default), `mm` or `m`.
    pub position_unit: Option<String>,
    /// Raw binary: the type of a sample, such as `int16` or `float32`; `>int16` is big-endian.
    pub dtype: Option<String>,
    /// Raw binary: how many channels are interleaved. The default is the probe's number.
    pub channel_count: Option<usize>,
    /// Raw binary: bytes to skip at the start.
    pub header_bytes: Option<u64>,
    /// How many `unit` one stored count is.
    pub scale: Option<f64>,
    /// Text: `point` or `comma`, for numbers such as 1,234 that can be read both ways.
    pub decimal: Option<String>,
    /// `s`, `ms` or `us`, for a column or an array of times whose name gives no unit.
    pub time_unit: Option<String>,
    /// The channels to keep, numbered from 0 as the file has them. Each keeps its position.
    pub channels: Option<String>,
    /// Wiring: the file's column at each of the probe's positions, in turn, or -1 where there is none.
    pub channel_map: Option<String>,
    /// Keep the samples from this time on.
    pub from_ms: Option<f64>,
    /// Keep the samples before this time.
    pub to_ms: Option<f64>,
    /// Low-pass and downsample to this rate. The default is 2,500 for Neuropixels 2.0, and else the file's rate.
    pub downsample_to_hz: Option<f64>,
    /// Cut trials around these events: an NWB table, an array of the file, a line such as `sync:6`, `ttl:1`, `din:0`
    /// or `channel:32`, or a CSV, Excel or JSON file that is sent with the data. `gpcsd run` takes that file's path.
    pub events: Option<String>,
    /// Where a trial starts and ends, relative to its event, such as `-100,400`.
    pub trial_ms: Option<String>,
    /// The column of the events that holds their times.
    pub event_column: Option<String>,
    /// The column of the events that holds their condition labels.
    pub condition_column: Option<String>,
}

/// How to read a probe file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams, ToSchema)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ProbeOptions {
    /// A name for the probe.
    pub name: Option<String>,
    /// A built-in probe, such as `neuropixels-1.0`, in place of a file.
    pub layout: Option<String>,
    /// Which array of the file holds the positions.
    pub variable: Option<String>,
    /// Which of the positions to keep, in the channels' order, written as in Python: `0:24`, `::-1`.
    pub position_rows: Option<String>,
    /// The unit of the positions: `um` (the default), `mm` or `m`. A file's own unit is used when it has one.
    pub position_unit: Option<String>,
    /// Text: `point` or `comma`, for numbers such as 1,234 that can be read both ways.
    pub decimal: Option<String>,
}

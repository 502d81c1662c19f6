//! The streams that structure.oebin lists, and the arrays in their folders.

use serde::Deserialize;

use crate::domain::Result;
use crate::formats::arrays::{Array, Kind};
use crate::formats::readers::npy;
use crate::formats::source::Reading;
use crate::formats::units::VOLTAGE;

#[derive(Deserialize)]
pub struct Structure {
    pub continuous: Vec<Stream>,
}

#[derive(Deserialize)]
pub struct Stream {
    pub folder_name: String,
    pub sample_rate: f64,
    #[serde(default)]
    pub stream_name: String,
    pub num_channels: usize,
    pub channels: Vec<Column>,
}

#[derive(Deserialize)]
pub struct Column {
    pub channel_name: String,
    pub bit_volts: f64,
    #[serde(default)]
    pub units: String,
    /// The processors that it has passed through.
    #[serde(default)]
    pub history: String,
}

impl Stream {
    pub fn folder(&self) -> &str {
        self.folder_name.trim_end_matches('/')
    }
}

pub fn is_electrode_name(name: &str) -> bool {
    let name = name.to_uppercase();
    !["SYNC", "ADC", "AUX"].iter().any(|word| name.contains(word)) && !name.starts_with("AI")
}

impl Column {
    pub fn is_sync(&self) -> bool {
        self.channel_name.to_uppercase().contains("SYNC")
    }

    /// The other channels are in volts, whether or not `units` says so.
    pub fn is_electrode(&self) -> bool {
        is_electrode_name(&self.channel_name) && (self.units.is_empty() || VOLTAGE.size(&self.units) == Some(1.0))
    }
}

/// A stream of one recording, and where its files are.
pub struct Listed<'a> {
    pub stream: &'a Stream,
    /// The folder of structure.oebin.
    pub root: &'a str,
    /// The folder of continuous.dat.
    pub folder: String,
    /// The folders of all streams of its recording.
    pub siblings: Vec<&'a str>,
}

impl Listed<'_> {
    pub fn name(&self) -> String {
        format!("{}{}", self.root, self.stream.folder())
    }

    pub fn has_electrodes(&self) -> bool {
        self.stream.channels.iter().any(Column::is_electrode)
    }
}

pub fn array_at(name: &str, reading: &Reading) -> Result<Option<Array>> {
    reading.file(name).map(|file| npy::array(&file.open()?).map_err(|error| file.blame(error))).transpose()
}

/// Before version 0.6 they were in timestamps.npy, which has since held seconds as floats.
pub fn sample_numbers(folder: &str, reading: &Reading) -> Result<Option<Array>> {
    match array_at(&format!("{folder}sample_numbers.npy"), reading)? {
        None => {
            Ok(array_at(&format!("{folder}timestamps.npy"), reading)?.filter(|array| array.element.kind == Kind::I64))
        }
        numbers => Ok(numbers),
    }
}

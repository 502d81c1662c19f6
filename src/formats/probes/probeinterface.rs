//! The JSON of probeinterface.

use serde::Deserialize;

use super::wiring;
use crate::domain::{Error, ProbeSpec, Result};
use crate::formats::notes::Notes;
use crate::formats::positions::scaled;
use crate::formats::refusal::mismatch;
use crate::formats::units::LENGTH;

#[derive(Deserialize)]
struct Document {
    probes: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    si_units: Option<String>,
    contact_positions: Vec<Vec<f64>>,
    device_channel_indices: Option<Vec<f64>>,
    #[serde(default)]
    annotations: serde_json::Value,
}

/// The probes of a group share one numbering of channels.
pub fn read(document: serde_json::Value, notes: &mut Notes) -> Result<ProbeSpec> {
    let Document { probes } = serde_path_to_error::deserialize(document)
        .map_err(|cause| Error::invalid(format!("{cause}; write the file with probeinterface")))?;
    let mut positions_um = Vec::new();
    for probe in &probes {
        let unit_um = LENGTH.given("si_units", probe.si_units.as_deref())?.unwrap_or(1.0);
        positions_um.extend(probe.contact_positions.iter().map(|position| scaled(position, unit_um)));
    }
    if probes.iter().any(|probe| probe.device_channel_indices.is_some()) {
        let mut channels = Vec::new();
        for probe in &probes {
            let (own, contacts) =
                (probe.device_channel_indices.as_deref().unwrap_or_default(), probe.contact_positions.len());
            if own.len() != contacts {
                return Err(mismatch(format!(
                    "device_channel_indices has {} entries for {contacts} contacts; give one for each, -1 if unwired",
                    own.len()
                )));
            }
            channels.extend(own);
        }
        let contacts = wiring::by_channel("device_channel_indices", &channels, false, notes)?;
        positions_um = contacts.iter().map(|&contact| positions_um[contact].clone()).collect();
    } else {
        let detail = "the file has no device_channel_indices, so channel i was taken to be contact i, which few \
                      headstages give; add the wiring, or order the contacts with position_rows";
        notes.warn("no_wiring", detail);
    }
    let name = |key: &str| probes.first()?.annotations[key].as_str().map(str::to_owned);
    Ok(ProbeSpec { positions_um, name: name("name").or(name("model_name")), ..ProbeSpec::default() })
}

//! Contacts put in the order of their channels.

use crate::domain::{Error, MAX_CHANNELS, Result, list_some};
use crate::formats::indices;
use crate::formats::notes::Notes;
use crate::formats::positions::require_few_contacts;

/// The wired contacts by ascending channel. `wiring` has each contact's channel, or −1; `name` is its field.
/// `has_channel_0` says that the file shows in some other way that there is such a channel.
pub fn by_channel(name: &str, wiring: &[f64], has_channel_0: bool, notes: &mut Notes) -> Result<Vec<usize>> {
    require_few_contacts(wiring.len())?;
    let is_channel = |number: f64| number.fract() == 0.0 && (-1.0..MAX_CHANNELS as f64).contains(&number);
    if let Some(number) = wiring.iter().find(|&&number| !is_channel(number)) {
        return Err(Error::invalid(format!(
            "{name} gives the channel {number}; give numbers from 0, or -1 for unwired"
        )));
    }
    let (mut contacts, unwired): (Vec<usize>, Vec<usize>) =
        (0..wiring.len()).partition(|&contact| wiring[contact] >= 0.0);
    contacts.sort_by_key(|&contact| wiring[contact] as usize);
    let channels: Vec<usize> = contacts.iter().map(|&contact| wiring[contact] as usize).collect();
    let shared = list_some(channels.chunk_by(|a, b| a == b).filter(|run| run.len() > 1).map(|run| run[0]));
    if !shared.is_empty() {
        return Err(Error::invalid(format!("{name} gives several contacts the channels {shared}; give each its own")));
    }
    match channels[..] {
        [] => return Err(Error::invalid(format!("{name} wires no contact; give channel numbers, or leave it out"))),
        [1, .., last] if last == wiring.len() && !has_channel_0 => {
            return Err(Error::invalid(format!(
                "{name} runs from 1 to {last}, so it is probably numbered from 1; subtract 1, since channels start \
                 at 0. If channel 0 is only dead, list it too, and leave it out with select.exclude_channels"
            )));
        }
        [.., last] if last >= channels.len() => {
            let list = indices::describe(&channels);
            let detail = format!(
                "some channels have no contact; upload recordings with channel_map={list}, and raw ones with channel_count too"
            );
            notes.warn("wiring_gaps", detail);
        }
        _ => {}
    }
    notes.left_out_all("unwired contacts", unwired);
    notes.took(format!("{} contacts, in the order of {name}", contacts.len()));
    Ok(contacts)
}

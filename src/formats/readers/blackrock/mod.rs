//! Blackrock, and Ripple: samples in NSx files, one for each rate, and events in a NEV file.

mod nev;
mod nsx;

use super::format::{Format, Reader};
use super::streams;
use crate::domain::{Action, Result};
use crate::formats::UploadOptions;
use crate::formats::bytes::Member;
use crate::formats::events::line_number;
use crate::formats::neuropixels::is_lf_rate;
use crate::formats::refusal::{missing, quoted};
use crate::formats::source::{Reading, Source};
use crate::formats::timeline::Timeline;
use nev::{Nev, Wanted};
use nsx::Nsx;

pub const FORMAT: Format = Format {
    is_lazy: false,
    partners,
    is_companion: |file| ["ccf", "sif", "toc", "csr"].contains(&file.extension().as_str()),
    ..Format::new("blackrock", "Blackrock NSx", recognises, Reader::Set(open))
};

fn recognises(head: &[u8]) -> bool {
    nsx::recognises(head) || nev::recognises(head)
}

fn partners(path: &str, _: &UploadOptions) -> Vec<String> {
    let is_nsx = |extension: &str| extension.len() == 3 && extension.starts_with("ns");
    path.rsplit_once('.').filter(|(_, end)| is_nsx(end)).map(|(stem, _)| format!("{stem}.nev")).into_iter().collect()
}

fn open(files: &[&Member], reading: &Reading) -> Result<Source> {
    let (files, logs): (Vec<&Member>, Vec<&Member>) = files.iter().partition(|file| nsx::recognises(&file.head));
    if files.is_empty() {
        return Err(
            logs[0].blame(missing("a Blackrock NEV file holds no LFP; send it with its .ns2 or other NSx file"))
        );
    }
    let parse = |file: &&Member| Nsx::parse(&file.open()?).map_err(|error| file.blame(error));
    let all: Vec<Nsx> = files.iter().map(parse).collect::<Result<_>>()?;
    let names: Vec<String> = files.iter().map(|file| file.name.clone()).collect();
    // Unless it is asked for, a file at the rate of spikes gives way to a slower one.
    let has_electrodes = |nsx: &Nsx| nsx.inputs.iter().any(|input| input.is_electrode);
    let has_lfp = |nsx: &Nsx| has_electrodes(nsx) && is_lf_rate(nsx.rate_hz);
    let is_usual = |index: usize| has_lfp(&all[index]) || (has_electrodes(&all[index]) && !all.iter().any(has_lfp));
    let chosen = streams::choose(&names, is_usual, reading)?;
    let (file, nsx) = (files[chosen], &all[chosen]);
    let log = logs.iter().find(|log| log.stem() == file.stem());
    let nev = log.map(|log| Nev::parse(&log.open()?).map_err(|error| log.blame(error))).transpose()?;

    let (counts, timeline) = nsx.samples().map_err(|error| file.blame(error))?;
    let mut source = Source::new(counts, true)?;
    streams::report(&names, chosen, &mut source.notes);
    take_inputs(nsx, nev.as_ref(), reading, &mut source)?;
    match &nev {
        Some(nev) => take_events(nev, &timeline, reading, &mut source)?,
        None => source.hints.push("a NEV file is used only if it has the name of the NSx file".into()),
    }
    source.take_timeline(timeline);
    Ok(source)
}

fn take_inputs(nsx: &Nsx, nev: Option<&Nev>, reading: &Reading, source: &mut Source) -> Result<()> {
    let (electrodes, analog): (Vec<_>, Vec<_>) = nsx.inputs.iter().partition(|input| input.is_electrode);
    if electrodes.is_empty() {
        let detail = "the file has only analog inputs, which were read as electrodes; if an amplifier came before them, \
                      give the true size of a count with unit and scale";
        source.notes.advise("analog_inputs", detail, [Action::Correct.asking("Scale them", &["scale"])]);
    } else {
        source.channels.retain(|channel| nsx.inputs[channel.column].is_electrode);
        source.notes.left_out_all("analog inputs", analog.iter().map(|input| quoted(&input.label)));
    }
    let kept: Vec<_> = source.channels.iter().map(|channel| &nsx.inputs[channel.column]).collect();
    let logged = nev.map(Nev::scales_uv).transpose()?.unwrap_or_default();
    let scales = kept.iter().map(|input| input.scale_uv.or_else(|| Some((*logged.get(&input.id)?, 0.0))));
    match scales.collect::<Option<Vec<_>>>() {
        Some(scales) => {
            source.unit_uv = Some(1.0);
            source.channels.iter_mut().zip(scales).for_each(|(channel, scale)| (channel.gain, channel.offset) = scale);
        }
        None => {
            source.warn_of_no_scale("the NSx file has no scale, and no NEV file of its name gives one", reading.options)
        }
    }
    source.note_high_pass(kept.iter().map(|input| input.high_pass_hz).fold(0.0, f64::max), "Blackrock");
    let ids: Vec<String> = kept.iter().map(|input| format!("input {}", input.id)).collect();
    source.doubt_numbering(ids.iter().map(String::as_str), reading.options);
    Ok(())
}

fn take_events(nev: &Nev, timeline: &Timeline, reading: &Reading, source: &mut Source) -> Result<()> {
    source.event_names.extend(["event", "din:0 to din:15", "serial", "comment"].map(String::from));
    let wanted = match (reading.options.events.as_deref(), line_number(reading.options, "din", 0..16)?) {
        (_, Some(bit)) => Wanted::Bit(bit),
        (Some("event"), _) => Wanted::Codes,
        (Some("serial"), _) => Wanted::Serial,
        (Some("comment"), _) => Wanted::Comments,
        _ => return Ok(()),
    };
    timeline.require_one_clock()?;
    source.events = Some(nev.events(wanted)?);
    Ok(())
}

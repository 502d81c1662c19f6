//! Blackrock's NSx file: a header, and interleaved int16 in one packet for each stretch of recording.

use std::sync::Arc;

use crate::domain::{Result, Traces, require_few_channels};
use crate::formats::arrays::{Blocks, Dense, Element, Joined, Kind};
use crate::formats::bytes::{Blob, bytes_at, text_before_nul};
use crate::formats::readers::raw;
use crate::formats::refusal::{cut_off, damaged, too_large};
use crate::formats::timeline::{Piece, Timeline};
use crate::formats::units::VOLTAGE;

/// The sampling period counts ticks of this rate, whatever the timestamps count.
const CLOCK_HZ: f64 = 30_000.0;
const COUNT: Element = Element::little(Kind::I16);
const MAX_PACKETS: usize = 100_000;

pub struct Input {
    pub id: u32,
    pub label: String,
    /// False for an analog input.
    pub is_electrode: bool,
    /// (µV for each count, µV at a count of 0), unless the file is of version 2.1.
    pub scale_uv: Option<(f64, f64)>,
    pub high_pass_hz: f64,
}

pub struct Nsx {
    pub rate_hz: f64,
    pub inputs: Vec<Input>,
    body: Blob,
    /// The bytes of a packet's time, and its ticks in a ms. Version 2.1 has no packets.
    time: Option<(usize, f64)>,
}

pub fn recognises(head: &[u8]) -> bool {
    [b"NEURALSG", b"NEURALCD", b"BRSMPGRP"].iter().any(|signature| head.starts_with(*signature))
}

impl Nsx {
    pub fn parse(blob: &Blob) -> Result<Self> {
        let word = |at: u64| blob.array_at(at).map(u32::from_le_bytes);
        let is_oldest = &blob.array_at(0)? == b"NEURALSG";
        let (period, count, start, each) =
            if is_oldest { (word(24)?, word(28)?, 32, 4) } else { (word(286)?, word(310)?, 314, 66) };
        require_few_channels(count as usize)?;
        let end = start + u64::from(count) * each as u64;
        if count == 0 || period == 0 || (!is_oldest && u64::from(word(10)?) != end) {
            return Err(damaged(format!(
                "the header's size does not fit its {count} channels and period of {period}; copy the file again"
            )));
        }
        let mut inputs = Vec::new();
        Blocks { body: blob.slice(start, end - start)?, bytes: each }.each(|entry| {
            inputs.push(if is_oldest {
                Input::numbered(u32::from_le_bytes(bytes_at(entry, 0)))
            } else {
                Input::described(entry)
            });
            Ok(())
        })?;
        let time = match is_oldest {
            true => None,
            false => Some((if blob.array_at::<1>(8)?[0] >= 3 { 8 } else { 4 }, f64::from(word(290)?) / 1e3)),
        };
        Ok(Self { rate_hz: CLOCK_HZ / f64::from(period), inputs, body: blob.after(end)?, time })
    }

    /// As (1, input, time), with their times.
    pub fn samples(&self) -> Result<(Arc<dyn Traces>, Timeline)> {
        let Some((time_bytes, ticks_per_ms)) = self.time else {
            let counts = raw::frames(self.body.clone(), COUNT, self.inputs.len())?.counts;
            return Ok((counts.clone(), Timeline::even(0.0, self.rate_hz, counts.shape()[2])));
        };
        // A packet starts with a 1, its time, and how many samples it has.
        let (header_bytes, frame_bytes) = (time_bytes as u64 + 5, 2 * self.inputs.len() as u64);
        let (mut rest, mut pieces, mut parts) = (self.body.clone(), Vec::new(), Vec::<Arc<dyn Traces>>::new());
        while rest.len() > 0 {
            let header = rest.slice(0, header_bytes)?.head(header_bytes)?;
            let samples = u64::from(u32::from_le_bytes(bytes_at(&header, 1 + time_bytes)));
            if header[0] != 1 {
                return Err(damaged(format!("packet {} does not start as one; copy the file again", pieces.len())));
            }
            if samples == 1 && ticks_per_ms == 1e6 && pieces.is_empty() {
                return self.timed_one_by_one((header_bytes + frame_bytes) as usize);
            }
            if pieces.len() == MAX_PACKETS {
                return Err(too_large(format!("the file has over {MAX_PACKETS} packets; export it again")));
            }
            // The count is written when recording stops, so it is 0 if that never happened.
            let is_unfinished = samples == 0 && !self.starts_packet(&rest.after(header_bytes)?, time_bytes)?;
            let samples = if is_unfinished { (rest.len() - header_bytes) / frame_bytes } else { samples };
            let frames = rest.slice(header_bytes, samples * frame_bytes)?;
            rest = rest.after(if is_unfinished { rest.len() } else { header_bytes + frames.len() })?;
            let time_ms = u64::from_le_bytes(bytes_at(&header[1..=time_bytes], 0)) as f64 / ticks_per_ms;
            // Central writes one sample before it resets its clock for a recording.
            let is_stray = samples == 1 && pieces.is_empty() && rest.len() > 0;
            pieces.push(Piece { time_ms, samples: if is_stray { 0 } else { samples as usize } });
            parts.extend((!is_stray).then(|| Arc::new(Dense::interleaved(frames, COUNT, self.inputs.len())) as _));
        }
        Ok((Arc::new(Joined::new(parts, 2)), Timeline::pieced(&pieces, self.rate_hz, 1.5)?))
    }

    /// Whether these bytes are a packet that fits in them, and not samples.
    fn starts_packet(&self, rest: &Blob, time_bytes: usize) -> Result<bool> {
        let header = rest.head(time_bytes as u64 + 5)?;
        let bytes = 2 * self.inputs.len() as u64 * u64::from(u32::from_le_bytes(bytes_at(&header, 1 + time_bytes)));
        Ok(header.first() == Some(&1) && bytes < rest.len())
    }

    /// With a clock in ns, every sample is a packet of its own.
    fn timed_one_by_one(&self, packet_bytes: usize) -> Result<(Arc<dyn Traces>, Timeline)> {
        let (packets, found) = (Blocks { body: self.body.clone(), bytes: packet_bytes }, self.body.len());
        if !found.is_multiple_of(packet_bytes as u64) {
            return Err(cut_off("the last packet", found.next_multiple_of(packet_bytes as u64), found));
        }
        let timeline = Timeline::listed(&*packets.field(1, Element::little(Kind::U64))?, 1e-6)?;
        Ok((packets.signal(13, COUNT, self.inputs.len(), 1)?, timeline))
    }
}

impl Input {
    /// The systems of that time had 128 electrodes, and numbered their analog inputs on from there.
    fn numbered(id: u32) -> Self {
        Self { id, label: format!("input {id}"), is_electrode: id <= 128, scale_uv: None, high_pass_hz: 0.0 }
    }

    /// The least and greatest count stand for the least and greatest value. Analog inputs are in mV.
    fn described(entry: &[u8]) -> Self {
        let [low_count, high_count, low, high] =
            [22, 24, 26, 28].map(|at| f64::from(i16::from_le_bytes(bytes_at(entry, at))));
        let (label, unit_uv) = (text_before_nul(&entry[4..20]), VOLTAGE.size(&text_before_nul(&entry[30..46])));
        let gain = (high - low) / (high_count - low_count);
        let is_filtered = u16::from_le_bytes(bytes_at(entry, 54)) != 0;
        Self {
            id: u16::from_le_bytes(bytes_at(entry, 2)).into(),
            is_electrode: unit_uv == Some(1.0) && !label.starts_with("ainp"),
            scale_uv: unit_uv.map(|unit_uv| (unit_uv * gain, unit_uv * (low - gain * low_count))),
            high_pass_hz: if is_filtered { f64::from(u32::from_le_bytes(bytes_at(entry, 46))) / 1e3 } else { 0.0 },
            label,
        }
    }
}

//! Blackrock's NEV file: digital inputs and comments, and the scales that the oldest NSx files lack.

use std::collections::HashMap;

use crate::domain::Result;
use crate::formats::arrays::Blocks;
use crate::formats::bytes::{Blob, bytes_at, text_before_nul};
use crate::formats::events::{Events, require_few_enough};
use crate::formats::refusal::damaged;

const HEADER_BYTES: u64 = 336;
const COMMENT: u16 = 0xffff;
/// The reasons for a packet of id 0.
const DIGITAL: u8 = 1;
const SERIAL: u8 = 0x80;

/// What events can be taken from the file.
#[derive(Clone, Copy)]
pub enum Wanted {
    /// Each value that the digital port takes, as a label.
    Codes,
    Bit(u16),
    Serial,
    Comments,
}

pub struct Nev {
    extensions: Blocks,
    packets: Blocks,
    ticks_per_ms: f64,
    /// 8 from version 3, and else 4.
    time_bytes: usize,
}

pub fn recognises(head: &[u8]) -> bool {
    head.starts_with(b"NEURALEV") || head.starts_with(b"BREVENTS")
}

impl Nev {
    pub fn parse(blob: &Blob) -> Result<Self> {
        let header: [u8; HEADER_BYTES as usize] = blob.array_at(0)?;
        let [header_bytes, packet_bytes, ticks_per_s] =
            [12, 16, 20].map(|at| u32::from_le_bytes(bytes_at(&header, at)));
        let time_bytes = if header[8] >= 3 { 8 } else { 4 };
        if !(time_bytes + 8..=1024).contains(&(packet_bytes as usize)) || ticks_per_s == 0 {
            return Err(damaged(format!("its packets have {packet_bytes} bytes at {ticks_per_s} Hz; copy it again")));
        }
        let extensions = Blocks { body: blob.slice(0, header_bytes.into())?.after(HEADER_BYTES)?, bytes: 32 };
        let packets = Blocks { body: blob.after(header_bytes.into())?, bytes: packet_bytes as usize };
        Ok(Self { extensions, packets, ticks_per_ms: f64::from(ticks_per_s) / 1e3, time_bytes })
    }

    /// µV for each count, by the electrode's id.
    pub fn scales_uv(&self) -> Result<HashMap<u32, f64>> {
        let mut scales = HashMap::new();
        self.extensions.each(|extension| {
            if extension.starts_with(b"NEUEVWAV") {
                let [id, nanovolts] = [8, 12].map(|at| u16::from_le_bytes(bytes_at(extension, at)));
                // The 152,592.547 nV of an analog input do not fit in 16 bits.
                scales.insert(id.into(), if nanovolts == 21_516 { 152.592_547 } else { f64::from(nanovolts) / 1e3 });
            }
            Ok(())
        })?;
        Ok(scales)
    }

    pub fn events(&self, wanted: Wanted) -> Result<Events> {
        let (mut values, mut comments) = (Vec::new(), Vec::new());
        self.packets.each(|packet| {
            let (time, rest) = packet.split_at(self.time_bytes);
            let time_ms = u64::from_le_bytes(bytes_at(time, 0)) as f64 / self.ticks_per_ms;
            let (id, reason, value) =
                (u16::from_le_bytes(bytes_at(rest, 0)), rest[2], u16::from_le_bytes(bytes_at(rest, 4)));
            match (wanted, id, reason & (DIGITAL | SERIAL)) {
                (Wanted::Codes | Wanted::Bit(_), 0, DIGITAL) => values.push((time_ms, value)),
                (Wanted::Serial, 0, SERIAL..) => values.push((time_ms, value)),
                // In place of a reason, a comment has its character set, of which 1 is UTF-16.
                (Wanted::Comments, COMMENT, _) if reason == 1 => {
                    let text = encoding_rs::UTF_16LE.decode_without_bom_handling(&rest[8..]).0;
                    comments.push((time_ms, text_before_nul(text.as_bytes())));
                }
                (Wanted::Comments, COMMENT, _) => comments.push((time_ms, text_before_nul(&rest[8..]))),
                _ => {}
            }
            require_few_enough(values.len() / 16 + comments.len())
        })?;
        match wanted {
            Wanted::Bit(bit) => Events::new(Events::rises_in(&values, bit), None),
            Wanted::Comments => Events::labelled(comments),
            _ => Events::labelled(values.into_iter().map(|(time_ms, value)| (time_ms, value.to_string())).collect()),
        }
    }
}

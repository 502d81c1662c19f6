//! The header of an Intan RHD or RHS file.

use crate::domain::{MAX_CHANNELS, Result};
use crate::formats::bytes::Blob;
use crate::formats::refusal::{damaged, too_large};

/// Values of a channel's signal type.
pub const AMPLIFIER: usize = 0;
pub const AUXILIARY: usize = 1;
const SUPPLY: usize = 2;
const ANALOG_IN: usize = 3;
pub const DIGITAL_IN: usize = 4;
const DIGITAL_OUT: usize = 5;
const ANALOG_OUT: usize = 6;
/// RHS numbers the types in this order.
const RHS_TYPES: [usize; 7] = [AMPLIFIER, AUXILIARY, SUPPLY, ANALOG_IN, ANALOG_OUT, DIGITAL_IN, DIGITAL_OUT];

pub const RHD: [u8; 4] = 0xc691_2702_u32.to_le_bytes();
pub const RHS: [u8; 4] = 0xd691_27ac_u32.to_le_bytes();

/// A channel that is enabled.
#[derive(PartialEq)]
pub struct Listed {
    /// Such as `A-003`.
    pub name: String,
    /// Its number on its port, and its place in the order that the user chose.
    pub order: usize,
    pub custom_order: usize,
}

#[derive(PartialEq)]
pub struct Header {
    pub rate_hz: f64,
    /// Samples in a block.
    pub block: usize,
    /// For each signal type.
    pub channels: [Vec<Listed>; 7],
    pub high_pass_hz: f64,
    /// Whether RHX wrote it, which can put the auxiliary inputs in amplifier.dat.
    pub is_from_rhx: bool,
    temperature_sensors: usize,
    /// The signals that a block has for each amplifier. RHS adds its stimulation, and perhaps a DC amplifier.
    amplifier_signals: usize,
}

impl Header {
    /// The header, and what follows it.
    pub fn parse(blob: Blob) -> Result<(Self, Blob)> {
        let (is_rhs, mut fields) = (blob.array_at(0)? == RHS, Fields(blob.after(4)?));
        let version = (fields.count()?, fields.count()?);
        let (rate_hz, has_dsp, dsp_hz, amplifier_hz) =
            (fields.float()?, fields.count()?, fields.float()?, fields.float()?);
        let high_pass_hz = if has_dsp != 0 { dsp_hz.max(amplifier_hz) } else { amplifier_hz }.max(0.0);
        // The other settings of the filters, of the impedance test and of stimulation, and three notes.
        fields.take(if is_rhs { 50 } else { 26 })?;
        (0..3).try_for_each(|_| fields.text().map(drop))?;
        let temperature_sensors = if !is_rhs && version >= (1, 1) { fields.count()? } else { 0 };
        let amplifier_signals = if is_rhs { 2 + usize::from(fields.count()? != 0) } else { 1 };
        if is_rhs || version >= (1, 3) {
            fields.take(2)?;
        }
        if is_rhs || version >= (2, 0) {
            fields.text()?;
        }
        let (mut by_type, mut listed): ([Vec<Listed>; 7], _) = (Default::default(), 0);
        for _ in 0..fields.count()? {
            let [_name, _prefix] = [fields.text()?, fields.text()?];
            let [enabled, channels, _amplifiers] = [fields.count()?, fields.count()?, fields.count()?];
            listed += channels * usize::from(enabled != 0);
            if listed > MAX_CHANNELS {
                return Err(too_large(format!("the header lists {listed} channels and the limit is {MAX_CHANNELS}")));
            }
            for _ in 0..if enabled == 0 { 0 } else { channels } {
                let [name, _custom_name] = [fields.text()?, fields.text()?];
                let [order, custom_order, kind, enabled] =
                    [fields.count()?, fields.count()?, fields.count()?, fields.count()?];
                fields.take(if is_rhs { 22 } else { 20 })?;
                let Some(&kind) =
                    (if is_rhs { RHS_TYPES.get(kind) } else { Some(&kind).filter(|&&kind| kind <= DIGITAL_OUT) })
                else {
                    return Err(damaged(format!("a channel is of the unknown type {kind}; copy the file again")));
                };
                by_type[kind].extend((enabled != 0).then_some(Listed { name, order, custom_order }));
            }
        }
        let block = if is_rhs || version >= (2, 0) { 128 } else { 60 };
        let (channels, is_from_rhx) = (by_type, version >= (3, 0));
        Ok((
            Self { rate_hz, block, channels, high_pass_hz, is_from_rhx, temperature_sensors, amplifier_signals },
            fields.0,
        ))
    }

    /// Where the digital inputs start in a block. The sample counts come first, and then each kind of channel.
    pub fn digital_offset(&self) -> usize {
        let count = |kind: usize| self.channels[kind].len();
        let signals = self.amplifier_signals * count(AMPLIFIER) + count(ANALOG_IN) + count(ANALOG_OUT);
        let words = self.block * signals + self.block / 4 * count(AUXILIARY);
        4 * self.block + 2 * (words + count(SUPPLY) + self.temperature_sensors)
    }

    /// All digital inputs share one word, as do all outputs.
    pub fn block_bytes(&self) -> usize {
        let words = [DIGITAL_IN, DIGITAL_OUT].iter().filter(|&&kind| !self.channels[kind].is_empty()).count();
        self.digital_offset() + 2 * self.block * words
    }
}

/// What is left of the file.
struct Fields(Blob);

impl Fields {
    fn take(&mut self, bytes: u64) -> Result<Blob> {
        let taken = self.0.slice(0, bytes)?;
        self.0 = self.0.after(bytes)?;
        Ok(taken)
    }

    fn count(&mut self) -> Result<usize> {
        Ok(u16::from_le_bytes(self.take(2)?.array_at(0)?).into())
    }

    fn float(&mut self) -> Result<f64> {
        Ok(f32::from_le_bytes(self.take(4)?.array_at(0)?).into())
    }

    /// A length in bytes, which is all ones for no text, and UTF-16.
    fn text(&mut self) -> Result<String> {
        let bytes = u32::from_le_bytes(self.take(4)?.array_at(0)?);
        let text = self.take(if bytes == u32::MAX { 0 } else { bytes.into() })?.head(128)?;
        Ok(encoding_rs::UTF_16LE.decode_without_bom_handling(&text).0.into())
    }
}

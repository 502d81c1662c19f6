//! mtscomp, as IBL uses it: a .cbin of chunks that are compressed one by one, and a .ch that lists them.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use ndarray::{ArrayViewMut3, Zip, s};
use serde::Deserialize;

use super::format::{Format, Reader};
use super::streams;
use crate::domain::{Result, Traces, require_few_channels};
use crate::formats::UploadOptions;
use crate::formats::bytes::{Blob, Member, Scratch};
use crate::formats::refusal::{cut_off, damaged, missing, quoted, too_large, unsupported};
use crate::formats::source::{Clock, Reading, Source};
use crate::formats::text::{head_text, json_fields};

pub const FORMAT: Format = Format {
    partners,
    is_companion: |file| ["cbin", "ch"].contains(&file.extension().as_str()),
    ..Format::new("mtscomp", "mtscomp (.cbin)", recognises, Reader::Set(open))
};

/// The most that a chunk may unpack to, and that is kept of the chunks last read. Two are always kept.
const CACHE_BYTES: usize = 96 << 20;

#[derive(Deserialize)]
struct Index {
    algorithm: String,
    dtype: String,
    n_channels: usize,
    sample_rate: f64,
    /// Where each chunk starts, and where the last ends: in samples, and in bytes.
    chunk_bounds: Vec<usize>,
    chunk_offsets: Vec<u64>,
    chunk_order: String,
    do_time_diff: bool,
    do_spatial_diff: bool,
}

pub fn recognises(head: &[u8]) -> bool {
    head_text(head).is_some_and(|text| text.trim_start().starts_with('{') && text.contains("\"chunk_bounds\""))
}

fn partners(path: &str, _: &UploadOptions) -> Vec<String> {
    match path.rsplit_once('.') {
        Some((stem, "cbin" | "ch" | "meta")) => {
            vec![format!("{stem}.cbin"), format!("{stem}.ch"), format!("{stem}.meta")]
        }
        _ => Vec::new(),
    }
}

fn open(headers: &[&Member], reading: &Reading) -> Result<Source> {
    let names: Vec<String> = headers.iter().map(|header| header.stem().to_owned()).collect();
    let chosen = streams::choose(&names, |_| true, reading)?;
    let Some(samples) = reading.partner(headers[chosen], "cbin") else {
        return Err(missing(format!("{} has no .cbin with it; send both", quoted(&headers[chosen].name))));
    };
    let mut source = frames(samples, reading)?;
    source.warn_of_no_scale("no SpikeGLX .meta came with the .cbin", reading.options);
    streams::report(&names, chosen, &mut source.notes);
    Ok(source)
}

/// The samples of a .cbin, with their rate.
pub fn frames(file: &Member, reading: &Reading) -> Result<Source> {
    let Some(header) = reading.partner(file, "ch") else {
        let name = quoted(&file.name);
        return Err(missing(format!(
            "{name} is compressed by mtscomp; send the .ch file that lists its chunks with it"
        )));
    };
    let index = json_fields(&header.open()?).map_err(|error| header.blame(error))?;
    let chunks = Chunks::new(index, file.open()?, reading.scratch).map_err(|error| file.blame(error))?;
    let clock = Clock::RateHz(chunks.index.sample_rate);
    Ok(Source { clock, is_as_acquired: true, ..Source::new(Arc::new(chunks), true)? })
}

type Unpacked = Arc<OnceLock<Result<ndarray::Array2<i16>>>>;

struct Chunks {
    index: Index,
    packed: Blob,
    /// The last to be read is at the back. Threads that want one chunk wait for the first of them to unpack it.
    recent: Mutex<VecDeque<(usize, Unpacked)>>,
}

impl Chunks {
    fn new(index: Index, packed: Blob, scratch: &Scratch) -> Result<Self> {
        let Index { algorithm, dtype, chunk_bounds: bounds, chunk_offsets: offsets, .. } = &index;
        if algorithm != "zlib" || dtype != "int16" {
            let (dtype, algorithm) = (quoted(dtype), quoted(algorithm));
            return Err(unsupported(format!("it holds {dtype} packed by {algorithm}; unpack it with mtsdecomp")));
        }
        require_few_channels(index.n_channels)?;
        if bounds.first() != Some(&0) || bounds.len() != offsets.len() || !bounds.is_sorted() || !offsets.is_sorted() {
            return Err(damaged("the chunks in its .ch file are out of order; send that as mtscomp wrote it"));
        }
        if offsets[offsets.len() - 1] != packed.len() {
            return Err(cut_off(
                "the compressed file, if the .ch is its own,",
                offsets[offsets.len() - 1],
                packed.len(),
            ));
        }
        let bytes = |samples: usize| samples.saturating_mul(2 * index.n_channels.max(1));
        scratch.allow("the unpacked samples", bytes(bounds[bounds.len() - 1]) as u64)?;
        if bounds.windows(2).any(|pair| bytes(pair[1] - pair[0]) > CACHE_BYTES) {
            return Err(too_large(format!(
                "a chunk is past the limit of {CACHE_BYTES} bytes; unpack it with mtsdecomp"
            )));
        }
        Ok(Self { index, packed, recent: Mutex::default() })
    }

    fn samples_in(&self, chunk: usize) -> usize {
        self.index.chunk_bounds[chunk + 1] - self.index.chunk_bounds[chunk]
    }

    fn slot(&self, chunk: usize) -> Unpacked {
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let known = recent.iter().position(|(number, _)| *number == chunk).and_then(|place| recent.remove(place));
        let slot = known.map(|(_, slot)| slot).unwrap_or_default();
        recent.push_back((chunk, slot.clone()));
        let bytes = |(number, _): &(usize, Unpacked)| 2 * self.index.n_channels * self.samples_in(*number);
        while recent.len() > 8 || (recent.len() > 2 && recent.iter().map(bytes).sum::<usize>() > CACHE_BYTES) {
            recent.pop_front();
        }
        slot
    }

    /// As (channel, time). The file holds differences between neighbours, which wrap around.
    fn unpack(&self, chunk: usize) -> Result<ndarray::Array2<i16>> {
        let (index, samples) = (&self.index, self.samples_in(chunk));
        let [start, end] = [index.chunk_offsets[chunk], index.chunk_offsets[chunk + 1]];
        let mut values = vec![0i16; index.n_channels * samples];
        let mut packed = flate2::read::ZlibDecoder::new(self.packed.slice(start, end - start)?.reader());
        // Reading on to the end checks the checksum.
        let read = packed.read_exact(bytemuck::cast_slice_mut(&mut values)).and_then(|()| packed.read(&mut [0]));
        if !matches!(read, Ok(0)) {
            return Err(damaged(format!("chunk {chunk} of the .cbin cannot be unpacked; copy it and its .ch again")));
        }
        values.iter_mut().for_each(|value| *value = i16::from_le(*value));
        let shape = ndarray::ShapeBuilder::set_f((index.n_channels, samples), index.chunk_order != "F");
        let mut values = ndarray::Array2::from_shape_vec(shape, values).map_err(crate::domain::Error::internal)?;
        for axis in
            [(index.do_spatial_diff, 0), (index.do_time_diff, 1)].iter().filter(|step| step.0).map(|step| step.1)
        {
            for mut lane in values.lanes_mut(ndarray::Axis(axis)) {
                let mut sum = 0i16;
                lane.map_inplace(|value| {
                    sum = sum.wrapping_add(*value);
                    *value = sum;
                });
            }
        }
        Ok(values)
    }
}

impl Traces for Chunks {
    fn shape(&self) -> [usize; 3] {
        [1, self.index.n_channels, self.index.chunk_bounds.last().copied().unwrap_or_default()]
    }

    fn read_into(&self, [_, channel, first]: [usize; 3], mut out: ArrayViewMut3<f64>) -> Result<()> {
        let (bounds, (_, channels, samples)) = (&self.index.chunk_bounds, out.dim());
        let mut next = first;
        while next < first + samples {
            let chunk = bounds.partition_point(|&start| start <= next) - 1;
            let (slot, end) = (self.slot(chunk), bounds[chunk + 1].min(first + samples));
            let values = slot.get_or_init(|| self.unpack(chunk)).as_ref().map_err(Clone::clone)?;
            let wanted = values.slice(s![channel..channel + channels, next - bounds[chunk]..end - bounds[chunk]]);
            let place = out.slice_mut(s![0, .., next - first..end - first]);
            Zip::from(place).and(wanted).for_each(|value, &count| *value = count.into());
            next = end;
        }
        Ok(())
    }
}

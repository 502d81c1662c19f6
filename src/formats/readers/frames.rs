//! Interleaved samples whose number a second file states too.

use crate::domain::Result;
use crate::formats::notes::Notes;
use crate::formats::refusal::mismatch;

/// Two files of one recording, of which one holds the samples and the other something for each sample.
pub struct Sizes<'a> {
    pub samples_file: &'a str,
    /// The numbers in it.
    pub values: u64,
    pub other_file: &'a str,
    pub samples: u64,
}

impl Sizes<'_> {
    /// Whether the other file describes these samples, read as `columns` columns. It does not if one of the two was cut
    /// a little short. Any greater disagreement could be one of width, which would scramble every trace.
    pub fn agree(&self, columns: usize, raw_options: &str, notes: &mut Notes) -> Result<bool> {
        let Self { samples_file, values, other_file, samples } = *self;
        let (listed, width) = (columns as u64, values as f64 / samples as f64);
        if Some(values) == samples.checked_mul(listed) {
            return Ok(true);
        }
        if samples == 0 || (values.is_multiple_of(listed) && width.round() == columns as f64) {
            let found = values / listed.max(1);
            let detail = format!("{other_file} has {samples} samples and {samples_file} {found}, so it was not used");
            notes.warn("sample_numbers", format!("{detail}, and gaps cannot be found"));
            return Ok(false);
        }
        let cause = format!(
            "the header lists {columns} columns, but {samples_file} holds {values} numbers for the {samples} samples of {other_file}"
        );
        Err(mismatch(if values > 0 && values.is_multiple_of(samples) {
            format!(
                "{cause}, which makes {width}; find out which channels those are, and send {samples_file} alone with \
                 dtype=int16&channel_count={width}&{raw_options}"
            )
        } else {
            format!("{cause}; copy both again, or if one is cut off, leave {other_file} out to read what is there")
        }))
    }
}

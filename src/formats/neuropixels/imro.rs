//! SpikeGLX's tables, and the sites that its imro table selects.

use super::{Generation, Part};
use crate::domain::MAX_CHANNELS;

/// The type whose channels are switched in groups, and have one gain for each band.
const SWITCHABLE_ULTRA: u32 = 1110;
const ULTRA_CHANNELS: usize = 384;

/// A value such as `(0,384)(0 0 0 500 250 1)(1 0 0 500 250 1)`. What is not a number is NaN.
pub struct Table {
    /// The heading's first field, which may be a part number.
    pub title: String,
    pub heading: Vec<f64>,
    pub entries: Vec<Vec<f64>>,
}

impl Table {
    pub fn parse(text: &str) -> Option<Self> {
        let fields = |group: &'_ str| -> Vec<f64> {
            let fields = group.split([',', ':', ' ', '\t']).filter(|field| !field.is_empty());
            fields.take(MAX_CHANNELS).map(|field| field.parse().unwrap_or(f64::NAN)).collect()
        };
        let mut groups = text.split(['(', ')']).map(str::trim).filter(|group| !group.is_empty());
        let heading = groups.next()?;
        let title = heading.split(',').next()?.trim().to_owned();
        Some(Self { title, heading: fields(heading), entries: groups.take(MAX_CHANNELS).map(fields).collect() })
    }

    /// The part that the heading of an imro table names. Phase 3A has a serial number, an option and a count.
    pub fn part(&self) -> Option<&'static Part> {
        let kind = if self.heading.len() == 3 { Some(0) } else { self.title.parse().ok() };
        Part::numbered(&self.title).or_else(|| Part::of_kind(kind?))
    }

    /// How many channels an imro table has, if that is as many as its heading says.
    pub fn channels(&self, part: &Part) -> Option<usize> {
        if part.kind == SWITCHABLE_ULTRA {
            return Some(ULTRA_CHANNELS);
        }
        let is_in_order = self.entries.iter().enumerate().all(|(place, entry)| entry.first() == Some(&(place as f64)));
        (is_in_order && self.heading.last() == Some(&(self.entries.len() as f64))).then_some(self.entries.len())
    }

    /// The gain that an imro table sets on a probe of the first generation.
    pub fn gain(&self, part: &Part, channel: usize, is_lf_band: bool) -> Option<f64> {
        let fields = if part.kind == SWITCHABLE_ULTRA { &self.heading } else { self.entries.get(channel)? };
        fields.get(3 + usize::from(is_lf_band)).copied()
    }

    /// Where the site is that an imro table connects to a channel.
    pub fn position_um(&self, part: &Part, channel: usize) -> Option<Vec<f64>> {
        if part.kind == SWITCHABLE_ULTRA {
            return self.switched_position_um(part, channel);
        }
        let (shank, site) = match (part.generation, self.entries.get(channel)?.as_slice()) {
            (Generation::First, &[_, bank, ..]) => (0.0, bank * self.entries.len() as f64 + channel as f64),
            (Generation::Second, &[_, _, _, site]) => (0.0, site),
            (Generation::Second, &[_, shank, _, _, site]) => (shank, site),
            _ => return None,
        };
        let is_on_probe = (0.0..4.0).contains(&shank) && (0.0..1e4).contains(&site);
        is_on_probe.then(|| part.grid.site_um(shank as usize, site as usize))
    }

    /// The even channels of each 32 are one group and the odd ones another. A group covers 2 columns by 8 rows, and an
    /// entry gives it two banks of 48 rows. The heading's mode says which of its columns take the first.
    fn switched_position_um(&self, part: &Part, channel: usize) -> Option<Vec<f64>> {
        let (is_odd, member) = (channel % 2, channel % 32 / 2);
        let group = 2 * (channel / 32) + is_odd;
        let &[_, first, second] = self.entries.get(group)?.as_slice() else { return None };
        let [first, second] = [first, second].map(|bank| (0.0..16.0).contains(&bank).then_some(bank as usize));
        let column = |bank: usize| {
            let pair = [[0, 3, 1, 2], [1, 2, 0, 3]][bank % 2][group % 4];
            2 * pair + (member + bank / 4 + is_odd) % 2
        };
        let is_outer = [0, 2, 5, 7].contains(&column(first?));
        let takes_first = match *self.heading.get(1)? {
            0.0 => !is_outer,
            1.0 => is_outer,
            _ => true,
        };
        let bank = if takes_first { first? } else { second? };
        let within = if is_odd == 1 { 7 - member / 2 } else { member / 2 };
        Some(part.grid.position_um(0, column(bank), 48 * bank + 8 * (group / 4) + within))
    }
}

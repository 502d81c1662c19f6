//! A SpikeGLX .meta file, and what it says of each saved channel.

use std::collections::HashMap;
use std::str::FromStr;

use crate::domain::{Error, MAX_CHANNELS, Result};
use crate::formats::neuropixels::{Generation, Part, Table};
use crate::formats::refusal::{damaged, quoted, unsupported};
use crate::formats::source::Channel;

const PHASE_3A_REFERENCES: [usize; 10] = [36, 75, 112, 151, 188, 227, 264, 303, 340, 379];

pub struct Meta(HashMap<String, String>);

impl Meta {
    pub fn parse(text: &str) -> Self {
        let pairs = text.split(['\n', '\r']).filter_map(|line| line.split_once('='));
        Self(pairs.map(|(key, value)| (key.trim().trim_start_matches('~').into(), value.trim().into())).collect())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    fn fault(&self, key: &str) -> Error {
        let what =
            self.text(key).map_or("is missing".into(), |value| format!("is {}, which does not fit", quoted(value)));
        damaged(format!("{key} {what}; send the .meta as SpikeGLX wrote it"))
    }

    pub fn optional<T: FromStr>(&self, key: &str) -> Result<Option<T>> {
        self.text(key).map(|value| value.parse().map_err(|_| self.fault(key))).transpose()
    }

    pub fn required<T: FromStr>(&self, key: &str) -> Result<T> {
        self.optional(key)?.ok_or_else(|| self.fault(key))
    }

    /// Counts of AP, LF and sync channels.
    pub fn counts(&self, key: &str) -> Result<[usize; 3]> {
        let count = |digits: &str| digits.trim().parse().ok().filter(|&count| count <= MAX_CHANNELS);
        let counts: Option<Vec<usize>> = self.text(key).and_then(|value| value.split(',').map(count).collect());
        counts.and_then(|counts| counts.try_into().ok()).ok_or_else(|| self.fault(key))
    }

    pub fn table(&self, key: &str) -> Option<Table> {
        Table::parse(self.text(key)?)
    }

    /// The keys that start so, with their values.
    pub fn starting(&self, start: &str) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().filter(move |(key, _)| key.starts_with(start)).map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// Early software gave new probes the type or the part number of 1.0, so any other is believed first.
    /// Phase 3A has neither.
    pub fn part(&self) -> Result<Option<&'static Part>> {
        let by_number = self.text("imDatPrb_pn").and_then(Part::numbered);
        let by_type = Part::of_kind(self.optional("imDatPrb_type")?.unwrap_or(0));
        let by_sites = self.table("snsShankMap").and_then(|map| match map.heading[..] {
            [_, columns, rows] => Part::with_sites(columns as usize, rows as usize),
            _ => None,
        });
        let by_table = self.table("imroTbl").and_then(|table| table.part());
        let newer = |part: &Option<&'static Part>| part.filter(|part| part.kind != 0);
        let known = [by_number, by_type].iter().find_map(newer);
        // A type that is not known is not 1.0.
        let guessed =
            by_type.and_then(|first| [by_table, by_sites].iter().find_map(newer).or(by_number).or(Some(first)));
        Ok(known.or(guessed))
    }

    /// The saved electrodes, which come before the sync columns, and whether their delays are known.
    pub fn channels(&self) -> Result<(Vec<Channel>, bool)> {
        let [ap, lf, sync] = self.counts("snsApLfSy")?;
        if self.required::<usize>("nSavedChans")? != ap + lf + sync || (ap > 0 && lf > 0) {
            return Err(self.fault("snsApLfSy"));
        }
        let (part, table, numbers) = (self.part()?, self.table("imroTbl"), self.saved_numbers(ap + lf, sync)?);
        let range_uv = 1e6 * self.required::<f64>("imAiRangeMax")? / self.optional("imMaxInt")?.unwrap_or(512.0);
        let (mut channels, delays_ms) = (Vec::new(), self.delays_ms(part, &numbers, lf > 0)?);
        for (column, &number) in numbers.iter().enumerate() {
            let gain = self.sign(part) * range_uv / self.gain(part, table.as_ref(), number, lf > 0)?;
            let delay_ms = delays_ms.as_ref().map_or(0.0, |delays_ms| delays_ms[column]);
            channels.push(Channel { gain, delay_ms, ..Channel::at(column) });
        }
        if !self.place_by_map(part, &mut channels)?
            && let Some((part, table)) = part.zip(table)
        {
            self.place_by_table(part, &table, &numbers, &mut channels)?;
        }
        Ok((channels, delays_ms.is_some()))
    }

    /// The number on the probe of each saved electrode. The subset counts the LF band on from the AP band.
    fn saved_numbers(&self, electrodes: usize, sync: usize) -> Result<Vec<usize>> {
        // IBL numbers the channels anew when it gives each shank a file.
        let key =
            if self.text("snsSaveChanSubset_orig").is_some() { "snsSaveChanSubset_orig" } else { "snsSaveChanSubset" };
        let ([ap, lf, _], mut numbers) = (self.counts("acqApLfSy")?, Vec::new());
        let Some(subset) = self.text(key).filter(|subset| !["all", "*"].contains(subset)) else {
            return Ok((0..electrodes).collect());
        };
        for span in subset.split([',', ';']) {
            let (first, last) = span.split_once(':').unwrap_or((span, span));
            let [first, last] = [first, last].map(|end| end.trim().parse::<usize>().map_err(|_| self.fault(key)));
            numbers.extend((first?..=last?).take(MAX_CHANNELS - numbers.len()));
        }
        if !(electrodes..=electrodes + sync.max(1)).contains(&numbers.len()) {
            return Err(self.fault(key));
        }
        Ok(numbers[..electrodes].iter().map(|index| if lf > 0 { index % ap.max(lf) } else { *index }).collect())
    }

    /// NXT probes gave inverted voltages before version 4.0.2 of imec's API. CatGT mends that.
    fn sign(&self, part: Option<&Part>) -> f64 {
        let api =
            self.text("imDatApi").map(|text| text.split('.').filter_map(|n| n.parse().ok()).collect::<Vec<u32>>());
        let is_inverted = part.is_some_and(|part| part.kind > 3000) && api.is_some_and(|api| api < vec![4, 0, 2]);
        if is_inverted && self.starting("catGTCmdline").next().is_none() { -1.0 } else { 1.0 }
    }

    fn gain(&self, part: Option<&Part>, table: Option<&Table>, number: usize, is_lf_band: bool) -> Result<f64> {
        if let Some(part) = part.filter(|part| part.generation == Generation::First) {
            return table.and_then(|table| table.gain(part, number, is_lf_band)).ok_or_else(|| self.fault("imroTbl"));
        }
        let key = if is_lf_band && part.is_none() { "imChan0lfGain" } else { "imChan0apGain" };
        self.optional(key)?.or(part.and_then(|part| part.gain)).ok_or_else(|| {
            let kind = quoted(self.text("imDatPrb_type").unwrap_or_default());
            unsupported(format!("the probe is of the unknown type {kind} and states no gain; add {key} to the .meta"))
        })
    }

    /// From the table of the converters' turns, else from the part, if either is known.
    fn delays_ms(&self, part: Option<&Part>, numbers: &[usize], is_lf_band: bool) -> Result<Option<Vec<f64>>> {
        let Some(groups) = self.table("muxTbl").map(|table| table.entries) else {
            return Ok(numbers.iter().map(|&number| part?.delay_ms(number, is_lf_band)).collect());
        };
        let unknown = if self.counts("acqApLfSy")?[1] > 0 { Generation::First } else { Generation::Second };
        let generation = part.map_or(unknown, |part| part.generation);
        let turns: HashMap<usize, usize> = (groups.iter().enumerate())
            .flat_map(|(turn, members)| members.iter().map(move |&member| (member as usize, turn)))
            .collect();
        let delay_ms = |number: &usize| Some(generation.delay_ms(*turns.get(number)?, groups.len(), is_lf_band));
        numbers.iter().map(delay_ms).collect::<Option<_>>().map(Some).ok_or_else(|| self.fault("muxTbl"))
    }

    /// From the map in µm, else the map of grid indices. False if there is neither, or it is of another probe's grid.
    fn place_by_map(&self, part: Option<&Part>, channels: &mut [Channel]) -> Result<bool> {
        let Some((key, mut map)) =
            ["snsGeomMap", "snsShankMap"].into_iter().find_map(|key| Some((key, self.table(key)?)))
        else {
            return Ok(false);
        };
        let (is_in_um, grid) = (key == "snsGeomMap", part.map(|part| part.grid));
        if !is_in_um && grid.is_some_and(|grid| map.heading.get(1) != Some(&(grid.columns as f64))) {
            return Ok(false);
        }
        // IBL's file for one shank keeps the map of all four.
        if let Some(shank) = self.optional::<f64>("NP2.4_shank")?.filter(|_| map.entries.len() > channels.len()) {
            map.entries.retain(|entry| entry.first() == Some(&shank));
        }
        if map.entries.len() != channels.len() {
            return Err(self.fault(key));
        }
        for (channel, entry) in channels.iter_mut().zip(&map.entries) {
            let [shank, across, along, used] = entry[..] else { return Err(self.fault(key)) };
            channel.used = used != 0.0;
            channel.position_um = match is_in_um {
                true => map.heading.get(2).map(|pitch_um| vec![shank * pitch_um + across, along]),
                false => grid.map(|grid| grid.position_um(shank as usize, across as usize, along as usize)),
            };
        }
        Ok(true)
    }

    fn place_by_table(&self, part: &Part, table: &Table, numbers: &[usize], channels: &mut [Channel]) -> Result<()> {
        let references =
            if self.text("imProbeOpt").is_some() { &PHASE_3A_REFERENCES } else { part.reference.as_slice() };
        for (channel, number) in channels.iter_mut().zip(numbers) {
            channel.position_um = Some(table.position_um(part, *number).ok_or_else(|| self.fault("imroTbl"))?);
            channel.used = !references.contains(number);
        }
        Ok(())
    }
}

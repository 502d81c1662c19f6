//! The text at the start of every Neuralynx file.

use std::collections::HashMap;

use crate::domain::Result;
use crate::formats::bytes::Member;
use crate::formats::refusal::{damaged, quoted};

pub const HEADER_BYTES: u64 = 16 << 10;

#[derive(PartialEq)]
pub enum Content {
    Samples,
    Events,
    /// Spikes, video or raw packets.
    Other,
}

/// Lines such as `-ADBitVolts 0.000000030517`, by their keys in lower case and without what is not ASCII.
pub struct Header(HashMap<String, String>);

impl Header {
    pub fn of(file: &Member) -> Result<Self> {
        let text = String::from_utf8_lossy(&file.open()?.head(HEADER_BYTES)?).into_owned();
        let lines = text.split(['\n', '\r', '\0']).filter_map(|line| line.trim().strip_prefix('-'));
        let pairs = lines.filter_map(|line| line.split_once(char::is_whitespace));
        let key = |key: &str| key.replace(|c: char| !c.is_ascii(), "").to_lowercase();
        Ok(Self(pairs.map(|(name, value)| (key(name), value.trim().to_lowercase())).collect()))
    }

    pub fn is(&self, key: &str, value: &str) -> bool {
        self.0.get(key).is_some_and(|stated| stated == value)
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        let number = |text: &String| {
            let refusal =
                || damaged(format!("the header's {key} is {}; send the file as it was written", quoted(text)));
            text.replace(',', ".").parse().map_err(|_| refusal())
        };
        self.0.get(key).map(number).transpose()
    }

    /// Old headers do not say, and then the name does. A body with no name is tried as samples.
    pub fn content(&self, file: &Member) -> Content {
        match self.0.get("filetype").cloned().unwrap_or_else(|| file.extension()).as_str() {
            "csc" | "ncs" | "" => Content::Samples,
            "event" | "nev" => Content::Events,
            _ => Content::Other,
        }
    }

    /// The cut-off of the digital filter if that is on, or of the amplifier's own.
    pub fn high_pass_hz(&self) -> f64 {
        let key = if self.is("dsplowcutfilterenabled", "true") { "dsplowcutfrequency" } else { "amplowcut" };
        self.number(key).ok().flatten().unwrap_or_default()
    }

    /// How late the digital filters make the samples, unless their times allow for that.
    pub fn filter_delay_us(&self) -> Option<f64> {
        let delay_us = ["dspfilterdelay_s", "dspfilterdelay_us"].iter().find_map(|key| self.number(key).ok()?)?;
        (self.is("dspdelaycompensation", "disabled") && delay_us > 0.0).then_some(delay_us)
    }
}

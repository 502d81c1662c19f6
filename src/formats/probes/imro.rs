//! SpikeGLX's .imro file, which says which site each channel of a Neuropixels probe records.

use crate::domain::{Position, ProbeSpec, Result};
use crate::formats::neuropixels::{IMRO_SUFFIX, Part, Table};
use crate::formats::notes::Notes;
use crate::formats::refusal::{damaged, quoted, unsupported};
use crate::formats::text::head_text;

/// A heading with commas, and then an entry with spaces.
pub fn recognises(head: &[u8]) -> bool {
    let text = head_text(head).unwrap_or_default();
    let mut groups = text.trim_start().split_inclusive(')').map(str::trim);
    let mut is_group = |mark: char| groups.next().is_some_and(|group| group.starts_with('(') && group.contains(mark));
    is_group(',') && is_group(' ') && text.split(')').nth(1).is_some_and(|entry| !entry.contains(','))
}

pub fn read(text: &str, notes: &mut Notes) -> Result<ProbeSpec> {
    let cut = || damaged("the entries of the imro table do not fit its heading; save it again from SpikeGLX");
    let table = Table::parse(text).filter(|_| text.trim_end().ends_with(')')).ok_or_else(cut)?;
    let part = table.part().ok_or_else(|| {
        let title = quoted(&table.title);
        unsupported(format!(
            "the imro table is for the unknown probe {title}; give its positions as probeinterface JSON"
        ))
    })?;
    let position = |channel: usize| table.position_um(part, channel).map(Position::Coordinates);
    let positions_um =
        (0..table.channels(part).ok_or_else(cut)?).map(position).collect::<Option<_>>().ok_or_else(cut)?;
    notes.took(format!("the sites of {}", part.number()));
    let others = crate::domain::list_some(part.of_its_kind().map(Part::number));
    if Part::numbered(&table.title).is_none() && !others.is_empty() {
        let detail = format!(
            "the table gives only the probe's type, which was taken as {}; for {others}, whose columns lie a little \
             differently, write that part number in place of the first number",
            part.number()
        );
        notes.warn("part_assumed", detail);
    }
    Ok(ProbeSpec { positions_um, name: Some(format!("{}{IMRO_SUFFIX}", part.number())), ..ProbeSpec::default() })
}

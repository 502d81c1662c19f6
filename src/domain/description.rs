//! What people say of a recording, which they can change at any time.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::probe::require_sound;
use super::{Code, DepthAxis, Error, Layer, MAX_LABEL_BYTES, MAX_NAME_BYTES, Result, require_short};

const MAX_NOTES_BYTES: usize = 20_000;
const MAX_TAGS: usize = 100;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Description {
    pub name: Option<String>,
    pub notes: Option<String>,
    #[serde(default)]
    pub tags: BTreeMap<String, String>,
    /// Its own layers, which stand in for its probe's. Null if it has none of its own.
    pub layers: Option<Vec<Layer>>,
    /// Which way its probe lies, if anyone has said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub depth_axis: Option<DepthAxis>,
}

impl Description {
    pub fn named(name: Option<String>) -> Self {
        Self { name, ..Self::default() }
    }
}

/// A field that is given replaces what the recording had, null clears it, and one that is left out stays.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
#[schema(as = RecordingChanges)]
pub struct Changes {
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    name: Option<Option<String>>,
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    notes: Option<Option<String>>,
    /// All of its tags, such as `{"animal": "A"}`. A tag's name has no colon.
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    tags: Option<Option<BTreeMap<String, String>>>,
    /// They stand in for the layers of its probe, for this recording alone. Null brings those back.
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    layers: Option<Option<Vec<Layer>>>,
    /// Which way its probe lies. Figures, landmarks and averages follow it.
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    depth_axis: Option<Option<DepthAxis>>,
}

/// Tells a field that is null from one that is left out.
fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(field: D) -> Result<Option<T>, D::Error> {
    T::deserialize(field).map(Some)
}

impl Changes {
    pub fn check(&self) -> Result<()> {
        self.name.iter().flatten().try_for_each(|name| require_text("name", name, MAX_NAME_BYTES))?;
        self.notes.iter().flatten().try_for_each(|notes| require_text("notes", notes, MAX_NOTES_BYTES))?;
        self.tags.iter().flatten().try_for_each(require_tags)?;
        self.layers.iter().flatten().try_for_each(|layers| require_layers(layers))
    }

    pub fn apply_to(self, before: Description) -> Description {
        Description {
            name: self.name.unwrap_or(before.name),
            notes: self.notes.unwrap_or(before.notes),
            tags: self.tags.map_or(before.tags, Option::unwrap_or_default),
            layers: self.layers.unwrap_or(before.layers),
            depth_axis: self.depth_axis.unwrap_or(before.depth_axis),
        }
    }
}

fn require_text(name: &str, text: &str, most_bytes: usize) -> Result<()> {
    if text.contains('\0') {
        return Err(Error::invalid(format!("{name} holds a NUL character; leave it out")));
    }
    require_short(name, text, most_bytes)
}

fn require_tags(tags: &BTreeMap<String, String>) -> Result<()> {
    if tags.len() > MAX_TAGS {
        return Err(Error::new(Code::TooLarge, format!("there are {} tags; give at most {MAX_TAGS}", tags.len())));
    }
    for (name, value) in tags {
        require_text("the name of a tag", name, MAX_LABEL_BYTES)?;
        require_text("the value of a tag", value, MAX_LABEL_BYTES)?;
        if name.is_empty() || name.contains(':') {
            return Err(Error::invalid(format!(
                "a tag is named {name:?}, which tag=NAME:VALUE could not find; give a name that is not empty and has no colon"
            )));
        }
    }
    Ok(())
}

fn require_layers(layers: &[Layer]) -> Result<()> {
    layers.iter().try_for_each(|layer| require_text("the name of a layer", &layer.name, MAX_LABEL_BYTES))?;
    require_sound(layers)?;
    for (place, layer) in layers.iter().enumerate() {
        let overlaps = |other: &&Layer| other.from_um < layer.to_um && layer.from_um < other.to_um;
        if let Some(other) = layers[..place].iter().find(overlaps) {
            return Err(Error::invalid(format!(
                "layers {:?} and {:?} overlap, so a depth would be in both; end one where the other starts",
                other.name, layer.name
            )));
        }
    }
    Ok(())
}

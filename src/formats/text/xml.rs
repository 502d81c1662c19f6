//! The XML in which rigs keep their settings.

use roxmltree::Document;

use crate::domain::Result;
use crate::formats::refusal::{damaged, quoted};

pub fn xml_document(text: &str) -> Result<Document<'_>> {
    Document::parse(text.trim_start()).map_err(|cause| {
        damaged(format!("the XML cannot be parsed: {}; send it whole, as it was written", quoted(&cause.to_string())))
    })
}

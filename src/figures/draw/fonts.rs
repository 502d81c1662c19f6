//! The faces of PNG and PDF. They are in the binary, so a figure is the same on every machine.

use resvg::usvg::{Font, FontData, FontKey, FontResolver, Options, Resolvers, Tree};

use crate::domain::{Error, Result};

/// Each with its PostScript name, in the order of their keys. They are about as wide as Helvetica, which an SVG asks for.
pub fn faces() -> [(&'static str, &'static [u8]); 2] {
    [
        ("DejaVuSansCondensed", dejavu::sans_condensed::regular()),
        ("DejaVuSansCondensed-Bold", dejavu::sans_condensed::bold()),
    ]
}

struct Faces;

impl FontResolver for Faces {
    fn select_font(&self, font: &Font) -> Option<FontKey> {
        Some(FontKey(u64::from(font.weight() > 500)))
    }

    fn select_fallback(&self, _: char, _: &Font, tried: &[FontKey]) -> Option<FontKey> {
        Some(FontKey(0)).filter(|regular| !tried.contains(regular))
    }

    fn load(&self, key: FontKey) -> Option<FontData> {
        faces().get(key.0 as usize).map(|&(_, face)| FontData::new(face, 0))
    }
}

pub fn typeset(svg: &str) -> Result<Tree> {
    Tree::from_str(svg, &Options::default(), &Resolvers { font: &Faces, ..Resolvers::default() })
        .map_err(Error::internal)
}

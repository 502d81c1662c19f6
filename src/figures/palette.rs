//! Colours that readers with any common colour blindness can tell apart.

pub type Colour = &'static str;

pub const INK: Colour = "#1c2024";
pub const QUIET: Colour = "#59616b";
pub const GREY: Colour = "#7b838c";
pub const PALE: Colour = "#b9bfc6";
pub const WHITE: Colour = "#ffffff";
pub const SINK: Colour = "#2166ac";
pub const SOURCE: Colour = "#b2182b";
pub const ALERT: Colour = "#d55e00";

/// Cynthia Brewer's RdBu (colorbrewer2.org), from blue to red, with white for zero.
pub const DIVERGING: &[Colour] = &[
    "#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#ffffff", "#fddbc7", "#f4a582", "#d6604d", "#b2182b",
    "#67001f",
];

/// Viridis, by Nathaniel Smith and Stéfan van der Walt.
pub const SEQUENTIAL: &[Colour] =
    &["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"];

/// The colour of the nth series, from the set of Okabe and Ito.
pub fn series(nth: usize) -> Colour {
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"][nth % 7]
}

pub fn rgb(colour: Colour) -> [f64; 3] {
    [1, 3, 5].map(|at| f64::from(u8::from_str_radix(&colour[at..at + 2], 16).unwrap_or(0)))
}

//! What is computed from recordings and predictions besides the Gaussian process itself.

pub mod comparison;
pub mod contrast;
pub mod landmarks;
pub mod preparation;
pub mod quality;
pub mod rhythms;
pub mod rivals;
pub mod screening;
pub mod sessions;
pub mod simulation;
#[cfg(test)]
mod testing;
pub mod timing;

//! The Gaussian process, in layers. Each imports only from those after it:
//! `fit`, `search`, `posterior`, `model`, `parts`.

mod fit;
mod model;
mod parts;
mod posterior;
mod search;
#[cfg(test)]
mod tests;

pub use fit::with_likelihood;
pub use model::draw::Draw;
pub use model::{Model, component_names, require_resolution};
pub use parts::EXACT_SAMPLES;
pub use parts::footprint::Footprint;
pub use parts::forward::{ASSUMED_RADIUS_UM, BlobAxis, Crowd, Forward};
pub use parts::kernels::Component;
pub use parts::layout::Layout;
pub use parts::noise::Noise;
pub use posterior::{Output, Pass, Posterior, Quantity, Sinks, Warm, apply_maps, maps_bytes};
pub use search::report::Report;
pub use search::task::{DEFAULT_RESTARTS, Estimate, Task};

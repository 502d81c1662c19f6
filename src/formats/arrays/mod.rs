//! Arrays that stay in their files, and views of them that copy nothing until they are read.

mod array;
mod blocked;
mod dense;
mod element;
mod relaid;
mod views;

pub use array::{Array, Order};
pub use blocked::Blocks;
pub use dense::Dense;
pub use element::{Element, Kind};
pub use views::{Cropped, Deferred, Joined, Picked, scan};

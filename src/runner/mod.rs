//! Runners: child processes that do all work whose cost depends on a user's input.
//!
//! A runner does one task at a time, asks the server before it takes more memory, and cannot change a row. So whatever
//! a task does, it can be refused or killed without harm to others.

mod child;
mod handle;
mod kept;
mod live;
mod memory;
mod messages;
mod pool;
mod system;
pub mod tasks;

pub use child::serve_tasks;
pub use handle::{Halt, Terms, pass_on};
pub use live::TRIAL_BYTES;
pub use memory::Metered;
pub use messages::{Pace, Parcel};
pub use pool::{Lane, Runners};
pub use system::prepare_server;

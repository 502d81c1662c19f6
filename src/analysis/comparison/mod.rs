//! Scores estimators on channels that they are not shown.

mod contest;
mod contestant;
mod folds;
mod scorer;

pub use contest::Contest;
pub use contestant::Contestant;
pub use folds::Yardstick;
pub use scorer::Sums;

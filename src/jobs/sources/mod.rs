//! What the jobs that read several signals share: opening them, naming them and pairing their trials.

mod axes;
mod matching;
mod response;
mod signal;
mod together;

use std::collections::BTreeSet;

pub use self::matching::{Matched, TrialMatching, TrialNumbers};
pub use self::response::Response;
pub use self::signal::{Opened, Source};
pub use self::together::{Site, Together};
use crate::domain::{Error, Result, Warning, list_some};

/// The most sources that a job may have.
const MAX_SOURCES: usize = 64;

/// Does `work` on each source, with its place in the list `name`. An error says which is at fault.
pub fn each_source<S, T>(name: &str, sources: &[S], work: impl Fn(usize, &S) -> Result<T>) -> Result<Vec<T>> {
    if !(1..=MAX_SOURCES).contains(&sources.len()) {
        return Err(Error::invalid(format!("{name} has {} entries; give 1 to {MAX_SOURCES}", sources.len())));
    }
    let done = |(place, source)| work(place, source).map_err(|error| error.within(format!("{name}[{place}]")));
    sources.iter().enumerate().map(done).collect()
}

/// A warning if CSDs that are set side by side do not take the same for granted. What follows a semicolon in such a line
/// is about intervals.
pub fn differing_assumptions<'a>(lines: impl IntoIterator<Item = Option<&'a str>>) -> Option<Warning> {
    let of_size = |line: Option<&'a str>| line.and_then(|line| line.split(';').next()).unwrap_or("none");
    let distinct: BTreeSet<&str> = lines.into_iter().map(of_size).collect();
    (distinct.len() > 1).then(|| {
        let detail = format!(
            "the CSDs rest on different assumptions ({}), which alone makes their sizes differ; predict all with one \
             method and radius",
            list_some(distinct)
        );
        Warning::new("assumptions_differ", detail)
    })
}

/// The group of the source at this place.
pub fn group_name(group: Option<&str>, place: usize) -> String {
    group.map_or_else(|| format!("source_{place}"), str::to_owned)
}

/// The name of an array that each source or probe has: `csd` for the first, then `csd.1` and so on.
pub fn array_name(name: &str, place: usize) -> String {
    if place == 0 { name.to_owned() } else { format!("{name}.{place}") }
}

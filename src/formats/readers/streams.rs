//! Which of the streams of an acquisition system to read.

use crate::domain::{Error, Question, Result, list_some};
use crate::formats::notes::Notes;
use crate::formats::refusal::{ambiguous, quoted};
use crate::formats::source::Reading;

/// The stream whose name holds `variable`, or else the only one that `is_usual`.
pub fn choose(names: &[String], is_usual: impl Fn(usize) -> bool, reading: &Reading) -> Result<usize> {
    let matching = |test: &dyn Fn(usize) -> bool| (0..names.len()).filter(|&index| test(index)).collect::<Vec<_>>();
    reading.uses(&["variable"]);
    let wanted = reading.options.variable.as_deref();
    let holds = |index: usize| wanted.is_none_or(|wanted| names[index].contains(wanted));
    let tests: [&dyn Fn(usize) -> bool; 3] =
        [&|index| Some(names[index].as_str()) == wanted, &|index| holds(index) && is_usual(index), &holds];
    match (tests.into_iter().map(matching).find(|found| !found.is_empty()).as_deref(), wanted) {
        (Some(&[only]), _) => Ok(only),
        (None, Some(wanted)) => {
            Err(Error::invalid(format!("variable is {}; give one of {}", quoted(wanted), list_some(names))))
        }
        _ => Err(ambiguous(format!("there are several streams; give variable as one of {}", list_some(names)))
            .asking(Question::new("variable").among(names))),
    }
}

pub fn report(names: &[String], chosen: usize, notes: &mut Notes) {
    notes.took(format!("the stream {}", names[chosen]));
    notes.left_out_all("other streams", names.iter().filter(|name| **name != names[chosen]));
}

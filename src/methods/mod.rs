//! A result as a paragraph for a paper, with every step back to the files.

mod analyses;
mod estimates;
mod findings;
mod record;
mod references;
mod rhythms;
mod trail;
mod words;

pub use record::Methods;
use record::Stage;
use trail::{Teller, Trail};

use crate::domain::Result;
use crate::jobs::Catalog;

/// For each kind of job, where it stands in the paragraph and what it says.
const TELLERS: &[(&str, Stage, Teller)] = &[
    ("import", Stage::Reading, estimates::made_recordings),
    ("simulation", Stage::Reading, estimates::simulation),
    ("epoching", Stage::Preparing, estimates::made_recordings),
    ("preparation", Stage::Preparing, estimates::made_recordings),
    ("correction", Stage::Preparing, estimates::made_recordings),
    ("fit", Stage::Fitting, estimates::fit),
    ("prediction", Stage::Estimating, estimates::prediction),
    ("comparison", Stage::Analysing, estimates::comparison),
    ("spectrum", Stage::Analysing, analyses::spectrum),
    ("coupling", Stage::Analysing, analyses::coupling),
    ("spectrogram", Stage::Analysing, rhythms::spectrogram),
    ("coherence", Stage::Analysing, rhythms::coherence),
    ("modulation", Stage::Analysing, rhythms::modulation),
    ("cycle", Stage::Analysing, rhythms::cycle),
    ("detection", Stage::Analysing, rhythms::detection),
    ("timing", Stage::Analysing, analyses::timing),
    ("landmarks", Stage::Locating, findings::landmarks),
    ("average", Stage::Averaging, findings::average),
    ("contrast", Stage::Analysing, findings::contrast),
];

impl Methods {
    pub fn of_job(catalog: &dyn Catalog, id: &str) -> Result<Self> {
        // Only what the job rests on may be missing.
        catalog.finished_job(id)?;
        let mut trail = Trail::new(catalog, TELLERS);
        trail.job(id)?;
        trail.methods.write_paragraph();
        Ok(trail.methods)
    }
}

#[test]
fn every_kind_of_job_has_its_sentences() {
    for kind in crate::jobs::KINDS {
        assert!(TELLERS.iter().any(|(name, ..)| *name == kind.name), "{}", kind.name);
    }
}

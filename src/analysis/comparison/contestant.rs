//! One estimator, put to guess the hidden channels of one fold.

use ndarray::Axis;

use super::scorer::{Scorer, Sums};
use crate::analysis::rivals::{Method, Rival, Settings};
use crate::analysis::screening::Screening;
use crate::domain::{Error, ModelSpec, Progress, Result, Selected};
use crate::gp::{Footprint, Layout, Model, Output, Pass, Posterior, Task};

/// An estimator, checked against all the selected channels.
pub enum Contestant {
    /// Fitted anew without each fold's channels, so that nothing of them leaks into its parameters.
    Refitted {
        spec: ModelSpec,
        screening: Box<Screening>,
        layout: Layout,
        restarts: usize,
        seed: u64,
    },
    /// With its parameters held, so that each guess is the exact conditional distribution.
    Held {
        model: Model,
        layout: Layout,
        set_aside: Vec<usize>,
    },
    Rival {
        method: Method,
        settings: Settings,
    },
}

/// The two parts of a recording in one fold.
pub struct Split {
    pub kept: Selected,
    pub hidden: Selected,
}

/// What a contestant made of one fold.
pub struct Attempt {
    /// For each hidden channel.
    pub sums: Vec<Sums>,
    pub model: Option<ModelSpec>,
    pub settings: Option<Settings>,
}

impl Contestant {
    /// Refuses what is known to fail on this split, and estimates the memory that it needs.
    pub fn plan(&self, Split { kept, hidden }: &Split) -> Result<u64> {
        let (samples, positions) = (kept.time.samples, hidden.channels.len());
        let predicting = |footprint: Footprint, layout: &Layout| {
            Posterior::memory_bytes(&footprint, layout, kept.time, [positions, samples], &[Output::LFP])
                + 8 * (positions * samples) as u64
        };
        Ok(match self {
            Self::Refitted { spec, screening, layout, restarts, seed } => {
                let kept = &kept.without(&screening.set_aside);
                let layout = &layout.keeping(&kept.channels);
                let task = Task { spec, layout, lfp: kept, time: kept.time, restarts: *restarts, seed: *seed };
                task.check()?;
                predicting(task.footprint()?, layout).max(task.memory_bytes()?)
            }
            Self::Held { model, layout, .. } => predicting(model.footprint(), layout),
            Self::Rival { method, settings } => rival(*method, settings, kept)?.memory_bytes(positions),
        })
    }

    pub fn attempt(&self, Split { kept, hidden }: &Split, progress: Progress) -> Result<Attempt> {
        match self {
            Self::Refitted { spec, screening, layout, restarts, seed } => {
                let kept = &kept.without(&screening.set_aside);
                let layout = &layout.keeping(&kept.channels);
                let task = Task { spec, layout, lfp: kept, time: kept.time, restarts: *restarts, seed: *seed };
                let model = screening.fit(task, progress.part(0.0, 0.8))?.model;
                let sums = condition(&model, layout, kept, hidden, progress.part(0.8, 1.0))?;
                Ok(Attempt { sums, model: Some(model.spec()), settings: None })
            }
            Self::Held { model, layout, set_aside } => {
                let kept = &kept.without(set_aside);
                let sums = condition(model, &layout.keeping(&kept.channels), kept, hidden, progress)?;
                Ok(Attempt { sums, model: None, settings: None })
            }
            Self::Rival { method, settings } => {
                let (maps, settings) =
                    rival(*method, settings, kept)?.build(kept, hidden.electrodes_um.view(), true, progress)?;
                let scorer = Scorer::new(hidden, None);
                scorer.apply(maps.lfp.view(), kept)?;
                Ok(Attempt { sums: scorer.finish(), model: None, settings: Some(settings) })
            }
        }
    }
}

fn rival(method: Method, settings: &Settings, kept: &Selected) -> Result<Rival> {
    Rival::new(method, settings, kept.electrodes_um.view())?.ok_or_else(|| Error::internal("gpcsd is not a rival"))
}

/// Scores the distribution of the hidden channels given the kept ones.
fn condition(
    model: &Model,
    layout: &Layout,
    kept: &Selected,
    hidden: &Selected,
    progress: Progress,
) -> Result<Vec<Sums>> {
    let (posterior, at_um) = (Posterior::new(model, layout, kept.time)?, hidden.electrodes_um.view());
    let sd = posterior.collect(kept, Output::LfpPredictiveSd, at_um, progress.part(0.0, 0.2))?.remove_axis(Axis(0));
    let scorer = Scorer::new(hidden, Some(sd.view()));
    let pass = Pass { lfp: kept, sinks: &[(Output::LFP, &scorer)], progress: progress.part(0.2, 1.0) };
    posterior.predict(&pass, &[], at_um, None)?;
    Ok(scorer.finish())
}

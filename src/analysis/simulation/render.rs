//! From a template's sources to the potentials and the true CSD of each probe.

use ndarray::{Array1, Array2, ArrayView1, Axis};
use rayon::prelude::*;

use super::template::{Scene, Source, Template};
use crate::domain::{Progress, Result, TraceSink, spans};
use crate::gp::{BlobAxis, Forward};
use crate::numerics::linalg::product;
use crate::numerics::random::{Generator, normal, seeded};
use crate::numerics::signal::gaussian;

/// How one probe sees its sources, and where that goes.
pub struct Receiver<'a> {
    pub forward: Forward,
    /// The contacts, and the positions at which the true CSD is kept, in the sources' coordinates.
    pub contacts_um: Array2<f64>,
    pub positions_um: Array2<f64>,
    /// For each contact, in µV².
    pub noise_variances: Array1<f64>,
    pub lfp: &'a dyn TraceSink,
    pub csd: &'a dyn TraceSink,
}

impl Template {
    /// Writes every trial, with one receiver for each of the scene's probes.
    pub fn render(&self, scene: &Scene, receivers: &[Receiver], progress: Progress) -> Result<()> {
        let of_probe = |sources: &mut Vec<Source>, probe: usize| -> Vec<Source> {
            sources.extract_if(.., |source| source.probe == probe).collect()
        };
        let mut sources = (self.sources)(scene, 0)?;
        let first =
            receivers.iter().enumerate().map(|(probe, receiver)| receiver.fields(&of_probe(&mut sources, probe)));
        let first = first.collect::<Result<Vec<_>>>()?;
        // Trials go in rounds, so that progress only rises.
        for round in spans(scene.trials, 16) {
            progress.report(round.start as f64 / scene.trials as f64, "simulating");
            round.into_par_iter().try_for_each(|trial| {
                let mut sources = (self.sources)(scene, trial)?;
                receivers.iter().zip(&first).enumerate().try_for_each(|(probe, (receiver, first))| {
                    let own = of_probe(&mut sources, probe);
                    let moved = (first.places != places(&own)).then(|| receiver.fields(&own)).transpose()?;
                    // Counted down from the last stream, which leaves the low ones to the template.
                    let generator = seeded(scene.seed, u64::MAX - (trial * receivers.len() + probe) as u64);
                    receiver.record(&own, moved.as_ref().unwrap_or(first), (trial, scene.time.samples), generator)
                })
            })?;
        }
        Ok(())
    }
}

/// What sources of unit peak give at a receiver.
struct Fields {
    places: Vec<(Vec<f64>, f64)>,
    /// (contact, source).
    lfp: Array2<f64>,
    /// (position, source).
    csd: Array2<f64>,
}

fn places(sources: &[Source]) -> Vec<(Vec<f64>, f64)> {
    sources.iter().map(|source| (source.centre_um.clone(), source.sd_um)).collect()
}

impl Receiver<'_> {
    fn fields(&self, sources: &[Source]) -> Result<Fields> {
        let mut lfp = Array2::zeros((self.contacts_um.nrows(), sources.len()));
        let mut csd = Array2::zeros((self.positions_um.nrows(), sources.len()));
        let domain_um = &self.forward.domain_um;
        for (index, &Source { ref centre_um, sd_um, .. }) in sources.iter().enumerate() {
            // A narrow probe that is taken as a line keeps only the coordinate along its shank.
            let centre_um = &centre_um[centre_um.len().saturating_sub(domain_um.len())..];
            let lattice: Vec<_> =
                centre_um.iter().map(|&x| BlobAxis { centres_um: vec![x], width_um: sd_um }).collect();
            lfp.column_mut(index).assign(&self.forward.blob_potentials(self.contacts_um.view(), &lattice)?.column(0));
            let along = |((x, centre_um), [low, high]): ((&f64, &f64), &[f64; 2])| {
                f64::from((low - 1e-6..=high + 1e-6).contains(x)) * gaussian(x - centre_um, sd_um)
            };
            let density = |at_um: ArrayView1<f64>| at_um.iter().zip(centre_um).zip(domain_um).map(along).product();
            csd.column_mut(index).assign(&self.positions_um.map_axis(Axis(1), density));
        }
        Ok(Fields { places: places(sources), lfp, csd })
    }

    fn record(
        &self,
        sources: &[Source],
        fields: &Fields,
        (trial, samples): (usize, usize),
        mut generator: Generator,
    ) -> Result<()> {
        let noise_sds = self.noise_variances.sqrt().insert_axis(Axis(1));
        for part in spans(samples, 512) {
            let peak = |(source, sample): (usize, usize)| sources[source].peak[part.start + sample];
            let peaks = Array2::from_shape_fn((sources.len(), part.len()), peak);
            let lfp = product(fields.lfp.view(), peaks.view())
                + normal((noise_sds.len(), part.len()), &mut generator) * &noise_sds;
            self.lfp.write([trial, 0, part.start], lfp.insert_axis(Axis(0)).view())?;
            self.csd
                .write([trial, 0, part.start], product(fields.csd.view(), peaks.view()).insert_axis(Axis(0)).view())?;
        }
        Ok(())
    }
}

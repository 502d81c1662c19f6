//! A method for a whole probe, or one of a line for each of its shanks.

use ndarray::{Array2, ArrayView2, Axis, concatenate};

use super::{Maps, Method, Rival, Settings};
use crate::domain::{Error, Progress, Result, Shank, Traces};

pub struct Rivals {
    /// Each with the places of its own among the electrodes.
    parts: Vec<(Rival, Vec<usize>)>,
    /// If there is a part for each shank.
    shanks: Option<Shank>,
}

impl Rivals {
    /// Gives nothing for `gpcsd`.
    pub fn new(method: Method, settings: &Settings, electrodes_um: ArrayView2<f64>) -> Result<Option<Self>> {
        settings.check(method)?;
        let shanks = (settings.by_shank == Some(true)).then(|| Shank::new(electrodes_um, 0)).transpose()?;
        let (mut rivals, settings) =
            (Self { parts: Vec::new(), shanks }, Settings { by_shank: None, ..settings.clone() });
        for (part, own) in rivals.share(electrodes_um).into_iter().enumerate() {
            let rival = Rival::new(method, &settings, electrodes_um.select(Axis(0), &own).view());
            let Some(rival) = rival.map_err(|error| rivals.blame(part, error))? else { return Ok(None) };
            rivals.parts.push((rival, own));
        }
        Ok(Some(rivals))
    }

    /// The places of the positions that fall to each part.
    fn share(&self, positions_um: ArrayView2<f64>) -> Vec<Vec<usize>> {
        let mut shares = vec![Vec::new(); self.shanks.as_ref().map_or(1, Shank::count)];
        for (place, position_um) in positions_um.outer_iter().enumerate() {
            shares[self.shanks.as_ref().map_or(0, |shanks| shanks.number_at(position_um))].push(place);
        }
        shares
    }

    /// Each part, with its number, the places of the positions that fall to it, and those positions.
    fn each(&self, positions_um: ArrayView2<f64>) -> impl Iterator<Item = (usize, Vec<usize>, Array2<f64>)> {
        let shares = self.share(positions_um).into_iter().enumerate().filter(|(_, places)| !places.is_empty());
        shares.map(move |(part, places)| (part, places.clone(), positions_um.select(Axis(0), &places)))
    }

    fn blame(&self, part: usize, error: Error) -> Error {
        if self.shanks.is_some() { error.within(format!("shank {part}")) } else { error }
    }

    pub fn assumption(&self) -> Option<String> {
        self.parts[0].0.assumption()
    }

    pub fn default_positions_um(&self, probe_um: ArrayView2<f64>) -> Result<Array2<f64>> {
        let own: Vec<_> = self
            .each(probe_um)
            .map(|(part, _, own_um)| self.parts[part].0.default_positions_um(own_um.view()))
            .collect();
        concatenate(Axis(0), &own.iter().map(|own_um| own_um.view()).collect::<Vec<_>>()).map_err(Error::internal)
    }

    pub fn check_positions(&self, positions_um: ArrayView2<f64>) -> Result<()> {
        // Positions with the wrong number of coordinates have no nearest shank, and any part refuses them.
        if positions_um.ncols() != self.parts[0].0.electrodes_um.ncols() {
            return self.parts[0].0.check_positions(positions_um);
        }
        self.each(positions_um).try_for_each(|(part, _, own_um)| {
            self.parts[part].0.check_positions(own_um.view()).map_err(|error| self.blame(part, error))
        })
    }

    pub fn memory_bytes(&self, positions: usize) -> u64 {
        let joined =
            if self.shanks.is_some() { self.parts.iter().map(|(_, own)| 16 * own.len() * positions).sum() } else { 0 };
        joined as u64 + self.parts.iter().map(|(rival, _)| rival.memory_bytes(positions)).max().unwrap_or(0)
    }

    /// As [`Rival::build`]. The methods of a line read no data, so each shank's is given them all.
    pub fn build(
        &self,
        lfp: &dyn Traces,
        positions_um: ArrayView2<f64>,
        wants_lfp: bool,
        progress: Progress,
    ) -> Result<(Maps, Settings)> {
        if self.shanks.is_none() {
            return self.parts[0].0.build(lfp, positions_um, wants_lfp, progress);
        }
        let blank = |is_wanted: bool| Array2::zeros((if is_wanted { positions_um.nrows() } else { 0 }, lfp.shape()[1]));
        let mut whole = Maps { csd: blank(true), lfp: blank(wants_lfp) };
        for (part, places, own_um) in self.each(positions_um) {
            let (rival, channels) = &self.parts[part];
            let (own, _) = rival.build(lfp, own_um.view(), wants_lfp, progress)?;
            for (whole, own) in [(&mut whole.csd, own.csd), (&mut whole.lfp, own.lfp)] {
                own.indexed_iter().for_each(|((row, column), weight)| whole[[places[row], channels[column]]] = *weight);
            }
        }
        // What the shanks fill in differently, such as the smoothing for their own spacing, is left open.
        let (mut settings, all) =
            (self.parts[0].0.settings.clone(), || self.parts.iter().map(|(rival, _)| &rival.settings));
        settings.smoothing_um = settings.smoothing_um.filter(|&own| all().all(|other| other.smoothing_um == Some(own)));
        settings.as_line = settings.as_line.filter(|&own| all().all(|other| other.as_line == Some(own)));
        Ok((whole, Settings { by_shank: Some(true), ..settings }))
    }
}

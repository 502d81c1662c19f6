//! Coupling of phases that come in the request.

use std::f64::consts::TAU;

use ndarray::{Array2, Axis};

use super::outcome::{CouplingOutcome, PHASES, put_locking, require_sound_size};
use crate::analysis::rhythms::torus::TorusOptions;
use crate::analysis::rhythms::{Locking, Node, Slice, fit_torus};
use crate::domain::{Code, Error, Result, Warning};
use crate::jobs::Workspace;

pub struct GivenPhases {
    /// (trial, node).
    phases_rad: Array2<f64>,
    pub nodes: Vec<Node>,
}

impl GivenPhases {
    pub fn new(rows: &[Vec<f64>], groups: Option<&[String]>, layers: Option<&[String]>) -> Result<Self> {
        let Some(count) = rows.first().map(Vec::len) else {
            return Err(Error::new(Code::TooLittleData, "phases_rad is empty; give a list of phases for each trial"));
        };
        let lengths = rows.iter().enumerate().map(|(trial, row)| (format!("phases_rad[{trial}]"), row.len()));
        let named = [("groups", groups), ("layers", layers)]
            .into_iter()
            .filter_map(|(name, list)| Some((name.to_owned(), list?.len())));
        if let Some((name, length)) = lengths.chain(named).find(|(_, length)| *length != count) {
            let detail = format!("{name} has {length} entries and phases_rad[0] has {count}; give one for each node");
            return Err(Error::new(Code::ShapeMismatch, detail));
        }
        require_sound_size(rows.len(), count, 1)?;
        let node = |node: usize| Node {
            group: groups.map_or("all", |groups| &groups[node]).to_owned(),
            source: None,
            index: None,
            position_um: None,
            layer: layers.map(|layers| layers[node].clone()),
        };
        let phases_rad = Array2::from_shape_fn((rows.len(), count), |(trial, node)| rows[trial][node]);
        Ok(Self { phases_rad, nodes: (0..count).map(node).collect() })
    }

    pub fn shape(&self) -> [usize; 3] {
        [self.phases_rad.nrows(), self.nodes.len(), 1]
    }

    pub fn run(self, torus: Option<TorusOptions>, workspace: &dyn Workspace) -> Result<CouplingOutcome> {
        let (trials, progress) = (self.phases_rad.nrows(), workspace.progress());
        if let Some(phase) = self.phases_rad.iter().find(|phase| phase.abs() > 2.0 * TAU) {
            let detail =
                format!("phases_rad has {phase}, which was read as radians; if these are degrees, convert them");
            progress.warn(Warning::new("implausible_phases", detail));
        }
        let locking = Locking::of(self.phases_rad.view());
        workspace.put("phases_rad", PHASES.axes, PHASES.unit, &self.phases_rad.view().insert_axis(Axis(2)))?;
        put_locking(&locking, 1, workspace)?;
        let graph =
            torus.map(|options| fit_torus(self.phases_rad.view(), &self.nodes, &options, progress)).transpose()?;
        let slice = Slice::new(&self.nodes, &locking, 0, None, graph.as_ref());
        Ok(CouplingOutcome::new(self.nodes, (0..trials).collect(), &locking, torus, vec![slice]))
    }
}

//! The sites that some outputs need, each made once.

use ndarray::{Array1, ArrayView2};

use super::output::{Output, Quantity};
use super::sites::Sites;
use super::window::Window;
use crate::domain::{Reference, Result};
use crate::gp::model::Model;
use crate::gp::parts::layout::Layout;

pub struct Targets {
    sites: Vec<((Quantity, bool), Sites)>,
    /// Under a free reference, the weights of the channels in the estimate of what they share. Weighing by the noise's
    /// reciprocal makes that estimate's noise independent of the contrasts.
    pub reference: Option<Array1<f64>>,
}

impl Targets {
    pub fn new(
        model: &Model,
        layout: &Layout,
        window: &Window,
        positions_um: ArrayView2<f64>,
        outputs: &[Output],
    ) -> Result<Self> {
        let (local_um, precisions) = (layout.place(positions_um)?, model.noise.in_use(layout).recip());
        let reference = (model.reference == Reference::Free).then(|| &precisions / precisions.sum());
        let mut targets = Self { sites: Vec::new(), reference };
        for output in outputs {
            let key @ (quantity, referenced) = targets.key(output);
            if targets.sites.iter().all(|(known, _)| *known != key) {
                let reference = targets.reference.as_ref().filter(|_| referenced);
                targets.sites.push((
                    key,
                    Sites::new(window, layout.electrodes_um.view(), quantity, local_um.view(), reference)?,
                ));
            }
        }
        Ok(targets)
    }

    fn key(&self, output: &Output) -> (Quantity, bool) {
        (output.quantity(), self.reference.is_some() && matches!(output, &Output::LFP | Output::LfpPredictiveSd))
    }

    pub fn of(&self, output: &Output) -> &Sites {
        let found = self.sites.iter().find(|(key, _)| *key == self.key(output));
        &found.expect("the targets were made for this output").1
    }
}

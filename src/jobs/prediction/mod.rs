//! Estimates the CSD of a recording, by a fitted model or by a rival method.

mod conditions;
mod live;
mod prepared;
mod request;

use serde_json::json;

use super::{Catalog, Dtype, JobKind, Labels, Plan, Workspace};
use crate::domain::{Action, CSD_UNIT, LFP_UNIT, MAX_LABEL_BYTES, Result, Traces, Warning};
use crate::gp::{Output, Posterior, Quantity, maps_bytes};
pub use live::Live;
use prepared::{Estimator, Made, Prepared};
pub use request::{PredictionRequest, PredictionResult};

/// What a position takes as a point, and in the result with its layer's name.
const POSITION_BYTES: u64 = 500 + 4 * MAX_LABEL_BYTES as u64;

pub struct Prediction;

impl JobKind for Prediction {
    const NAME: &str = "prediction";
    const ROUTE: &str = "/v1/predictions";
    const SUMMARY: &str = "Estimate the CSD of a recording";
    type Request = PredictionRequest;
    type Outcome = PredictionResult;

    fn plan(request: &PredictionRequest, catalog: &dyn Catalog) -> Result<Plan> {
        let prepared = Prepared::new(request, catalog)?;
        let Prepared { selected, conditions, .. } = &prepared;
        let outputs = &[&prepared.outputs[..], &conditions.outputs].concat();
        // Only a fit needs more than one time point.
        let is_profile = selected.time.samples == 1 && !matches!(prepared.estimator, Estimator::Unfitted { .. });
        if is_profile { selected.verify_finite() } else { selected.verify() }?;
        let [_, positions, times] = prepared.shape(request, &Output::CSD);
        let predicting =
            |footprint, layout| Posterior::memory_bytes(footprint, layout, selected.time, [positions, times], outputs);
        let working_bytes = match &prepared.estimator {
            Estimator::Fitted { layout, footprint, .. } => predicting(footprint, layout),
            Estimator::Unfitted { layout, footprint, memory_bytes, .. } => {
                predicting(footprint, layout).max(*memory_bytes)
            }
            Estimator::Rival(rival) => {
                rival.memory_bytes(positions) + maps_bytes(selected.shape(), [positions, times], outputs)
            }
        };
        let bytes =
            |each: u64, shape: [usize; 3]| shape.iter().fold(each, |bytes, &side| bytes.saturating_mul(side as u64));
        let each = if request.dtype == Dtype::F32 { 4 } else { 8 };
        let of_outputs = prepared.outputs.iter().map(|output| bytes(each, prepared.shape(request, output)));
        let stored_bytes =
            of_outputs.chain(conditions.outputs.iter().map(|_| bytes(8, [conditions.count(), positions, times])));
        // Each condition lists the channels that it reads.
        let listed_bytes = (8 * conditions.count() * selected.channels.len()) as u64;
        Ok(Plan {
            memory_bytes: working_bytes + listed_bytes + selected.held_bytes() + POSITION_BYTES * positions as u64,
            stored_bytes: stored_bytes.fold(0, u64::saturating_add),
        })
    }

    fn run(request: &PredictionRequest, workspace: &dyn Workspace) -> Result<PredictionResult> {
        let prepared = Prepared::new(request, workspace)?;
        let Prepared { recording, selected, positions_um, outputs, .. } = &prepared;
        workspace.progress().warn_all(prepared.baseline_dropped.clone());
        if selected.subtract_evoked && outputs.contains(&Output::EvokedCsd) {
            let detail = "select.subtract_evoked has removed the trial average, so evoked_csd is zero; turn it off to see the evoked CSD";
            let keep = Action::Run.setting("Keep the evoked response", json!({"select": {"subtract_evoked": false}}));
            workspace.progress().warn(Warning::new("evoked_subtracted", detail).offering([keep]));
        }
        let create = |output: &Output| {
            let axes = &["trial", "position", "time"][usize::from(!output.has_trials())..];
            let unit = if output.quantity() == Quantity::Csd { CSD_UNIT } else { LFP_UNIT };
            workspace.create_traces_as(
                &output.to_string(),
                Labels { axes, unit },
                prepared.shape(request, output),
                request.dtype,
            )
        };
        let arrays = outputs.iter().map(create).collect::<Result<Vec<_>>>()?;
        let sinks: Vec<_> = outputs.iter().cloned().zip(arrays.iter().map(|array| &**array)).collect();
        let Made { fit_id, settings, assumption, resolution_um, findings, channels } =
            prepared.write(request, &sinks, workspace)?;

        workspace.put_positions("positions_um", positions_um)?;
        workspace.put_times("times_ms", &prepared.times_ms(request))?;
        Ok(PredictionResult {
            fit_id,
            recording_id: prepared.recording_id.clone(),
            method: request.method,
            settings,
            assumption,
            resolution_um,
            findings,
            trials: selected.trials.clone(),
            channels,
            layers: recording.probe.layers_at(positions_um.view()),
            conditions: prepared.conditions.listed(selected),
            select: request.use_fit_select.then(|| prepared.select.clone()),
        })
    }
}

/** What the remedies of a stored recording or of a job do. */

import { viewOf } from "./address.js";
import { usualPrediction } from "./analyses/estimates.js";
import { describeRecording, submit } from "./api.js";
import { readAgain } from "./files/sessions.js";
import { run } from "./progress.js";
import { merged } from "./warnings.js";

/**
 * @param {Page} page @param {Recording | undefined} recording @param {Job} [job] if the warning is its own
 * @returns {Partial<Record<Remedy["action"], Applier>>}
 */
export function appliersFor({ signal }, recording, job) {
  /** @type {Applier} */
  const again = async ({ set }) => {
    const request = job?.request ?? (recording && (await usualPrediction(recording)));
    const { depth_axis } = /** @type {Partial<Recording>} */ (set);
    if (recording && depth_axis) await describeRecording(recording, { depth_axis });
    const { id, kind } = await submit(job?.kind ?? "prediction", /** @type {object} */ (merged(request, set)));
    if (!signal.aborted) location.hash = recording ? viewOf(recording.id, kind, id) : `#/jobs/${id}`;
  };
  if (!recording) return { run: again };
  /** @param {string} kind @returns {Applier} */
  const remake =
    (kind) =>
    async ({ set }, status) => {
      const { result } = /** @type {Job<{ recording_id: string }>} */ (
        await run(kind, { recording_id: recording.id, ...set }, status, signal)
      );
      if (!signal.aborted) location.hash = `#/recordings/${result.recording_id}`;
    };
  return {
    run: again,
    correct: remake("correction"),
    prepare: remake("preparation"),
    read: async (remedy) => readAgain(recording, remedy),
  };
}

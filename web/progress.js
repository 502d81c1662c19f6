/** A job while it runs. */

import { call, follow, hasEnded, submit } from "./api.js";
import { attempt, box, button, h } from "./dom.js";
import { capital } from "./wording.js";

/** @param {Job} job */
function onCluster({ slurm }) {
  const parts = [slurm?.id && `Slurm job ${slurm.id}`, slurm?.reason].filter(Boolean);
  return parts.length ? ` (${parts.join(": ")})` : "";
}

/** A bar, the stage and a button to cancel, which are updated in place. @param {Job} job */
export function progressOf(job) {
  const bar = h("progress", { ariaLabel: `Progress of the ${job.kind}` });
  const [stage, trouble] = [h("span", { role: "status" }), box("stack")];
  const cancel = button("Cancel", () => attempt(trouble, () => call(`v1/jobs/${job.id}/cancel`, { method: "POST" })));
  /** @param {Job} now */
  const update = (now) => {
    bar.value = now.progress.fraction;
    bar.hidden = cancel.hidden = hasEnded(now);
    stage.className = now.status;
    stage.textContent = capital(now.status === "running" ? now.progress.stage : now.status) + onCluster(now);
  };
  update(job);
  return { element: box("line", bar, cancel, stage, trouble), update };
}

/**
 * Shows a job's progress in `place`, and gives the job once it has ended.
 * @param {Job} job @param {Element} place @param {AbortSignal} signal
 */
export async function watch(job, place, signal) {
  if (hasEnded(job)) return job;
  const { element, update } = progressOf(job);
  place.append(element);
  return follow(job, signal, update).finally(() => element.remove());
}

/** @param {Element} place @param {AbortSignal} signal @returns {Runner} */
export const runnerIn = (place, signal) => (kind, request) => run(kind, request, place, signal);

/**
 * Runs a job that must succeed.
 * @param {string} kind @param {object} request @param {Element} place @param {AbortSignal} signal
 */
export async function run(kind, request, place, signal) {
  const job = await watch(await submit(kind, request), place, signal);
  if (job.status !== "succeeded") throw new Error(job.error?.detail ?? `the ${kind} was cancelled`);
  return job;
}

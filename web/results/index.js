/** A job: its progress while it runs, and then its result. */

import { getRecording } from "../api.js";
import { box, counted, errorNote, fill, h } from "../dom.js";
import { LiveFigure } from "../figure.js";
import { watch } from "../progress.js";
import { appliersFor } from "../remedies.js";
import { nameOf } from "../study.js";
import { ofJob } from "../takeaway.js";
import { warningNotes } from "../warnings.js";
import { csdView } from "./csd.js";
import { averageView, contrastView, landmarksView } from "./findings.js";
import { fitView } from "./fit.js";
import { expiry, pinning } from "./keeping.js";
import { coherenceView, cycleView, detectionView, modulationView, spectrogramView } from "./rhythms.js";
import { comparisonView, couplingView, simulationView, spectrumView, timingView } from "./tables.js";

/** @typedef {{ above?: import("../dom.js").Child[], below?: import("../dom.js").Child[] }} Surroundings */

/**
 * What stands above and below the figure of each kind of job that has one.
 * @type {Record<string, (job: never, figure: LiveFigure, recording?: Recording) => Surroundings | Promise<Surroundings>>}
 */
const VIEWS = {
  prediction: csdView,
  contrast: contrastView,
  landmarks: landmarksView,
  average: averageView,
  fit: fitView,
  spectrum: spectrumView,
  spectrogram: spectrogramView,
  coupling: couplingView,
  coherence: coherenceView,
  modulation: modulationView,
  cycle: cycleView,
  detection: detectionView,
  timing: timingView,
  comparison: comparisonView,
  simulation: simulationView,
};

/** Links to the recordings that a job made and that are still there. @param {Job} job */
async function products({ kind, result }) {
  if (kind in VIEWS && kind !== "simulation") return [];
  const {
    recording_id,
    recording_ids = [recording_id],
    rejected,
  } = /** @type {{ recording_id: string, recording_ids?: string[], rejected?: { trial: number }[] }} */ (result);
  const found = await Promise.allSettled(recording_ids.map(getRecording));
  const links = found
    .filter((one) => one.status === "fulfilled")
    .map(({ value }) => h("a", { href: `#/recordings/${value.id}` }, nameOf(value)));
  const dropped = rejected?.length
    ? `${counted(rejected.length, "trial")} rejected: ${rejected.map(({ trial }) => trial).join(", ")}.`
    : "";
  return [links.length > 0 && box("line", h("strong", {}, "It made"), ...links), dropped && h("p", {}, dropped)];
}

/** @param {Job} job @param {Page} page @param {Recording} [recording] */
async function outcome(job, page, recording) {
  const warnings = warningNotes(job.warnings, appliersFor(page, recording, job));
  if (job.status !== "succeeded") {
    return [
      job.status === "failed" ? errorNote(job.error?.detail) : h("p", { className: "note" }, "This job was cancelled."),
      ...warnings,
      ofJob(job),
    ];
  }
  if (job.expired_arrays.length) return [...warningNotes([expiry(job)], appliersFor(page, recording, job)), ofJob(job)];
  const [view, made] = [VIEWS[job.kind], await products(job)];
  if (!view) return [...warnings, box("card", ...made), ofJob(job)];
  const pin = await pinning(job);
  const figure = new LiveFigure(`v1/jobs/${job.id}`, page);
  const { above = [], below = [] } = await view(/** @type {never} */ (job), figure, recording);
  return [...warnings, box("card", ...made, ...above, figure.element, ...below, pin), ofJob(job, figure)];
}

/** @param {Job} job @param {Page} page @param {{ recording?: Recording, onEnd?: (job: Job) => void }} context */
export function resultOf(job, page, { recording, onEnd } = {}) {
  const element = box("stack");
  watch(job, element, page.signal)
    .then((ended) => {
      onEnd?.(ended);
      return outcome(ended, page, recording);
    })
    .then(
      (parts) => fill(element, ...parts),
      (error) => fill(element, errorNote(error)),
    );
  return element;
}

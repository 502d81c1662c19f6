/** Starts an analysis from its form, on one recording or on several, and goes to its jobs. */

import { viewOf } from "../address.js";
import { post, submit } from "../api.js";
import { box, folded, h } from "../dom.js";
import { form } from "../fields.js";
import { runnerIn } from "../progress.js";
import { nameOf } from "../study.js";
import * as cycles from "./cycles.js";
import * as estimates from "./estimates.js";
import * as findings from "./findings.js";
import * as rhythms from "./rhythms.js";

/** @type {Record<string, [string, (subject: Subject) => Analysis | Promise<Analysis>]>} */
const ANALYSES = {
  prediction: ["Estimate the CSD", estimates.prediction],
  contrast: ["Test the difference", findings.contrast],
  landmarks: ["Find landmarks", findings.landmarks],
  fit: ["Fit the model", estimates.fit],
  spectrum: ["Compute spectra", rhythms.spectrum],
  spectrogram: ["Compute spectrograms", rhythms.spectrogram],
  coupling: ["Measure coupling", rhythms.coupling],
  coherence: ["Measure coherence", rhythms.coherence],
  modulation: ["Measure phase-amplitude coupling", cycles.modulation],
  cycle: ["Average by phase", cycles.cycle],
  detection: ["Detect events", cycles.detection],
  timing: ["Time the components", rhythms.timing],
  comparison: ["Compare methods", estimates.comparison],
  preparation: ["Make a clean copy", estimates.preparation],
};

/** The kinds that can be run on several recordings alike, by their actions. The others pair one with another. */
export const FOR_MANY = Object.entries(ANALYSES)
  .filter(([kind]) => !["coupling", "coherence", "timing"].includes(kind))
  .map(([kind, [action]]) => /** @type {[string, string]} */ ([action, kind]));

/** @param {string} kind @param {Subject} subject */
async function analysisOf(kind, subject) {
  const [action, make] = ANALYSES[kind] ?? [];
  if (!action || !make) throw new Error(`there is no analysis called ${kind}`);
  return { action, ...(await make(subject)) };
}

/**
 * With `brief`, only the first field shows until the others are asked for.
 * @param {Subject} subject @param {string} kind @param {Page} page
 */
export async function analysisForm(subject, kind, { signal }, brief = false) {
  const { action, about, fields, request } = await analysisOf(kind, subject);
  const shown = brief ? fields.slice(0, 1) : fields;
  const parts = [
    h("p", {}, about),
    box("fields", ...shown),
    ...(brief ? [folded("More settings", box("fields", ...fields.slice(1)))] : []),
  ];
  return form(action, parts, async (status) => {
    const job = await submit(kind, await request(subject.recording, runnerIn(status, signal)));
    if (!signal.aborted) location.hash = viewOf(subject.recording.id, kind, job.id);
  });
}

/** One batch, with a job for each recording. @param {Recording[]} recordings @param {Subject} subject @param {string} kind @param {Page} page */
export async function batchForm(recordings, subject, kind, { signal }) {
  const { action, about, fields, request } = await analysisOf(kind, { ...subject, isOneOfMany: true });
  return form(`Run on ${recordings.length}`, [h("p", {}, about), box("fields", ...fields)], async (status) => {
    const jobs = await Promise.all(
      recordings.map(async (recording) => ({ kind, request: await request(recording, runnerIn(status, signal)) })),
    );
    /** @type {{ id: string }} */
    const batch = await post("v1/batches", { name: action, jobs }).catch((error) => {
      const named = (/** @type {string} */ _, /** @type {string} */ nth) =>
        `"${nameOf(/** @type {Recording} */ (recordings[Number(nth)]))}"`;
      throw new Error(`${error.message.replace(/^jobs\[(\d+)\]/, named)}. Nothing was started`);
    });
    if (!signal.aborted) location.hash = `#/jobs?batch_id=${batch.id}`;
  });
}

/** Forms for spectra, phase coupling and evoked timing. */

import { getJob, listRecordings } from "../api.js";
import { choice, elementsOf, flag, number, numbers, span } from "../fields.js";
import { describe, jobsOf, nameOf, spanMs } from "../study.js";

/** @typedef {{ recording: Recording, prediction?: Job }} Signal */

/** The most other recordings that are offered as a second probe. */
const MAX_PARTNERS = 12;

/**
 * The CSDs of a recording, with GPCSD first, and then its LFP.
 * @param {Recording} recording @returns {Promise<[string, Signal][]>}
 */
async function signalsOf(recording) {
  const jobs = (await jobsOf(recording.id, "prediction")).filter(({ arrays }) => "csd" in arrays);
  const isOwn = (/** @type {Job} */ { request }) => Number((request.method ?? "gpcsd") === "gpcsd");
  jobs.sort((a, b) => isOwn(b) - isOwn(a));
  /** @type {[string, Signal][]} */
  const predicted = jobs.map((prediction) => [
    `CSD of ${nameOf(recording)} (${describe(prediction)})`,
    { recording, prediction },
  ]);
  return [...predicted, [`LFP of ${nameOf(recording)}`, { recording }]];
}

/** @param {Signal} [signal] */
const wholePrediction = async (signal) =>
  signal?.prediction && /** @type {Job<Prediction>} */ (await getJob(signal.prediction.id));

/** Recordings that could have been made at the same time as this one. @param {Recording} recording */
async function partnersOf(recording) {
  const { items } = await listRecordings({ limit: "1000" });
  const others = items.filter(({ id, trials }) => id !== recording.id && trials === recording.trials);
  const apart = (/** @type {Recording} */ other) =>
    Math.abs(Date.parse(other.created_at) - Date.parse(recording.created_at));
  return others.sort((a, b) => apart(a) - apart(b)).slice(0, MAX_PARTNERS);
}

/** Names that differ, since a group is known by its name. @param {Recording[]} recordings */
function groupsOf(recordings) {
  const names = recordings.map((recording) => nameOf(recording).replace(/^(.{10}).{4,}(.{18})$/, "$1…$2"));
  return new Set(names).size === names.length ? names : names.map((name, nth) => `${name} (${nth + 1})`);
}

/** @param {Signal} signal @param {Select} select */
function sourceOf({ recording, prediction }, select) {
  return prediction
    ? { prediction_id: prediction.id }
    : { recording_id: recording.id, select: { exclude_flagged: true, ...select } };
}

/** @param {Recording} recording @returns {Promise<Analysis>} */
export async function spectrum(recording) {
  const signal = choice("Signal", await signalsOf(recording));
  const method = choice("Estimator", [
    ["Multitaper", "multitaper"],
    ["Welch", "welch"],
    ["Periodogram", "periodogram"],
  ]);
  const bands = span("Bands (Hz)", undefined, "Such as 8, 12; 30, 80. Empty for delta to gamma.");
  return {
    about: "Power by frequency and depth, averaged over trials.",
    fields: elementsOf(signal, method, bands),
    request() {
      const bands_hz = bands.read()?.flatMap((_, nth, edges) => (nth % 2 ? [] : [edges.slice(nth, nth + 2)]));
      return { source: sourceOf(signal.read() ?? { recording }, {}), method: method.read(), bands_hz };
    },
  };
}

/**
 * A signal without its evoked response. A CSD that has one is predicted again, from the same fit.
 * @param {Signal} signal @param {(kind: string, request: object) => Promise<Job>} run
 */
async function ongoingSource(signal, run) {
  const prediction = await wholePrediction(signal);
  if (!prediction || prediction.request.select?.subtract_evoked) return sourceOf(signal, { subtract_evoked: true });
  const { request, result } = prediction;
  const select = { ...request.select, subtract_evoked: true };
  const again = await run("prediction", {
    ...request,
    fit_id: result.fit_id,
    model: undefined,
    select,
    outputs: ["csd"],
  });
  return { prediction_id: again.id };
}

/** The middles of equal stretches of a signal's usable positions. @param {Signal} signal @param {number} wanted */
function spread({ recording, prediction }, wanted) {
  const all = [...Array(prediction?.arrays.csd?.shape[1] ?? recording.channels).keys()];
  const usable = prediction ? all : all.filter((channel) => !recording.flagged_channels.includes(channel));
  const count = Math.min(wanted, usable.length);
  return Array.from({ length: count }, (_, nth) => usable[Math.floor(((nth + 0.5) * usable.length) / count)]);
}

/** @param {Recording} recording @returns {Promise<Analysis>} */
export async function coupling(recording) {
  const own = await signalsOf(recording);
  const others = (await Promise.all((await partnersOf(recording)).map(signalsOf))).flat();
  const first = choice("Signal", own);
  const ongoing = flag("Remove the evoked response", true, "Otherwise the stimulus alone locks the phases.");
  const second = choice("Second probe", [["None", undefined], ...others], "Recorded on the same trials.");
  const band = span("Band (Hz)", [8, 12], "The phases of this band are compared across trials.");
  const times = numbers("Times (ms)", undefined, "A graph is fitted at each. Empty for the middle of the trial.");
  const hasLayers = (await wholePrediction(own[0]?.[1]))?.result.layers.some(Boolean);
  const nodes = number("Nodes on each probe", hasLayers ? undefined : 4, "Evenly spread. Empty for one in each layer.");
  const graph = choice("Direct coupling", [
    ["Torus graph", {}],
    ["Torus graph with bootstrap intervals", { bootstrap: 200 }],
    ["None, only PLV", undefined],
  ]);
  return {
    about: "Phase locking across trials, and a torus graph that tells direct coupling from what is passed on.",
    fields: elementsOf(first, second, band, times, nodes, graph, ongoing),
    async request(run) {
      const [signals, wanted] = [[first.read(), second.read()].filter((signal) => signal !== undefined), nodes.read()];
      const groups = groupsOf(signals.map((signal) => signal.recording));
      const [band_hz, times_ms, sources] = [band.read(), times.read(), /** @type {object[]} */ ([])];
      for (const [nth, signal] of signals.entries()) {
        const source = ongoing.read() ? await ongoingSource(signal, run) : sourceOf(signal, {});
        sources.push({
          ...source,
          group: groups[nth],
          ...(wanted === undefined ? { one_per_layer: true } : { positions: spread(signal, wanted) }),
        });
      }
      return { sources, band_hz, times_ms, torus_graph: graph.read() };
    },
  };
}

/** @param {Recording} recording @returns {Promise<Analysis>} */
export async function timing(recording) {
  const [start, end] = spanMs(recording);
  const hasOnset = start < 0 && end > 0;
  /** @type {[string, Recording][]} */
  const partners = (await partnersOf(recording)).map((other) => [nameOf(other), other]);
  const second = choice("Second probe", [["None", undefined], ...partners], "Recorded on the same trials.");
  const baseline = span(
    "Baseline (ms)",
    hasOnset ? [start, 0] : undefined,
    "Before the stimulus. A model of ongoing activity is fitted here first.",
  );
  const response = span(
    "Response (ms)",
    hasOnset ? [0, Math.min(end, 150)] : undefined,
    "The window that holds the evoked response.",
  );
  const shift = number("Greatest shift (ms)", undefined, "Empty for 20, or a quarter of the response.");
  return {
    about: "Splits the evoked CSD into sinks and sources, and times each on single trials.",
    fields: elementsOf(second, baseline, response, shift),
    async request(first) {
      const recordings = [recording, second.read()].filter((one) => one !== undefined);
      const [baseline_ms, window_ms, sources] = [baseline.read(), response.read(), /** @type {object[]} */ ([])];
      for (const [nth, one] of recordings.entries()) {
        const fit = await first("fit", {
          recording_id: one.id,
          select: { exclude_flagged: true, window_ms: baseline_ms, subtract_evoked: true },
        });
        sources.push({ fit_id: fit.id, select: { window_ms }, group: groupsOf(recordings)[nth] });
      }
      return { sources, max_shift_ms: shift.read() };
    },
  };
}

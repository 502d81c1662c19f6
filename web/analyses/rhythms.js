/** Forms for spectra, phase coupling and evoked timing. */

import { getJob, listRecordings } from "../api.js";
import { choice, elementsOf, flag, number, numbers, span } from "../fields.js";
import { baselineOf, nameOf, spanMs } from "../study.js";
import { labelOf } from "../wording.js";
import { signalChoice, signalLike, signalsOf, sourceOf } from "./signals.js";

/** @typedef {import("./signals.js").Signal} Signal */

/** The most other recordings that are offered as a second probe. */
const MAX_PARTNERS = 12;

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

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function spectrum(subject) {
  const { last = {} } = subject;
  const signal = await signalChoice(subject, last.source);
  /** @type {[string, string][]} */
  const methods = [
    ["Multitaper", "multitaper"],
    ["Welch", "welch"],
    ["Periodogram", "periodogram"],
  ];
  const method = choice("Estimator", methods, undefined, last.method);
  const bands = span(labelOf("bands_hz"), last.bands_hz?.flat(), "Such as 8, 12; 30, 80. Empty for delta to gamma.");
  return {
    about: "Power by frequency and depth, averaged over trials.",
    fields: elementsOf(signal, method, bands),
    async request(recording) {
      const bands_hz = bands.read()?.flatMap((_, nth, edges) => (nth % 2 ? [] : [edges.slice(nth, nth + 2)]));
      return { source: sourceOf(await signal.read(recording), {}), method: method.read(), bands_hz };
    },
  };
}

/**
 * A signal without its evoked response. A CSD that has one is predicted again, from the same fit.
 * @param {Signal} signal @param {Runner} run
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
    by_condition: undefined,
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

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function coupling({ recording, last }) {
  const own = await signalsOf(recording);
  const others = (await Promise.all((await partnersOf(recording)).map(signalsOf))).flat();
  const [source, partner] = last?.sources ?? [];
  const first = choice("Signal", own, undefined, signalLike(own, source));
  const wasOngoing = (signalLike(own, source)?.prediction?.request ?? source)?.select?.subtract_evoked;
  const ongoing = flag(
    "Remove the evoked response",
    !last || Boolean(wasOngoing),
    "Otherwise the stimulus alone locks the phases.",
  );
  const second = choice(
    "Second probe",
    [["None", undefined], ...others],
    "Recorded on the same trials.",
    signalLike(others, partner),
  );
  const band = span(
    labelOf("band_hz"),
    last?.band_hz ?? [8, 12],
    "The phases of this band are compared across trials.",
  );
  const times = numbers(
    labelOf("times_ms"),
    last?.times_ms,
    "A graph is fitted at each. Empty for the middle of the trial.",
  );
  const hasLayers = recording.layers?.length || (await wholePrediction(own[0]?.[1]))?.result.layers.some(Boolean);
  const usualNodes = hasLayers ? undefined : 4;
  const nodes = number(
    "Nodes on each probe",
    source ? source.positions?.length : usualNodes,
    "Evenly spread. Empty for one in each layer.",
  );
  /** @type {[string, { bootstrap?: number } | null][]} */
  const graphs = [
    ["Torus graph", {}],
    ["Torus graph with bootstrap intervals", { bootstrap: 200 }],
    ["None, only PLV", null],
  ];
  const lastGraph = graphs[!last || last.torus_graph ? Number(Boolean(last?.torus_graph?.bootstrap)) : 2]?.[1];
  const graph = choice(labelOf("torus_graph"), graphs, undefined, lastGraph);
  return {
    about: "Phase locking across trials, and a torus graph that tells direct coupling from what is passed on.",
    fields: elementsOf(first, second, band, times, nodes, graph, ongoing),
    async request(_, run) {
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
      return { sources, band_hz, times_ms, torus_graph: graph.read() ?? undefined };
    },
  };
}

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function timing({ recording, last }) {
  const [start, end] = spanMs(recording);
  const hasOnset = start < 0 && end > 0;
  const fits = (last?.sources ?? []).map(({ fit_id }) => getJob(fit_id ?? "none").catch(() => undefined));
  const [lastFit, partnerFit] = (await Promise.all(fits)).map((fit) => fit?.request);
  /** @type {[string, Recording][]} */
  const partners = (await partnersOf(recording)).map((other) => [nameOf(other), other]);
  const lastPartner = partners.find(([, { id }]) => id === partnerFit?.recording_id)?.[1];
  const second = choice(
    "Second probe",
    [["None", undefined], ...partners],
    "Recorded on the same trials.",
    lastPartner,
  );
  const baseline = span(
    labelOf("baseline_ms"),
    lastFit?.select?.window_ms ?? baselineOf(recording),
    "Before the stimulus. A model of ongoing activity is fitted here first.",
  );
  const response = span(
    "Response (ms)",
    last?.sources?.[0]?.select?.window_ms ?? (hasOnset ? [0, Math.min(Math.ceil(end), 150)] : undefined),
    "The window that holds the evoked response.",
  );
  const shift = number(labelOf("max_shift_ms"), last?.max_shift_ms, "Empty for 20, or a quarter of the response.");
  return {
    about: "Splits the evoked CSD into sinks and sources, and times each on single trials.",
    fields: elementsOf(second, baseline, response, shift),
    async request(_, first) {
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

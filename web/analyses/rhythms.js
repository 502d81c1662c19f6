/** Forms for spectra, spectrograms, phase coupling, coherence and evoked timing. */

import { getJob } from "../api.js";
import { choice, elementsOf, number, numbers, span } from "../fields.js";
import { baselineOf, nameOf, spanMs } from "../study.js";
import { labelOf } from "../wording.js";
import { groupsOf, nodeChoice, partnersOf } from "./probes.js";
import { partChoice, signalChoice, sourceOf } from "./signals.js";

/** A shorter baseline leaves no room for a wavelet under 30 Hz. */
const USEFUL_BASELINE_MS = 100;

/** @param {JobRequest | undefined} last */
function bandsField(last) {
  const { element, read } = span(
    labelOf("bands_hz"),
    last?.bands_hz?.flat(),
    "Such as 8, 12; 30, 80. Empty for delta to gamma.",
  );
  return { element, read: () => read()?.flatMap((_, nth, edges) => (nth % 2 ? [] : [edges.slice(nth, nth + 2)])) };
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
  const bands = bandsField(last);
  return {
    about: "Power by frequency and depth, averaged over trials.",
    fields: elementsOf(signal, method, bands),
    async request(recording) {
      return { source: sourceOf(await signal.read(recording), {}), method: method.read(), bands_hz: bands.read() };
    },
  };
}

/** Six to an octave. @param {number[] | undefined} ends */
function frequenciesOf([low = 0, high = 0, ...more] = []) {
  if (!low && !high) return undefined;
  if (more.length || !(low > 0 && high > low)) throw new Error("the frequencies need a lowest above 0 and a highest");
  const steps = Math.ceil(6 * Math.log2(high / low));
  return Array.from({ length: steps + 1 }, (_, step) => +(low * (high / low) ** (step / steps)).toPrecision(4));
}

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function spectrogram(subject) {
  const { recording, last } = subject;
  const [signal, part] = [await signalChoice(subject, last?.source), partChoice(recording, last?.source)];
  const ends = last?.frequencies_hz?.filter((_, nth, all) => nth === 0 || nth === all.length - 1);
  const range = span(labelOf("frequencies_hz"), ends, "The lowest and the highest. Empty for all that fit, up to 150.");
  const cycles = number(
    "Cycles",
    [last?.cycles].flat()[0],
    "Of a wavelet: more resolve frequency, and fewer time. Empty for 5.",
  );
  const usualBaseline = recording.start_ms <= -USEFUL_BASELINE_MS ? baselineOf(recording) : undefined;
  const baseline = span(
    labelOf("baseline_ms"),
    last ? last.baseline_ms : usualBaseline,
    "Power is shown as a change from it. Empty for plain power.",
  );
  const window = span(labelOf("window_ms"), last?.window_ms, "Empty for the whole trial.");
  return {
    about: "Total power, induced power and locking to the stimulus, by frequency, time and depth.",
    fields: elementsOf(signal, ...part.fields, range, cycles, baseline, window),
    request: async (recording) => ({
      source: { ...sourceOf(await signal.read(recording), {}), ...part.read() },
      frequencies_hz: frequenciesOf(range.read()),
      cycles: cycles.read(),
      baseline_ms: baseline.read(),
      window_ms: window.read(),
    }),
  };
}

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function coupling(subject) {
  const [{ last }, nodes] = [subject, await nodeChoice(subject, 4)];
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
    fields: elementsOf(...nodes.signals, band, times, graph, ...nodes.parts),
    async request(_, run) {
      const settings = { band_hz: band.read(), times_ms: times.read(), torus_graph: graph.read() ?? undefined };
      return { ...(await nodes.read(run)), ...settings };
    },
  };
}

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function coherence(subject) {
  const [{ last }, nodes] = [subject, await nodeChoice(subject, 12)];
  const tapers = number(
    labelOf("time_bandwidth"),
    last?.time_bandwidth,
    "More smooths over more frequencies. Empty for 2.",
  );
  const [bands, range] = [bandsField(last), span(labelOf("range_hz"), last?.range_hz, "Empty for all frequencies.")];
  return {
    about: "Coherence, and two measures that ignore what has no lag, each with its level under no coupling.",
    fields: elementsOf(...nodes.signals, bands, range, tapers, ...nodes.parts),
    async request(_, run) {
      const settings = { time_bandwidth: tapers.read(), bands_hz: bands.read(), range_hz: range.read() };
      return { ...(await nodes.read(run)), ...settings };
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

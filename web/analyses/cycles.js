/** Forms for what follows a rhythm: an amplitude by its phase, a signal by its phase, and its bursts as events. */

import { choice, elementsOf, number, span } from "../fields.js";
import { labelOf } from "../wording.js";
import { partnerSignals } from "./probes.js";
import { partChoice, signalChoice, signalLike, signalsOf, sourceOf } from "./signals.js";

/**
 * A signal with its condition and layer, and a second one that is the same unless another is chosen.
 * @param {Subject} subject @param {string} label of the second @param {Source | undefined} lastOther
 */
async function pairChoice(subject, label, lastOther) {
  const { recording, last, isOneOfMany } = subject;
  const [signal, part] = [await signalChoice(subject, last?.source), partChoice(recording, last?.source)];
  const all = isOneOfMany ? [] : (await Promise.all([signalsOf(recording), partnerSignals(recording)])).flat();
  const other = choice(label, [["The same signal", undefined], ...all], undefined, signalLike(all, lastOther));
  return {
    fields: [signal, ...part.fields, other],
    /** @param {Recording} recording @param {number[] | undefined} depth_um of the second */
    async read(recording, depth_um) {
      const [own, chosen] = [await signal.read(recording), other.read()];
      const second = { ...sourceOf(chosen ?? own, {}), conditions: part.read().conditions, depth_um };
      return [{ ...sourceOf(own, {}), ...part.read() }, chosen || depth_um ? second : undefined];
    },
  };
}

/** @param {Subject} subject */
function windowField({ recording, last }) {
  const window = span(labelOf("window_ms"), last?.window_ms, "Of each trial. Empty for all that the filter leaves.");
  return { fields: recording.trials > 1 ? [window] : [], read: window.read };
}

/** @param {JobRequest | undefined} last */
const referenceDepths = (last) =>
  span(
    "Depths of the reference (µm)",
    last?.reference?.depth_um,
    "Among them, the one with most power in the band is taken. Empty for all.",
  );

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function modulation(subject) {
  const { last } = subject;
  const [pair, window] = [await pairChoice(subject, "Amplitude of", last?.amplitude_source), windowField(subject)];
  const slow = span(labelOf("phase_band_hz"), last?.phase_band_hz ?? [6, 10], "The slow rhythm.");
  const fast = span(
    labelOf("amplitude_band_hz"),
    last?.amplitude_band_hz ?? [40, 100],
    "It must be wider than twice the slow rhythm's frequency.",
  );
  const surrogates = number("Surrogates", last?.surrogates, "Empty for 200.");
  return {
    about: "How the phase of a slow rhythm at each depth modulates the amplitude of a fast one at each other.",
    fields: elementsOf(...pair.fields, slow, fast, ...window.fields, surrogates),
    async request(recording) {
      const [source, amplitude_source] = await pair.read(recording, undefined);
      const bands = { phase_band_hz: slow.read(), amplitude_band_hz: fast.read() };
      return { source, amplitude_source, ...bands, window_ms: window.read(), surrogates: surrogates.read() };
    },
  };
}

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function cycle(subject) {
  const { last } = subject;
  const [pair, window] = [await pairChoice(subject, "Reference", last?.reference), windowField(subject)];
  const [depths, band] = [referenceDepths(last), span(labelOf("band_hz"), last?.band_hz ?? [6, 10], "Of the rhythm.")];
  return {
    about: "The mean CSD or LFP over the cycle of a rhythm.",
    fields: elementsOf(...pair.fields, depths, band, ...window.fields),
    async request(recording) {
      const [source, reference] = await pair.read(recording, depths.read());
      return { source, reference, band_hz: band.read(), window_ms: window.read() };
    },
  };
}

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function detection(subject) {
  const { last } = subject;
  const [pair, depths] = [await pairChoice(subject, "Reference", last?.reference), referenceDepths(last)];
  const band = span(
    labelOf("band_hz"),
    last?.band_hz ?? [150, 250],
    "Such as 150, 250 for ripples, or 5, 40 for sharp waves.",
  );
  const threshold = number(
    labelOf("threshold_sd"),
    last?.criteria?.threshold_sd,
    "Above the envelope's mean. Empty for 5.",
  );
  const shortest = number(labelOf("min_duration_ms"), last?.criteria?.min_duration_ms, "Empty for any.");
  /** @type {[string, string][]} */
  const moments = [
    ["The top of the envelope", "envelope"],
    ["The deepest trough", "trough"],
    ["The highest crest", "crest"],
  ];
  const align = choice(
    labelOf("align"),
    moments,
    "A trough or a crest keeps the oscillation in the mean.",
    last?.criteria?.align,
  );
  const window = span(labelOf("window_ms"), last?.window_ms, "Around each event. Empty for −200, 200.");
  return {
    about: "Finds where the envelope of a band passes a threshold, and averages the signal around those events.",
    fields: elementsOf(...pair.fields, depths, band, threshold, shortest, align, window),
    async request(recording) {
      const [source, reference] = await pair.read(recording, depths.read());
      const criteria = { threshold_sd: threshold.read(), min_duration_ms: shortest.read(), align: align.read() };
      return { source, reference, band_hz: band.read(), criteria, window_ms: window.read() };
    },
  };
}

/** Forms for the CSD, the model, their comparison, and cleaning. */

import { getProbe, getRecording } from "../api.js";
import { choice, elementsOf, flag, number, numbers, span } from "../fields.js";
import { METHODS, baselineOf, conditionsOf, trackOf } from "../study.js";
import { labelOf } from "../wording.js";

/** A sparse probe is predicted between its contacts too, for a smooth picture, while an array stays this small. */
const FINE_VALUES = 2e7;
/** More labels than this are more likely to number the trials than to group them. */
const MAX_CONDITIONS = 64;

/** @param {Subject} subject */
function selection({ recording, last }) {
  const select = last ? (last.select ?? {}) : { baseline_ms: baselineOf(recording) };
  const window = span(labelOf("window_ms"), select.window_ms, "Such as -50, 200. Empty for the whole trial.");
  const baseline = span(labelOf("baseline_ms"), select.baseline_ms, "Its mean is subtracted from each trial.");
  const flagged = flag(
    labelOf("exclude_flagged"),
    select.exclude_flagged ?? true,
    "Their CSD comes from their neighbours.",
  );
  const excluded = numbers(labelOf("exclude_channels"), select.exclude_channels, "Any others, counted from 0.");
  const evoked = flag(
    labelOf("subtract_evoked"),
    select.subtract_evoked ?? false,
    "For ongoing activity and phase coupling.",
  );
  return {
    fields: elementsOf(baseline, window, flagged, excluded, ...(recording.trials > 1 ? [evoked] : [])),
    /** What the form has no field for stays as it was. @returns {Select} */
    read: () => ({
      ...last?.select,
      exclude_flagged: flagged.read(),
      exclude_channels: excluded.read(),
      baseline_ms: baseline.read(),
      window_ms: window.read(),
      subtract_evoked: evoked.read() || undefined,
    }),
  };
}

/** @param {Subject} subject */
function modelChoice({ last }) {
  const { model = {}, settings } = last ?? {};
  /** @type {[string, string | undefined][][]} */
  const [families = [], references = []] = [
    [
      ["The default, for real tissue", undefined],
      ["Separable, as in the paper", "separable"],
    ],
    [
      ["Judge from the data", undefined],
      ["A silent electrode far away", "absolute"],
      ["Unknown, or a common average", "free"],
    ],
  ];
  const family = choice(labelOf("family"), families, undefined, model.family);
  const reference = choice(labelOf("reference"), references, undefined, model.reference);
  const radiusUm = [model.radius_um, settings?.radius_um].find((value) => typeof value === "number");
  const radius = number(labelOf("radius_um"), radiusUm, "Empty to assume 250. The paper's model estimates it.");
  return {
    fields: elementsOf(family, reference, radius),
    /** @param {Recording} recording */
    read({ warnings }) {
      // The default model allows for a live reference by itself, and the paper's does not.
      const needsFree = family.read() && warnings.some(({ code }) => code === "reference_not_silent");
      return {
        family: family.read(),
        reference: reference.read() ?? (needsFree ? "free" : undefined),
        radius_um: radius.read(),
      };
    },
  };
}

/** One shank's CSD is shown down its middle. @param {Recording} recording @param {Probe} probe */
function placement({ trials, channels, samples }, probe) {
  const track = trackOf(probe);
  const isSparse = channels <= 64 && 4 * trials * channels * samples <= FINE_VALUES;
  if (track && isSparse) return { positions: "midline", step_um: track.lengthUm / (channels - 1) / 4 };
  return track?.isWide ? { positions: "midline" } : {};
}

/** @param {Recording} recording @param {string} method */
export function outputsOf({ trials }, method) {
  const own = method === "gpcsd" ? ["csd.slow", "csd.fast", "csd_sd", "csd_low", "csd_high"] : [];
  const evoked = ["evoked_csd", "evoked_csd_se", ...(method === "gpcsd" ? ["evoked_csd_low", "evoked_csd_high"] : [])];
  return ["csd", ...own, ...(trials > 1 ? evoked : [])];
}

/** The methods of a line take several shanks one by one. @param {string} method @param {Probe} probe @param {number} [radius_um] */
export function settingsOf(method, probe, radius_um) {
  const by_shank = (method !== "kcsd" && !trackOf(probe)) || undefined;
  return { by_shank, radius_um: method === "traditional" ? undefined : radius_um };
}

/** @param {Subject} subject @returns {Analysis} */
export function prediction(subject) {
  const [select, model] = [selection(subject), modelChoice(subject)];
  const methods = Object.entries(METHODS).map(([name, text]) => /** @type {[string, string]} */ ([text, name]));
  const method = choice(labelOf("method"), methods, undefined, subject.last?.method);
  return {
    about: "Estimates the CSD of every trial and every condition, with its uncertainty.",
    fields: [...select.fields, method.element, ...model.fields],
    async request({ id }) {
      const [recording, name] = [await getRecording(id), method.read() ?? "gpcsd"];
      const [probe, chosen, selected] = [await getProbe(recording), model.read(recording), select.read()];
      const own =
        name === "gpcsd"
          ? { model: chosen, ...placement(recording, probe) }
          : { method: name, settings: settingsOf(name, probe, chosen.radius_um) };
      const conditions = conditionsOf(recording).length;
      const by_condition = (conditions > 1 && conditions <= MAX_CONDITIONS && !selected.subtract_evoked) || undefined;
      const outputs = outputsOf(recording, name).filter(
        (output) => !(selected.subtract_evoked && output.startsWith("evoked")),
      );
      return { recording_id: id, select: selected, ...own, by_condition, outputs };
    },
  };
}

/** What the form asks for if it is left as it is. @param {Recording} recording */
export const usualPrediction = async (recording) =>
  prediction({ recording }).request(recording, () => Promise.reject(new Error("a prediction needs no other job")));

/** @param {Subject} subject @returns {Analysis} */
export function fit(subject) {
  const [select, model] = [selection(subject), modelChoice(subject)];
  return {
    about: "Estimates how far the CSD reaches in space and time, and how noisy the channels are.",
    fields: [...select.fields, ...model.fields],
    request: (recording) => ({ recording_id: recording.id, select: select.read(), model: model.read(recording) }),
  };
}

/** @param {Subject} subject @returns {Analysis} */
export function comparison(subject) {
  const select = selection(subject);
  const wasTried = (/** @type {string} */ method) =>
    subject.last?.candidates?.some((candidate) => (candidate.method ?? "gpcsd") === method) ?? true;
  const methods = ["gpcsd", "icsd", "kcsd"].map((method) => ({
    method,
    ...flag(METHODS[method] ?? method, wasTried(method)),
  }));
  return {
    about: "Hides every fourth channel in turn, and scores how well each method predicts the hidden LFP.",
    fields: [...select.fields, ...elementsOf(...methods)],
    request(recording) {
      const candidates = methods.filter(({ read }) => read()).map(({ method }) => ({ name: METHODS[method], method }));
      return { recording_id: recording.id, select: select.read(), candidates };
    },
  };
}

/** @param {Subject} subject @returns {Analysis} */
export function preparation({ last = {} }) {
  const amplitude = number(labelOf("amplitude_uv"), last.reject?.amplitude_uv);
  const band = span("Band-pass (Hz)", last.band_hz, "Such as 1, 200.");
  const notch = number("Remove mains hum at (Hz)", last.notch?.frequency_hz);
  const rate = number("Downsample to (Hz)", last.sampling_rate_hz);
  return {
    about: "Makes a new recording with bad trials dropped, filtered or downsampled. This one stays as it is.",
    fields: elementsOf(amplitude, band, notch, rate),
    request: (recording) => ({
      recording_id: recording.id,
      reject: amplitude.read() === undefined ? undefined : { amplitude_uv: amplitude.read() },
      notch: notch.read() === undefined ? undefined : { frequency_hz: notch.read() },
      band_hz: band.read(),
      sampling_rate_hz: rate.read(),
    }),
  };
}

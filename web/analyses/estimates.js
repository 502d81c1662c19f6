/** Forms for the CSD, the model, their comparison, and cleaning. */

import { getProbe } from "../api.js";
import { choice, elementsOf, flag, number, numbers, span } from "../fields.js";
import { METHODS } from "../study.js";

/** A probe no wider than this is one shank, whose CSD is shown down its middle. */
const SHANK_UM = 90;
/** A sparse probe is predicted between its contacts too, for a smooth picture, while an array stays this small. */
const FINE_VALUES = 2e7;

/** @param {Recording} recording */
function selection({ flagged_channels, trials }) {
  const window = span("Window (ms)", undefined, "Such as -50, 200. Empty for the whole trial.");
  const baseline = span("Baseline (ms)", undefined, "Its mean is subtracted from each trial.");
  const excluded = numbers("Channels to leave out", flagged_channels, "Counted from 0. Flagged ones are filled in.");
  const evoked = flag("Subtract the evoked response", false, "For ongoing activity and phase coupling.");
  return {
    fields: elementsOf(window, baseline, excluded, ...(trials > 1 ? [evoked] : [])),
    read: () => ({
      exclude_channels: excluded.read(),
      baseline_ms: baseline.read(),
      window_ms: window.read(),
      subtract_evoked: evoked.read(),
    }),
  };
}

/** @param {Recording} recording */
function modelChoice({ warnings }) {
  const family = choice("Model", [
    ["The default, for real tissue", undefined],
    ["Separable, as in the paper", "separable"],
  ]);
  const reference = choice("Reference", [
    ["Judge from the data", undefined],
    ["A silent electrode far away", "absolute"],
    ["Unknown, or a common average", "free"],
  ]);
  const radius = number(
    "Radius of the sources (µm)",
    undefined,
    "Empty to assume 250. The paper's model estimates it.",
  );
  // The default model allows for a live reference by itself, and the paper's does not.
  const needsFree = () => family.read() && warnings.some(({ code }) => code === "reference_not_silent");
  return {
    fields: elementsOf(family, reference, radius),
    read: () => ({
      family: family.read(),
      reference: reference.read() ?? (needsFree() ? "free" : undefined),
      radius_um: radius.read(),
    }),
  };
}

/** @param {Recording} recording @param {Probe} probe */
function placement({ trials, channels, samples }, { positions_um }) {
  const spreads = (positions_um[0] ?? []).map((_, axis) => {
    const places = positions_um.map((position) => position[axis] ?? 0);
    return Math.max(...places) - Math.min(...places);
  });
  const length = spreads.pop() ?? 0;
  if (length < SHANK_UM || spreads.some((spread) => spread > SHANK_UM)) return {};
  const isSparse = channels <= 64 && 4 * trials * channels * samples <= FINE_VALUES;
  if (isSparse) return { positions: "midline", step_um: length / (channels - 1) / 4 };
  return spreads.some(Boolean) ? { positions: "midline" } : {};
}

/** @param {Recording} recording @param {string} method */
export function outputsOf({ trials }, method) {
  const bounds = ["evoked_csd_low", "evoked_csd_high", ...(trials > 1 ? ["csd_low", "csd_high"] : [])];
  const own = method === "gpcsd" ? ["csd.slow", "csd.fast", "csd_sd", ...bounds] : [];
  return ["csd", "evoked_csd", ...own, ...(trials > 1 ? ["evoked_csd_se"] : [])];
}

/** @param {Recording} recording @returns {Promise<Analysis>} */
export async function prediction(recording) {
  const [select, model, probe] = [selection(recording), modelChoice(recording), await getProbe(recording)];
  const method = choice(
    "Method",
    Object.entries(METHODS).map(([name, text]) => [text, name]),
  );
  return {
    about: "Fits a Gaussian process to the LFP, then estimates the CSD of every trial with its uncertainty.",
    fields: [...select.fields, method.element, ...model.fields],
    request() {
      const name = method.read() ?? "gpcsd";
      const own = name === "gpcsd" ? { model: model.read(), ...placement(recording, probe) } : { method: name };
      return { recording_id: recording.id, select: select.read(), ...own, outputs: outputsOf(recording, name) };
    },
  };
}

/** @param {Recording} recording @returns {Analysis} */
export function fit(recording) {
  const [select, model] = [selection(recording), modelChoice(recording)];
  return {
    about: "Estimates how far the CSD reaches in space and time, and how noisy the channels are.",
    fields: [...select.fields, ...model.fields],
    request: () => ({ recording_id: recording.id, select: select.read(), model: model.read() }),
  };
}

/** @param {Recording} recording @returns {Analysis} */
export function comparison(recording) {
  const select = selection(recording);
  const methods = ["gpcsd", "icsd", "kcsd"].map((method) => ({ method, ...flag(METHODS[method] ?? method, true) }));
  return {
    about: "Hides every fourth channel in turn, and scores how well each method predicts the hidden LFP.",
    fields: [...select.fields, ...elementsOf(...methods)],
    request() {
      const candidates = methods.filter(({ read }) => read()).map(({ method }) => ({ name: METHODS[method], method }));
      return { recording_id: recording.id, select: select.read(), candidates };
    },
  };
}

/** @param {Recording} recording @returns {Analysis} */
export function preparation(recording) {
  const amplitude = number("Reject trials above (µV)", undefined);
  const band = span("Band-pass (Hz)", undefined, "Such as 1, 200.");
  const notch = number("Remove mains hum at (Hz)", undefined);
  const rate = number("Downsample to (Hz)", undefined);
  return {
    about: "Makes a new recording with bad trials dropped, filtered or downsampled. This one stays as it is.",
    fields: elementsOf(amplitude, band, notch, rate),
    request: () => ({
      recording_id: recording.id,
      reject: amplitude.read() === undefined ? undefined : { amplitude_uv: amplitude.read() },
      notch: notch.read() === undefined ? undefined : { frequency_hz: notch.read() },
      band_hz: band.read(),
      sampling_rate_hz: rate.read(),
    }),
  };
}

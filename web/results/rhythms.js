/** The controls and words that go with spectrograms, coherences, modulations, cycles and detections. */

import { colourLimit, depthControls, fading, frequencyShown, shankControls, timeWindow } from "../controls.js";
import { box, counted, fill, h, rounded, roundedTime } from "../dom.js";
import { form, span } from "../fields.js";
import { run } from "../progress.js";
import { nameOf } from "../study.js";
import { labelOf } from "../wording.js";
import { listing } from "./tables.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */

/** @param {Job<Spectrogram>} job @param {LiveFigure} figure @param {Recording} [recording] */
export function spectrogramView({ result: { trials, chance_phase_locking } }, figure, recording) {
  const chance = `Over ${counted(trials, "trial")}, phases that are not locked have a locking of about ${rounded(chance_phase_locking)}.`;
  const how = "The upper row is the mean over the depths that the lower row shows. The tab Contrast tests a change.";
  return {
    above: [box("line", frequencyShown(figure), shankControls(figure, false))],
    below: [
      box("line", timeWindow(figure), depthControls(figure, recording), colourLimit(figure)),
      h("small", {}, trials > 1 ? `${how} ${chance}` : how),
    ],
  };
}

/** @param {Job<Coherence>} job @param {LiveFigure} figure */
export function coherenceView({ result: { bands_hz, alpha } }, figure) {
  const bands = bands_hz.map(([from = 0, to = 0]) =>
    h("option", { value: String((from + to) / 2) }, `${from}–${to} Hz`),
  );
  const onchange = () => figure.set({ frequency_hz: select.value });
  const select = h("select", { onchange }, h("option", { value: "" }, "The most coherent"), ...bands);
  select.value = figure.get("frequency_hz");
  const words = `Of uncoupled pairs, ${rounded(100 * alpha)}% pass their level. Activity that reaches two nodes at once raises coherence, but not its imaginary part or wPLI.`;
  return { above: [box("line", h("label", {}, "Band", select))], below: [h("small", {}, words)] };
}

/** @param {Site} site */
const placeOf = ({ position_um, layer }) => `${rounded(position_um.at(-1))} µm${layer ? ` (${layer})` : ""}`;

/** @param {Job<Modulation>} job @param {LiveFigure} figure @param {Recording} [recording] */
export function modulationView({ result: { strongest, surrogates, surrogate_kind } }, figure, recording) {
  const { phase, amplitude, modulation_index, chance_index, corrected_p_value, preferred_phase_rad } = strongest;
  const how = surrogate_kind === "shuffled_trials" ? "shuffles of the trials" : "shifts in time";
  const words = [
    `The strongest pair is the phase at ${placeOf(phase)} with the amplitude at ${placeOf(amplitude)}, which peaks at ${Math.round((180 * preferred_phase_rad) / Math.PI)}°.`,
    `Its index is ${rounded(modulation_index)}, against ${rounded(chance_index)} in ${surrogates} ${how} (corrected p = ${rounded(corrected_p_value)}).`,
  ];
  return {
    above: [h("p", {}, words.join(" "))],
    below: [box("line", shankControls(figure, false), depthControls(figure, recording), colourLimit(figure))],
  };
}

/** @param {Job} _ @param {LiveFigure} figure @param {Recording} [recording] */
export function cycleView(_, figure, recording) {
  const depths = depthControls(figure, recording);
  return { below: [box("line", fading(figure), shankControls(figure, false), depths, colourLimit(figure))] };
}

/** @param {Job<Detection>} job @param {LiveFigure} figure @param {Recording} [recording] */
export function detectionView({ id, request, result: { events, averaged } }, figure, recording) {
  const trial = span(labelOf("trial_ms"), request.window_ms ?? [-200, 200], "From before the event to after it.");
  /** @param {Recording} recording */
  const cutting = (recording) =>
    form("Cut into trials", [box("fields", trial.element)], async (status) => {
      const asked = {
        recording_id: recording.id,
        name: `${nameOf(recording)} (events)`,
        detection_id: id,
        trial_ms: trial.read(),
      };
      const { result } = /** @type {Job<{ recording_id: string }>} */ (
        await run("epoching", asked, status, figure.page.signal)
      );
      if (!figure.page.signal.aborted) location.hash = `#/recordings/${result.recording_id}`;
    });
  const rows = events.map(({ time_ms, start_ms, end_ms, peak_sd }) => [
    roundedTime(time_ms),
    rounded(end_ms - start_ms),
    rounded(peak_sd),
  ]);
  const controls = box("line");
  if (averaged)
    fill(
      controls,
      fading(figure),
      shankControls(figure, false),
      timeWindow(figure),
      depthControls(figure, recording),
      colourLimit(figure),
    );
  return {
    below: [
      controls,
      recording && events.length > 0 && cutting(recording),
      listing("Events", ["Time (ms)", "Duration (ms)", "Peak (SD)"], rows, "No event was found."),
    ],
  };
}

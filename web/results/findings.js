/** The words and tables that go with contrasts, landmarks and averages. */

import { describeRecording, getRecording } from "../api.js";
import { colourLimit, depthControls, fading, frequencyShown, shankControls, timeWindow } from "../controls.js";
import { attempt, box, button, fill, h, rounded, roundedTime, table } from "../dom.js";
import { nameOf } from "../study.js";
import { capital, inPageWords } from "../wording.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */

const LEVEL = 0.05;
const MAX_CLUSTERS = 20;

/** @param {Job<Contrast>} job */
export function clusterTable({ result: { clusters, caveat, permutations } }) {
  const rows = clusters
    .filter(({ p_value }) => p_value <= LEVEL)
    .map(({ sign, p_value, peak_um, peak_ms, extent_ms, extent_hz }) => [
      sign < 0 ? "lower" : "higher",
      rounded(p_value),
      `${peak_um.length > 1 ? `(${peak_um.map(rounded).join(", ")})` : rounded(peak_um[0])} µm at ${roundedTime(peak_ms)} ms`,
      `${extent_ms.map(roundedTime).join(" to ")} ms${extent_hz ? `, ${extent_hz.map(rounded).join(" to ")} Hz` : ""}`,
    ]);
  const least = clusters[0] ? ` The least p is ${rounded(clusters[0].p_value)}.` : "";
  return box(
    "stack",
    rows.length
      ? table(`Clusters with p ≤ ${LEVEL}`, ["The first is", "p", "Peak", "Times"], rows.slice(0, MAX_CLUSTERS))
      : h("p", {}, `No cluster has p ≤ ${LEVEL}.${least}`),
    h("small", {}, `From ${permutations} permutations. ${caveat}.`),
  );
}

/** @param {Job<Contrast>} job @param {LiveFigure} figure @param {Recording} [recording] */
export function contrastView(job, figure, recording) {
  const controls = box("line", timeWindow(figure), depthControls(figure, recording), colourLimit(figure));
  const isOfPower = job.result.unit === "dB";
  return {
    above: [box("line", shankControls(figure, !isOfPower), isOfPower && frequencyShown(figure))],
    below: [controls, clusterTable(job)],
  };
}

/** A sentence for each landmark. @param {Landmarks} result */
export function landmarkWords(result) {
  return /** @type {const} */ (["early_sink", "crossover", "surface"]).map((landmark) => {
    const [name, found] = [landmark.replace("_", " "), result[landmark]];
    if (!found) return `No ${name}: ${inPageWords(result.reasons[landmark] ?? "")}.`;
    const onset = found.onset_ms === undefined ? "" : `, from ${roundedTime(found.onset_ms)} ms`;
    return `${capital(name)} at ${rounded(found.depth_um)} µm (${found.depth_interval_um.map(rounded).join(" to ")})${onset}.`;
  });
}

/** @param {Job<Landmarks>} job @param {LiveFigure} figure @param {Recording} [recording] */
export function landmarksView({ result }, figure, recording) {
  const status = box("stack");
  /** @param {Recording} recording */
  const accept = async (recording) => {
    await describeRecording(recording, { layers: result.proposed_layers });
    fill(status, h("p", { role: "status" }, "The recording has these layers now. “Layers…” under its CSD moves them."));
  };
  const canAccept = recording && result.proposed_layers.length > 0;
  return {
    above: [
      h("ul", {}, ...landmarkWords(result).map((words) => h("li", {}, words))),
      h("small", {}, `${result.caveat}.`),
    ],
    below: [
      box(
        "line",
        timeWindow(figure),
        depthControls(figure, recording),
        canAccept && button("Accept the proposed layers", () => attempt(status, () => accept(recording))),
      ),
      status,
    ],
  };
}

/** @param {Job<Average>} job @param {LiveFigure} figure */
export async function averageView({ result: { sessions } }, figure) {
  const rows = sessions.map(async ({ recording_id, prediction_id, anchor_um, flip, trials }) => [
    h(
      "a",
      { href: `#/jobs/${prediction_id}` },
      await getRecording(recording_id).then(nameOf, () => "A deleted recording"),
    ),
    `${rounded(anchor_um)} µm${flip ? ", flipped" : ""}`,
    String(trials),
  ]);
  const controls = box("line", fading(figure), timeWindow(figure), depthControls(figure), colourLimit(figure));
  return { below: [controls, table("Sessions", ["Recording", "Anchor", "Trials"], await Promise.all(rows))] };
}

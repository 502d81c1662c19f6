/** Averages several recordings. What each lacks for that, a CSD or its landmarks, is made first. */

import { json, submit } from "../api.js";
import { box, fill, h } from "../dom.js";
import { choice, elementsOf, form } from "../fields.js";
import { runnerIn } from "../progress.js";
import { conditionsOf, nameOf, reuseOrRun } from "../study.js";
import { usualPrediction } from "./estimates.js";
import { findable } from "./findings.js";
import { asChoices } from "./signals.js";
import { csdsOf } from "./signals.js";

/** @typedef {{ landmark?: "early_sink" | "crossover" | "surface", layer?: string }} Anchor */

/** Those that every list has. @param {string[][]} lists */
const shared = ([first = [], ...rest]) => first.filter((name) => rest.every((list) => list.includes(name)));

/** @param {Recording} recording @param {Anchor} anchor @param {Runner} run */
async function sessionOf(recording, { landmark, layer }, run) {
  const { id: prediction_id } =
    (await csdsOf(recording))[0] ?? (await run("prediction", await usualPrediction(recording)));
  if (landmark) {
    const request = { prediction_id, find: findable(recording), depth_axis: recording.depth_axis ?? undefined };
    const { id, result } = /** @type {Job<Landmarks>} */ (await reuseOrRun(recording, "landmarks", request, run));
    if (!result[landmark]) throw new Error(`it has none: ${result.reasons[landmark]}`);
    return { landmarks_id: id, landmark };
  }
  const found = recording.layers?.find(({ name }) => name === layer);
  if (!found) return { prediction_id, anchor_um: 0 };
  // A layer is a stretch of the last coordinate and an anchor is a depth, which differ on an oblique track.
  /** @type {Figure} */
  const { rows } = await json(`v1/jobs/${prediction_id}/figure?format=json&traces=false&shank=0`);
  return { prediction_id, anchor_um: (found.from_um + found.to_um) / 2 / (rows[0]?.[0]?.y.slope ?? 1) };
}

/** @param {Recording[]} recordings whole @param {Page} page */
export function averageForm(recordings, { signal }) {
  const layers = shared(recordings.map(({ layers }) => layers?.map(({ name }) => name) ?? []));
  /** @type {[string, Anchor][]} */
  const anchors = [
    ["The early sink", { landmark: "early_sink" }],
    ["The spectrolaminar crossover", { landmark: "crossover" }],
    ["The surface", { landmark: "surface" }],
    ...layers.map((layer) => /** @type {[string, Anchor]} */ ([`The middle of ${layer}`, { layer }])),
    ["Nothing: their depths as they are", {}],
  ];
  const [anchor, names] = [choice("Align on", anchors), asChoices(shared(recordings.map(conditionsOf)))];
  const condition = choice("Condition", [["All trials", ""], ...names]);
  const against = choice("Test against", [["Nothing", ""], ...names], "Another condition, with sessions as the units.");
  const about = h(
    "p",
    {},
    "Shifts the latest CSD of each recording to its anchor, and averages their evoked responses.",
  );
  const fields = box("fields", ...elementsOf(anchor, ...(names.length > 1 ? [condition, against] : [])));
  return form(`Average ${recordings.length} recordings`, [about, fields], async (status) => {
    if (against.read() && !condition.read())
      throw new Error("a test needs two conditions; choose one under “Condition” too");
    const [run, sessions, faults] = [
      runnerIn(status, signal),
      /** @type {object[]} */ ([]),
      /** @type {string[]} */ ([]),
    ];
    for (const [nth, recording] of recordings.entries()) {
      if (signal.aborted) return;
      fill(status, `${nameOf(recording)} (${nth + 1} of ${recordings.length})`);
      await sessionOf(recording, anchor.read() ?? {}, run).then(
        (session) => sessions.push(session),
        (error) => faults.push(`"${nameOf(recording)}": ${error.message}`),
      );
    }
    if (faults.length)
      throw new Error(`${faults.join(". ")}. Untick ${faults.length > 1 ? "them" : "it"}, or align on something else`);
    const average = (/** @type {string | undefined} */ name) =>
      run("average", { sessions, conditions: name ? [name] : undefined });
    let job = await average(condition.read());
    if (against.read())
      job = await submit("contrast", {
        a: { average_id: job.id },
        b: { average_id: (await average(against.read())).id },
      });
    if (!signal.aborted) location.hash = `#/jobs/${job.id}`;
  });
}

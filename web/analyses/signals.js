/** Choosing what an analysis reads: a CSD of a recording, or its LFP. */

import { choice } from "../fields.js";
import { conditionsOf, describe, foremost, jobsOf, nameOf } from "../study.js";

/** @typedef {{ recording: Recording, prediction?: Job }} Signal */

/** @param {string[]} names @returns {[string, string][]} */
export const asChoices = (names) => names.map((name) => [name, name]);

/** Those that have single trials, with the one that a recording shows first. @param {Recording} recording */
export async function csdsOf(recording) {
  const jobs = (await jobsOf(recording.id, "prediction")).filter(({ arrays }) => "csd" in arrays);
  return [...new Set([foremost(jobs), ...jobs])].filter((job) => job !== undefined);
}

/** The CSDs of a recording, and then its LFP. @param {Recording} recording @returns {Promise<[string, Signal][]>} */
export async function signalsOf(recording) {
  const jobs = await csdsOf(recording);
  /** @type {[string, Signal][]} */
  const predicted = jobs.map((prediction) => [
    `CSD of ${nameOf(recording)} (${describe(prediction, jobs)})`,
    { recording, prediction },
  ]);
  return [...predicted, [`LFP of ${nameOf(recording)}`, { recording }]];
}

/** @param {[string, Signal][]} signals @param {Source} [source] */
export const signalLike = (signals, source) =>
  signals.find(([, { recording, prediction }]) =>
    prediction ? prediction.id === source?.prediction_id : recording.id === source?.recording_id,
  )?.[1];

/** @param {Signal} signal @param {Select} select */
export function sourceOf({ recording, prediction }, select) {
  return prediction
    ? { prediction_id: prediction.id }
    : { recording_id: recording.id, select: { exclude_flagged: true, ...select } };
}

/**
 * Of several recordings, each gives the CSD that it shows first.
 * @param {Subject} subject @param {Source | undefined} source that of the last run
 * @returns {Promise<{ element: Element, read(recording: Recording): Promise<Signal> }>}
 */
export async function signalChoice({ recording, isOneOfMany }, source, takesLfp = true) {
  /** @param {Recording} recording */
  const needed = (recording) => new Error(`${nameOf(recording)} has no CSD yet; estimate that first`);
  if (!isOneOfMany) {
    const signals = (await signalsOf(recording)).filter(([, { prediction }]) => takesLfp || prediction);
    const { element, read } = choice("Signal", signals, undefined, signalLike(signals, source));
    return { element, read: async () => read() ?? Promise.reject(needed(recording)) };
  }
  const wantsCsd = choice("Signal", [
    ["The latest CSD of each", true],
    ...(takesLfp ? [/** @type {[string, boolean]} */ (["The LFP", false])] : []),
  ]);
  return {
    element: wantsCsd.element,
    async read(recording) {
      const [prediction] = wantsCsd.read() ? await csdsOf(recording) : [];
      if (wantsCsd.read() && !prediction) throw needed(recording);
      return { recording, prediction };
    },
  };
}

/** One of some names as a list, with no field if there are none. @param {string} label @param {string} all @param {string[]} names @param {string[]} [last] */
function oneOf(label, all, names, last) {
  const one = choice(label, [[all, ""], ...asChoices(names)], undefined, last?.[0]);
  return { fields: names.length ? [one] : [], read: () => (one.read() ? [String(one.read())] : undefined) };
}

/** @param {Recording} recording @param {Source} [last] */
export const conditionChoice = (recording, last) =>
  oneOf("Condition", "All trials", conditionsOf(recording), last?.conditions);

/** The condition and the layer of a source. @param {Recording} recording @param {Source} [last] */
export function partChoice(recording, last) {
  const condition = conditionChoice(recording, last);
  const layer = oneOf("Layer", "All depths", recording.layers?.map(({ name }) => name) ?? [], last?.layers);
  return {
    fields: [...condition.fields, ...layer.fields],
    read: () => ({ conditions: condition.read(), layers: layer.read() }),
  };
}

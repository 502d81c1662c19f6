/** Choosing the nodes of one probe or two, for phase coupling and coherence. */

import { getJob, listRecordings } from "../api.js";
import { choice, flag, number } from "../fields.js";
import { nameOf } from "../study.js";
import { labelOf } from "../wording.js";
import { conditionChoice, signalLike, signalsOf, sourceOf } from "./signals.js";

/** @typedef {import("./signals.js").Signal} Signal */

/** The most other recordings that are offered as a second probe. */
const MAX_PARTNERS = 12;

/** @param {Signal} [signal] */
const wholePrediction = async (signal) =>
  signal?.prediction && /** @type {Job<Prediction>} */ (await getJob(signal.prediction.id));

/** Recordings that could have been made at the same time as this one. @param {Recording} recording */
export async function partnersOf(recording) {
  const { items } = await listRecordings({ limit: "1000" });
  const others = items.filter(({ id, trials }) => id !== recording.id && trials === recording.trials);
  const apart = (/** @type {Recording} */ other) =>
    Math.abs(Date.parse(other.created_at) - Date.parse(recording.created_at));
  return others.sort((a, b) => apart(a) - apart(b)).slice(0, MAX_PARTNERS);
}

/** Names that differ, since a group is known by its name. @param {Recording[]} recordings */
export function groupsOf(recordings) {
  const names = recordings.map((recording) => nameOf(recording).replace(/^(.{10}).{4,}(.{18})$/, "$1…$2"));
  return new Set(names).size === names.length ? names : names.map((name, nth) => `${name} (${nth + 1})`);
}

/** @param {Recording} recording */
export const partnerSignals = async (recording) =>
  (await Promise.all((await partnersOf(recording)).map(signalsOf))).flat();

/**
 * A signal without the evoked response of its conditions. A CSD that has one is predicted again, from the same fit.
 * @param {Signal} signal @param {string[] | undefined} conditions @param {Runner} run
 */
async function ongoingSource(signal, conditions, run) {
  const prediction = await wholePrediction(signal);
  if (!prediction || (prediction.request.select?.subtract_evoked && !conditions)) {
    return sourceOf(signal, { subtract_evoked: true });
  }
  const { request, result } = prediction;
  const select = { ...request.select, ...(conditions && { conditions }), subtract_evoked: true };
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

/**
 * The fields that say which signals, and those that say what of them.
 * @param {Subject} subject @param {number} usualNodes on a probe that has no layers
 */
export async function nodeChoice({ recording, last }, usualNodes) {
  const [own, others] = await Promise.all([signalsOf(recording), partnerSignals(recording)]);
  const [source, partner] = last?.sources ?? [];
  const first = choice("Signal", own, undefined, signalLike(own, source));
  const second = choice(
    "Second probe",
    [["None", undefined], ...others],
    "Recorded on the same trials.",
    signalLike(others, partner),
  );
  const hasLayers = recording.layers?.length || (await wholePrediction(own[0]?.[1]))?.result.layers.some(Boolean);
  const usual = hasLayers ? undefined : usualNodes;
  const nodes = number(
    "Nodes on each probe",
    source ? source.positions?.length : usual,
    "Evenly spread. Empty for one in each layer.",
  );
  const condition = conditionChoice(recording, source);
  const wasOngoing = (signalLike(own, source)?.prediction?.request ?? source)?.select?.subtract_evoked;
  const ongoing = flag(
    "Remove the evoked response",
    !last || Boolean(wasOngoing),
    "Otherwise the stimulus alone couples the nodes.",
  );
  const segment = number(
    labelOf("segment_ms"),
    last?.segment_ms,
    "They stand in for trials. Empty for the usual length.",
  );
  const hasTrials = recording.trials > 1;
  return {
    signals: [first, second],
    parts: [nodes, ...condition.fields, hasTrials ? ongoing : segment],
    /** @param {Runner} run */
    async read(run) {
      const [signals, wanted] = [[first.read(), second.read()].filter((signal) => signal !== undefined), nodes.read()];
      const [groups, conditions] = [groupsOf(signals.map((signal) => signal.recording)), condition.read()];
      const sources = /** @type {object[]} */ ([]);
      for (const [nth, signal] of signals.entries()) {
        sources.push({
          ...(hasTrials && ongoing.read() ? await ongoingSource(signal, conditions, run) : sourceOf(signal, {})),
          conditions,
          group: groups[nth],
          ...(wanted === undefined ? { one_per_layer: true } : { positions: spread(signal, wanted) }),
        });
      }
      return { sources, segment_ms: segment.read() };
    },
  };
}

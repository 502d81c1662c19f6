/** How recordings and jobs belong together, and what they are called. */

import { getJob, getRecording, listJobs } from "./api.js";
import { counted, rounded, roundedTime, when } from "./dom.js";
import { labelOf } from "./wording.js";

/** @type {Record<string, string>} */
export const METHODS = { gpcsd: "GPCSD", traditional: "Traditional", icsd: "iCSD", kcsd: "kCSD" };

/** The kinds of job that have a tab, in the tabs' order. @type {Record<string, string>} */
export const TABS = {
  prediction: "CSD",
  contrast: "Contrast",
  landmarks: "Landmarks",
  fit: "Fit",
  spectrum: "Spectra",
  spectrogram: "Spectrogram",
  coupling: "Coupling",
  coherence: "Coherence",
  modulation: "Modulation",
  cycle: "Cycle",
  detection: "Events",
  timing: "Timing",
  comparison: "Comparison",
  preparation: "Clean",
};

const OF_RECORDINGS_ONLY = ["prediction", "fit", "timing", "comparison", "preparation"];
/** Fields that every label says anyway, or that tell a reader nothing. */
const UNSAID = /(^|\.)(method|outputs|group|step_um|positions|\w+_ids?)$|^(band_hz|[ab]\.conditions)$/;
const MAX_DIFFERENCES = 4;

/** @param {Recording} recording */
export const nameOf = (recording) => recording.name || recording.id;

/** @param {Extent} recording @returns {[number, number]} */
export const spanMs = ({ start_ms, samples, sampling_rate_hz }) => [
  start_ms,
  start_ms + (1000 * samples) / sampling_rate_hz,
];

/** @param {Extent} recording */
export function sizeOf(recording) {
  const [from, to] = spanMs(recording).map(roundedTime);
  const { trials, channels, sampling_rate_hz } = recording;
  return `${counted(trials, "trial")} · ${counted(channels, "channel")} · ${from} to ${to} ms at ${rounded(sampling_rate_hz)} Hz`;
}

/** The time before the stimulus, if the trials have any. @param {Extent} recording */
export const baselineOf = ({ start_ms }) => (start_ms < 0 ? [Math.floor(10 * start_ms + 1e-6) / 10, 0] : undefined);

/** In the order of a prediction by condition. @param {Recording} recording */
export const conditionsOf = ({ conditions }) => [...new Set(conditions)].sort();

/** Each field of a request in words, by its path. @param {unknown} value @returns {[string, string][]} */
function settingsOf(value, path = "") {
  const isList = Array.isArray(value) && value.every((item) => typeof item !== "object" || item === null);
  if (value === null || value === undefined || UNSAID.test(path) || (isList && !value.length)) return [];
  if (typeof value === "object" && !isList) {
    return Object.entries(value).flatMap(([name, part]) => settingsOf(part, path ? `${path}.${name}` : name));
  }
  const [, name = "", unit = ""] =
    /^(.*?)(?: \((.*)\))?$/.exec(labelOf(path).replace(/^./, (first) => first.toLowerCase())) ?? [];
  if (typeof value === "boolean") return [[path, value ? name : `not: ${name}`]];
  const items = [value].flat().map((item) => (typeof item === "number" ? rounded(item) : String(item)));
  const shown = items.length > 6 ? `${items.length} of them` : items.join(unit && items.length === 2 ? " to " : ", ");
  return [[path, `${name} ${shown} ${unit}`.trim()]];
}

/** What a job is, and what sets it apart from the `others` of its kind. @param {Job} job @param {Job[]} others */
export function describe({ kind, request, status, created_at }, others = []) {
  const source = request.source ?? request.sources?.[0];
  const alike = others.filter((other) => other.request.method === request.method);
  const theirs = alike.map((other) => new Map(settingsOf(other.request)));
  const differences = settingsOf(request).filter(([path, words]) => theirs.some((own) => own.get(path) !== words));
  const parts = [
    kind === "prediction" && METHODS[request.method ?? "gpcsd"],
    kind === "spectrum" && request.method,
    kind !== "timing" && source && (source.prediction_id ? "CSD" : "LFP"),
    request.a?.spectrogram_id && "power",
    request.a?.conditions &&
      `${request.a.conditions.join(" + ")} − ${request.b?.conditions?.join(" + ") ?? "baseline"}`,
    request.band_hz && `${request.band_hz.join("–")} Hz`,
    request.sessions && counted(request.sessions.length, "session"),
    ...differences.slice(0, MAX_DIFFERENCES).map(([, words]) => words),
    differences.length > MAX_DIFFERENCES && "…",
    status !== "succeeded" && status,
    when(created_at),
  ];
  return parts.filter(Boolean).join(" · ");
}

/**
 * The jobs of a kind that read a recording or one of its predictions, newest first.
 * @param {string} recordingId @param {string} kind @returns {Promise<Job[]>}
 */
export async function jobsOf(recordingId, kind) {
  const predictions = OF_RECORDINGS_ONLY.includes(kind) ? [] : await jobsOf(recordingId, "prediction");
  const lists = await Promise.all(
    [recordingId, ...predictions.map(({ id }) => id)].map((input_id) => listJobs({ kind, input_id })),
  );
  const jobs = new Map(lists.flatMap(({ items }) => items.map((job) => [job.id, job])));
  return [...jobs.values()].sort((a, b) => b.created_at.localeCompare(a.created_at));
}

/** The job to show when none is named: the newest that worked, and GPCSD before its rivals. @param {Job[]} jobs */
export function foremost(jobs) {
  const sound = jobs.filter(({ status }) => status !== "failed" && status !== "cancelled");
  const own = sound.filter(({ kind, request }) => kind !== "prediction" || (request.method ?? "gpcsd") === "gpcsd");
  return own.find(({ request }) => !request.select?.subtract_evoked) ?? own[0] ?? sound[0] ?? jobs[0];
}

/** The recording that a job read or made, itself or through another job. @param {Job} job @returns {Promise<Recording>} */
export async function recordingOf({ provenance: { inputs }, request }) {
  const direct = request.recording_id ?? inputs.find(({ kind }) => kind === "recording")?.id;
  const earlier = inputs.find(({ kind }) => kind === "job");
  if (!direct && !earlier) throw new Error("the job read no recording");
  return direct ? getRecording(direct) : recordingOf(await getJob(earlier?.id ?? ""));
}

/**
 * Runs a job, unless one with the same request has been run on the same trials.
 * @param {Recording} recording @param {string} kind @param {object} request @param {Runner} run
 */
export async function reuseOrRun(recording, kind, request, run) {
  const isSame = (/** @type {Job} */ { status, request: asked, provenance }) =>
    status === "succeeded" &&
    JSON.stringify(asked) === JSON.stringify(request) &&
    provenance.inputs.every(({ id, trials }) => id !== recording.id || trials === recording.trials);
  const found = (await jobsOf(recording.id, kind)).find(isSame);
  return found ? getJob(found.id) : run(kind, request);
}

/** The line of a probe that has one shank, and else nothing. @param {Probe} probe */
export function trackOf({ positions_um }) {
  /** A probe no wider than this is one shank. */
  const SHANK_UM = 90;
  const less = (/** @type {number[]} */ a, /** @type {number[]} */ b) => a.map((at, axis) => at - (b[axis] ?? 0));
  const farthest = (/** @type {number[]} */ from) =>
    positions_um.reduce((a, b) => (Math.hypot(...less(b, from)) > Math.hypot(...less(a, from)) ? b : a));
  const start = farthest(positions_um[0] ?? []);
  const along = less(farthest(start), start);
  const lengthUm = Math.hypot(...along);
  const offsUm = positions_um.map((position) => {
    const step = less(position, start);
    const onUm = step.reduce((sum, part, axis) => sum + part * (along[axis] ?? 0), 0) / lengthUm;
    return Math.sqrt(Math.max(0, Math.hypot(...step) ** 2 - onUm ** 2));
  });
  const widthUm = Math.max(...offsUm);
  return lengthUm >= SHANK_UM && widthUm <= SHANK_UM ? { lengthUm, isWide: widthUm > 2 } : undefined;
}

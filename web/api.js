/** Calls to the service. Paths are relative to the page, so that it works under a proxy's prefix. */

import { queryOf } from "./address.js";

const TOKEN = "gpcsd-token";

export const token = {
  get: () => localStorage.getItem(TOKEN),
  /** @param {string} secret */
  set: (secret) => localStorage.setItem(TOKEN, secret),
  forget: () => localStorage.removeItem(TOKEN),
};

/** A refusal, with the service's own words. */
export class Problem extends Error {
  /** @param {string} code @param {string} detail @param {Question} [question] */
  constructor(code, detail, question) {
    super(detail);
    this.code = code;
    this.question = question;
  }

  /** A proxy's error page is not JSON. @param {number} status @param {string} body */
  static of(status, body) {
    try {
      const { code, detail, question } = JSON.parse(body);
      if (detail) return new Problem(code, detail, question);
    } catch {
      // The status is all that is known.
    }
    return new Problem(
      "unavailable",
      status
        ? `the server answered with status ${status}`
        : "the server does not answer; check that it is still running",
    );
  }
}

/** @returns {Record<string, string>} */
const credentials = () => (token.get() ? { authorization: `Bearer ${token.get()}` } : {});

/** @param {string} path @param {RequestInit} [init] */
export async function call(path, init = {}) {
  const reply = await fetch(path, { ...init, headers: credentials() }).catch((error) => {
    throw init.signal?.aborted ? error : Problem.of(0, "");
  });
  if (!reply.ok) throw Problem.of(reply.status, await reply.text());
  return reply;
}

/** @template T @param {string} path @param {RequestInit} [init] @returns {Promise<T>} */
export const json = async (path, init) => (await call(path, init)).json();

/** @template T @param {string} path @param {object} body @returns {Promise<T>} */
export const post = (path, body) => json(path, { method: "POST", body: JSON.stringify(body) });

/** @param {unknown} error @param {string} code */
export const isRefusal = (error, code) => error instanceof Problem && error.code === code;

/** Changes a recording on the server, and this copy of it. @param {Recording} recording @param {Partial<Recording>} changes */
export async function describeRecording(recording, changes) {
  await call(`v1/recordings/${recording.id}`, { method: "PATCH", body: JSON.stringify(changes) });
  Object.assign(recording, changes);
}

/** @param {string} id @returns {Promise<Job>} */
export const getJob = (id) => json(`v1/jobs/${encodeURIComponent(id)}`);

/** @param {string} id @returns {Promise<Recording>} */
export const getRecording = async (id) => named(await json(`v1/recordings/${encodeURIComponent(id)}`), []);

/**
 * A recording with no name of its own is called after the one that it was made from.
 * @param {Recording} recording @param {Recording[]} known
 */
async function named(recording, known) {
  if (recording.name || !recording.origin) return recording;
  const { recording_id } = recording.origin;
  const source =
    known.find(({ id, name }) => name && id === recording_id) ??
    (await getRecording(recording_id).catch(() => undefined));
  return { ...recording, name: source?.name ? `${source.name} (prepared)` : null };
}

/** @param {Recording} recording @returns {Promise<Probe>} */
export const getProbe = (recording) => json(`v1/probes/${recording.probe_id}`);

/**
 * In brief: a job has no result, and a long request is empty. `getJob` gives them.
 * @param {Record<string, string>} filter @returns {Promise<List<Job>>}
 */
export async function listJobs(filter) {
  /** @type {List<Job>} */
  const { items, next_cursor } = await json(`v1/jobs${queryOf({ ...filter, brief: "true" })}`);
  return { items: items.map((job) => ({ ...job, request: job.request ?? {} })), next_cursor };
}

/** @param {Record<string, string> | string[][]} [filter] @returns {Promise<List<Recording>>} */
export async function listRecordings(filter = {}) {
  const query = new URLSearchParams(filter);
  query.set("brief", "true");
  /** @type {List<Recording>} */
  const { items, next_cursor } = await json(`v1/recordings${queryOf(query)}`);
  return { items: await Promise.all(items.map((recording) => named(recording, items))), next_cursor };
}

/** @param {string} kind */
export const routeOf = (kind) => `v1/${{ spectrum: "spectra", landmarks: "landmarks" }[kind] ?? `${kind}s`}`;

/** @param {string} kind @param {object} request @returns {Promise<Job>} */
export const submit = (kind, request) => post(routeOf(kind), request);

/** @param {Job} job */
export const hasEnded = (job) => job.status !== "queued" && job.status !== "running";

/**
 * Reports each change of a job until it has ended. EventSource cannot send a token, so the stream is read here.
 * @param {Job} job @param {AbortSignal} signal @param {(job: Job) => void} report
 */
export async function follow(job, signal, report) {
  while (!hasEnded(job)) {
    const { body } = await call(`v1/jobs/${job.id}/events`, { signal });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    // A proxy may cut a long stream, and then it is opened again.
    for (let chunk; (chunk = await reader?.read().catch(() => undefined))?.value !== undefined;) {
      const lines = (rest + chunk?.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines.filter((line) => line.startsWith("data:"))) {
        report((job = JSON.parse(line.slice("data:".length))));
      }
    }
    if (!hasEnded(job)) await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  return job;
}

/**
 * Sends files to wait on the server, and gives their id. Only XMLHttpRequest tells how much has been sent.
 * @param {Map<string, File>} files by their paths @param {(fraction: number) => void} report
 * @returns {Promise<string>}
 */
export function upload(files, report) {
  const [request, body] = [new XMLHttpRequest(), new FormData()];
  files.forEach((file, path) => body.append("file", file, path));
  request.open("POST", "v1/uploads");
  Object.entries(credentials()).forEach(([name, value]) => request.setRequestHeader(name, value));
  request.upload.onprogress = ({ loaded, total }) => report(loaded / total);
  return new Promise((resolve, reject) => {
    request.onloadend = () => {
      if (request.status === 201) resolve(JSON.parse(request.responseText).id);
      else reject(Problem.of(request.status, request.responseText));
    };
    request.send(body);
  });
}

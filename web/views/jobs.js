/** All jobs, live; and one job by its id. */

import { queryOf, viewOf } from "../address.js";
import { getJob, getRecording, listJobs } from "../api.js";
import { attempt, box, capital, fill, h, table } from "../dom.js";
import { progressOf } from "../progress.js";
import { resultOf } from "../results/index.js";
import { TABS, describe } from "../study.js";
import { ofList } from "../takeaway.js";

const PAGE = "25";
const POLL_MS = 1000;

/** @param {Page} page */
export async function jobsView({ params, signal }) {
  const [cursor, list, trouble] = [params.get("cursor"), box("card"), box("stack")];
  /** @type {Map<string, (job: Job) => void>} */
  const updates = new Map();
  const page = () => listJobs({ limit: PAGE, ...(cursor && { cursor }) });
  const load = async () => {
    const { items, next_cursor } = await page();
    updates.clear();
    const rows = items.map((job) => {
      const { element, update } = progressOf(job);
      updates.set(job.id, update);
      const link = h("a", { href: `#/jobs/${job.id}` }, capital(job.kind));
      return [link, describe({ ...job, status: "succeeded" }) + (job.owner ? ` · ${job.owner}` : ""), element];
    });
    const older = next_cursor && h("a", { href: `#/jobs?cursor=${next_cursor}` }, "Older jobs");
    fill(
      list,
      rows.length ? table("", ["Job", "Details", "Status"], rows) : h("p", {}, "There are no jobs yet."),
      older,
      ofList("v1/jobs"),
    );
  };
  // A browser allows only six streams to a host, so the list polls. Rows change in place and keep the focus.
  const refresh = async () => {
    const { items } = await page();
    if (items.some(({ id }) => !updates.has(id))) return load();
    for (const job of items) updates.get(job.id)?.(job);
  };
  const poll = async () => {
    if (signal.aborted) return;
    await attempt(trouble, refresh);
    setTimeout(poll, POLL_MS);
  };
  await load();
  setTimeout(poll, POLL_MS);
  return [h("h1", {}, "Jobs"), trouble, list];
}

/** The recording that a job read, itself or through another job. @param {Job} job @returns {Promise<Recording>} */
async function recordingOf({ provenance: { inputs }, request }) {
  const direct = request.recording_id ?? inputs.find(({ kind }) => kind === "recording")?.id;
  return direct
    ? getRecording(direct)
    : recordingOf(await getJob(inputs.find(({ kind }) => kind === "job")?.id ?? "none"));
}

/** A job is shown among the tabs of its recording, or alone if it has none. @param {Page} page @param {string} id */
export async function jobView(page, id) {
  const job = await getJob(id);
  const recording = job.kind in TABS ? await recordingOf(job).catch(() => undefined) : undefined;
  if (!recording) return [h("h1", {}, capital(job.kind)), resultOf(job, page)];
  page.params.set("job", id);
  if (!page.signal.aborted) location.replace(viewOf(recording.id, job.kind) + queryOf(page.params));
  return [];
}

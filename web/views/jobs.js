/** All jobs, live; and one job by its id. */

import { queryOf, viewOf } from "../address.js";
import { getJob, listJobs } from "../api.js";
import { attempt, box, fill, h, table } from "../dom.js";
import { progressOf } from "../progress.js";
import { resultOf } from "../results/index.js";
import { TABS, describe, nameOf, recordingOf } from "../study.js";
import { ofList } from "../takeaway.js";
import { capital } from "../wording.js";

const PAGE = "50";
const POLL_MS = 1000;

/** @param {Job} job */
const isOfSessions = ({ kind, request }) => kind === "average" || Boolean(request.a?.average_id);

/** @param {Page} page */
export async function jobsView({ params, signal }) {
  const [list, trouble] = [box("card"), box("stack")];
  const filter = Object.fromEntries([...params].filter(([name]) => ["cursor", "kind", "batch_id"].includes(name)));
  /** @type {Map<string, (job: Job) => void>} */
  const updates = new Map();
  /** Jobs that read the same are of one recording. @type {Map<string, Promise<Recording | undefined>>} */
  const owners = new Map();
  /** @param {Job} job */
  const ownerOf = async (job) => {
    if (isOfSessions(job)) return "Several";
    const inputs = job.provenance.inputs.map(({ id }) => id).join();
    if (!owners.has(inputs))
      owners.set(
        inputs,
        recordingOf(job).catch(() => undefined),
      );
    const recording = await owners.get(inputs);
    return recording ? h("a", { href: `#/recordings/${recording.id}` }, nameOf(recording)) : (job.request.name ?? "–");
  };
  const page = () => listJobs({ limit: PAGE, ...filter });
  const load = async () => {
    const { items, next_cursor } = await page();
    const names = await Promise.all(items.map(ownerOf));
    updates.clear();
    const rows = items.map((job, nth) => {
      const { element, update } = progressOf(job);
      updates.set(job.id, update);
      const link = h("a", { href: `#/jobs/${job.id}` }, capital(job.kind));
      const alike = items.filter(
        ({ kind, request }) => kind === job.kind && request.recording_id === job.request.recording_id,
      );
      return [
        link,
        names[nth],
        describe({ ...job, status: "succeeded" }, alike) + (job.owner ? ` · ${job.owner}` : ""),
        element,
      ];
    });
    const older = next_cursor && h("a", { href: `#/jobs${queryOf({ ...filter, cursor: next_cursor })}` }, "Older jobs");
    fill(
      list,
      rows.length ? table("", ["Job", "Recording", "Details", "Status"], rows) : h("p", {}, "There are no jobs yet."),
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
  return [h("h1", {}, filter["batch_id"] ? "Jobs of one batch" : "Jobs"), trouble, list];
}

/** A job is shown among the tabs of its recording, or alone if it has none. @param {Page} page @param {string} id */
export async function jobView(page, id) {
  const job = await getJob(id);
  const recording = job.kind in TABS && !isOfSessions(job) ? await recordingOf(job).catch(() => undefined) : undefined;
  if (!recording) return [h("h1", {}, capital(job.kind)), resultOf(job, page)];
  page.params.set("job", id);
  if (!page.signal.aborted) location.replace(viewOf(recording.id, job.kind) + queryOf(page.params));
  return [];
}

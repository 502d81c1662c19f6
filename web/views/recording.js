/** A recording, with a tab for what was read and one for each analysis. */

import { amend, viewOf } from "../address.js";
import { analysisForm } from "../analyses/index.js";
import { call, getJob, getRecording } from "../api.js";
import { depthControls, timeWindow, trialStepper } from "../controls.js";
import { attempt, box, button, capital, h, warningNotes } from "../dom.js";
import { LiveFigure } from "../figure.js";
import { resultOf } from "../results/index.js";
import { TABS, describe, foremost, jobsOf, nameOf, sizeOf } from "../study.js";
import { ofRecording } from "../takeaway.js";
import { lastUpload } from "./upload.js";

/** @param {Page} page @param {string} id @param {string} kind */
export async function recordingView(page, id, kind = "") {
  if (kind && !Object.hasOwn(TABS, kind)) throw new Error(`a recording has no view called ${kind}`);
  const recording = await getRecording(id);
  const tabs = Object.entries({ "": "Recording", ...TABS }).map(([tab, text]) =>
    h("a", { href: viewOf(id, tab), ariaCurrent: tab === kind ? "page" : null }, text),
  );
  const heading = box(
    "line title",
    h("h1", {}, nameOf(recording)),
    h("span", { className: "quiet" }, sizeOf(recording)),
  );
  const body = await (kind ? analysis(recording, kind, page) : overview(recording, page));
  return [heading, h("nav", { className: "tabs", ariaLabel: "Views" }, ...tabs), ...body];
}

/** @param {Recording} recording @param {Page} page */
async function overview(recording, page) {
  const { id, trials, report, origin, flagged_channels, warnings } = recording;
  const form = await analysisForm(recording, "prediction", page, true);
  const [figure, status] = [new LiveFigure(`v1/recordings/${id}`, page), box("stack")];
  const facts = [
    report && `Read as ${report.format}: ${report.taken.join("; ")}.`,
    report?.left_out.length && `Left out: ${report.left_out.join("; ")}.`,
    flagged_channels.length
      ? `Flagged channels, which analyses started here leave out: ${flagged_channels.join(", ")}.`
      : "No channel was flagged.",
  ];
  const remove = () =>
    confirm(`Delete ${nameOf(recording)}? Results made from it stay.`) &&
    attempt(status, async () => {
      await call(`v1/recordings/${id}`, { method: "DELETE" });
      location.hash = "#/";
    });
  const stepper = trialStepper(figure, trials, (trial) => figure.set({ trial }));
  return [
    box("card", form),
    ...warningNotes(warnings),
    box(
      "card",
      h(
        "ul",
        {},
        ...facts.map((fact) => (fact ? h("li", {}, fact) : null)),
        origin &&
          h(
            "li",
            {},
            `${capital(origin.operation)}, from `,
            h("a", { href: `#/recordings/${origin.recording_id}` }, "another recording"),
            ".",
          ),
        lastUpload.recordingId === id &&
          h(
            "li",
            {},
            "Wrong unit, axes or start? ",
            h("a", { href: "#/?again=true" }, "Read the file differently"),
            ".",
          ),
      ),
      figure.element,
      box("line", stepper, timeWindow(figure), depthControls(figure)),
    ),
    ofRecording(recording, figure, lastUpload.recordingId === id ? lastUpload : undefined),
    box("line", button("Delete this recording", remove), status),
  ];
}

/** @param {Recording} recording @param {string} kind @param {Page} page */
async function analysis(recording, kind, page) {
  const [jobs, form] = await Promise.all([jobsOf(recording.id, kind), analysisForm(recording, kind, page)]);
  if (kind === "preparation" && recording.origin) {
    const siblings = /** @type {Job<{ recording_ids: string[] } | null>[]} */ (
      await Promise.all((await jobsOf(recording.origin.recording_id, kind)).map(({ id }) => getJob(id)))
    );
    jobs.push(...siblings.filter(({ result }) => result?.recording_ids.includes(recording.id)));
  }
  const shown = page.params.get("job") || foremost(jobs)?.id;
  if (!shown) return [box("card", form)];
  const job = await getJob(shown);
  amend(page, { job: job.id });
  const option = (/** @type {Job} */ run) => h("option", { value: run.id, selected: run.id === job.id }, describe(run));
  const onchange = () => (location.hash = viewOf(recording.id, kind, runs.value));
  const runs = h(
    "select",
    { id: "runs", onchange },
    ...(jobs.some(({ id }) => id === shown) ? jobs : [job, ...jobs]).map(option),
  );
  const settings = h("div", { className: "card", hidden: true }, form);
  const again = button("New run…", () => {
    settings.hidden = !settings.hidden;
    again.ariaExpanded = String(!settings.hidden);
  });
  again.ariaExpanded = "false";
  const onEnd = (/** @type {Job} */ ended) => runs.selectedOptions[0]?.replaceChildren(describe(ended));
  return [box("line", h("label", {}, "Run", runs), again), settings, resultOf(job, page, { recording, onEnd })];
}

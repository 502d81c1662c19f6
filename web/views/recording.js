/** A recording, with a tab for what was read and one for each analysis. */

import { amend, viewOf } from "../address.js";
import { analysisForm } from "../analyses/index.js";
import { trialsForm } from "../analyses/trials.js";
import { call, getJob, getRecording } from "../api.js";
import { depthControls, timeWindow, trialStepper } from "../controls.js";
import { attempt, box, button, folded, h } from "../dom.js";
import { LiveFigure } from "../figure.js";
import { readAgain, readings } from "../files/sessions.js";
import { appliersFor } from "../remedies.js";
import { resultOf } from "../results/index.js";
import { TABS, conditionsOf, describe, foremost, jobsOf, nameOf, sizeOf, spanMs } from "../study.js";
import { ofRecording } from "../takeaway.js";
import { warningNotes } from "../warnings.js";
import { capital, inPageWords } from "../wording.js";
import { descriptionForm, renamer } from "./describing.js";

/** One trial that is longer than this is more likely to want cutting than to be an average. */
const CONTINUOUS_MS = 2000;
const MAX_LISTED = 12;

/** Such as `8, 357 to 383`. @param {number[]} channels ascending */
function inRuns(channels) {
  const has = new Set(channels);
  const lasts = channels.filter((channel) => !has.has(channel + 1));
  const firsts = channels.filter((channel) => !has.has(channel - 1));
  return firsts.map((first, nth) => (first === lasts[nth] ? first : `${first} to ${lasts[nth]}`)).join(", ");
}

/** @param {Page} page @param {string} id @param {string} kind */
export async function recordingView(page, id, kind = "") {
  if (kind && !Object.hasOwn(TABS, kind)) throw new Error(`a recording has no view called ${kind}`);
  const recording = await getRecording(id);
  const tabs = Object.entries({ "": "Recording", ...TABS })
    .filter(([tab]) => tab !== "detection" || recording.trials === 1)
    .map(([tab, text]) => h("a", { href: viewOf(id, tab), ariaCurrent: tab === kind ? "page" : null }, text));
  const heading = box("line title", renamer(recording, h("h1")), h("span", { className: "quiet" }, sizeOf(recording)));
  const body = await (kind ? analysis(recording, kind, page) : overview(recording, page));
  return [heading, h("nav", { className: "tabs", ariaLabel: "Views" }, ...tabs), ...body];
}

/** @param {Recording} recording @param {Page} page */
async function overview(recording, page) {
  const { id, trials, report, origin, flagged_channels, warnings } = recording;
  const last = foremost(await jobsOf(id, "prediction"))?.request;
  const form = await analysisForm({ recording, last }, "prediction", page, true);
  const [[from, to], names] = [spanMs(recording), conditionsOf(recording)];
  const cutting = trials === 1 && folded("Cut into trials around events", trialsForm(recording, page));
  if (cutting) cutting.open = to - from > CONTINUOUS_MS;
  const sizes = names
    .slice(0, MAX_LISTED)
    .map((name) => `${name} (${recording.conditions?.filter((own) => own === name).length})`);
  const [figure, status] = [new LiveFigure(`v1/recordings/${id}`, page), box("stack")];
  const facts = [
    names.length > 0 && `Conditions: ${sizes.join(", ")}${names.length > MAX_LISTED ? " and more" : ""}.`,
    report && `Read as ${report.format}: ${report.taken.join("; ")}.`,
    report?.left_out.length && `Left out: ${report.left_out.join("; ")}.`,
    flagged_channels.length
      ? `Flagged channels, which analyses started here leave out: ${inRuns(flagged_channels)}.`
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
    cutting && box("card", cutting),
    box("card", form),
    ...warningNotes(warnings, appliersFor(page, recording)),
    box(
      "card",
      h(
        "ul",
        {},
        ...facts.map((fact) => (fact ? h("li", {}, inPageWords(fact)) : null)),
        origin &&
          h(
            "li",
            {},
            `${capital(origin.operation)}, from `,
            h("a", { href: `#/recordings/${origin.recording_id}` }, "another recording"),
            ".",
          ),
        report &&
          h(
            "li",
            {},
            "Wrong unit, axes or start? ",
            button("Read the files differently", () => readAgain(recording)),
          ),
      ),
      figure.element,
      box("line", stepper, timeWindow(figure), depthControls(figure, recording)),
    ),
    box("card", folded("Tags and notes", descriptionForm(recording))),
    ofRecording(recording, figure, readings.get(id)),
    box("line", button("Delete this recording", remove), status),
  ];
}

/** @param {Recording} recording @param {string} kind @param {Page} page */
async function analysis(recording, kind, page) {
  const jobs = await jobsOf(recording.id, kind);
  if (kind === "preparation" && recording.origin) {
    const siblings = /** @type {Job<{ recording_ids: string[] } | null>[]} */ (
      await Promise.all((await jobsOf(recording.origin.recording_id, kind)).map(({ id }) => getJob(id)))
    );
    jobs.push(...siblings.filter(({ result }) => result?.recording_ids.includes(recording.id)));
  }
  const shown = page.params.get("job") || foremost(jobs)?.id;
  const job = shown ? await getJob(shown) : undefined;
  const form = await analysisForm({ recording, last: job?.request }, kind, page);
  if (!job) return [box("card", form)];
  amend(page, { job: job.id });
  const option = (/** @type {Job} */ run) =>
    h("option", { value: run.id, selected: run.id === job.id }, describe(run, jobs));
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
  const onEnd = (/** @type {Job} */ ended) => runs.selectedOptions[0]?.replaceChildren(describe(ended, jobs));
  return [box("line", h("label", {}, "Run", runs), again), settings, resultOf(job, page, { recording, onEnd })];
}

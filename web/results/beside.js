/** What can stand beside a CSD: the rival methods, and the contrast of two conditions. Each is made if need be. */

import { outputsOf, settingsOf } from "../analyses/estimates.js";
import { getJob, getProbe, isRefusal } from "../api.js";
import { toggle } from "../controls.js";
import { attempt, box, fill, h } from "../dom.js";
import { runnerIn } from "../progress.js";
import { METHODS, jobsOf, reuseOrRun } from "../study.js";
import { warningNotes } from "../warnings.js";
import { clusterTable } from "./findings.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */

/** The same data by another method, at the same radius. @param {Job<Prediction>} job @param {Recording} recording @param {string} method */
async function rivalOf({ request, result }, recording, method) {
  const exclude_channels = [...Array(recording.channels).keys()].filter(
    (channel) => !result.channels.includes(channel),
  );
  const radiusUm = [request.model?.radius_um, request.settings?.radius_um].find((value) => typeof value === "number");
  return {
    recording_id: recording.id,
    method,
    settings: settingsOf(method, await getProbe(recording), radiusUm),
    select: { ...(result.select ?? request.select), exclude_channels },
    outputs: outputsOf(recording, method),
  };
}

/**
 * @param {Job<Prediction>} job @param {Recording} recording @param {LiveFigure} figure @param {Element} status
 * @param {(beside: string) => void} show
 */
export async function rivalToggles(job, recording, figure, status, show) {
  const made = await jobsOf(recording.id, "prediction");
  const shown = () => figure.get("beside").split(",").filter(Boolean);
  const toggles = ["traditional", "icsd", "kcsd"]
    .filter((method) => method !== job.result.method)
    .map((method) => {
      const isOwn = (/** @type {string} */ id) =>
        made.some((other) => other.id === id && other.request.method === method);
      const { input, element } = toggle(METHODS[method] ?? method, async (checked) => {
        if (!checked)
          return show(
            shown()
              .filter((id) => !isOwn(id))
              .join(","),
          );
        await attempt(status, async () => {
          const request = await rivalOf(job, recording, method);
          const rival = await reuseOrRun(recording, "prediction", request, runnerIn(status, figure.page.signal));
          made.push(rival);
          if (input.checked) show([...new Set([...shown(), rival.id])].join(","));
        });
        input.checked = shown().some(isOwn);
      });
      input.checked = shown().some(isOwn);
      return element;
    });
  return h("fieldset", { className: "line", ariaLabel: "Rival methods" }, "Side by side", ...toggles);
}

/**
 * Two conditions are set against each other unasked, if nothing else has been.
 * @param {Job<Prediction>} job @param {Recording} recording @param {LiveFigure} figure @param {Element} status
 * @param {(contrast: string) => void} show
 */
export async function contrastToggle(job, recording, figure, status, show) {
  const names = job.result.conditions?.filter(({ trials }) => trials.length > 1).map(({ name }) => name) ?? [];
  if (names.length < 2 || !("csd" in job.arrays)) return undefined;
  const [report, isFresh] = [box("stack"), [...figure.page.params.keys()].every((name) => name === "job")];
  /** @param {Job} contrast */
  const tell = (contrast) =>
    fill(report, ...warningNotes(contrast.warnings), clusterTable(/** @type {Job<Contrast>} */ (contrast)));
  const shown = figure.get("contrast") ? await getJob(figure.get("contrast")).catch(() => undefined) : undefined;
  if (shown?.status === "succeeded") tell(shown);
  const test = async () => {
    if (!input.checked) return show("");
    const [a, b] = sides.map(({ value }) => ({ prediction_id: job.id, conditions: [value] }));
    if (sides[0]?.value === sides[1]?.value) throw new Error("both sides are the same condition; choose two");
    const contrast = await reuseOrRun(recording, "contrast", { a, b }, runnerIn(status, figure.page.signal));
    tell(contrast);
    if (input.checked) show(contrast.id);
  };
  const retest = async (work = test) => {
    await attempt(status, work);
    input.checked = Boolean(figure.get("contrast"));
  };
  const { input, element } = toggle("Contrast", () => retest());
  const sides = [shown?.request.a, shown?.request.b].map((side, nth) => {
    const chosen = side?.conditions?.[0] ?? names[nth];
    const options = names.map((name) => h("option", { value: name, selected: name === chosen }, name));
    return h(
      "select",
      { ariaLabel: nth ? "Against" : "Condition", onchange: () => ((input.checked = true), retest()) },
      ...options,
    );
  });
  input.checked = Boolean(shown) || (isFresh && job.result.conditions?.length === 2);
  // Someone who may only read has not asked for it, and is not told that it was refused.
  if (input.checked && !shown)
    void retest(() => test().catch((error) => (isRefusal(error, "forbidden") ? undefined : Promise.reject(error))));
  figure.watch(() => (report.hidden = !figure.get("contrast")));
  return { element: h("fieldset", { className: "line" }, element, sides[0], "−", sides[1]), report };
}

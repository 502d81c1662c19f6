/** The controls of the classic figure. */

import { colourLimit, depthControls, segments, shankControls, timeWindow, toggle, trialStepper } from "../controls.js";
import { box, findingNotes, h, rounded } from "../dom.js";
import { capital, labelOf } from "../wording.js";
import { contrastToggle, rivalToggles } from "./beside.js";
import { layerEditor } from "./layers.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */

/** The arrays that can be shown, by what their buttons say. One trial has no evoked response. @param {Job<Prediction>} job */
function arraysOf({ arrays, result }) {
  const parts = Object.keys(arrays)
    .filter((name) => name.startsWith("csd."))
    .sort()
    .reverse();
  const evoked = result.trials.length > 1 ? "Evoked" : "Total";
  /** @type {[string, string][]} */
  const named = parts.map((name) => [capital(name.slice("csd.".length)), name]);
  named.unshift(["Conditions", "condition_csd"], [evoked, "evoked_csd"], ["Total", "csd"]);
  named.push(["Uncertainty", "csd_sd"], ["Evoked error", "evoked_csd_se"], ["Fitted LFP", "lfp"]);
  return new Map(named.filter(([, name]) => name in arrays));
}

/** @param {Job<Prediction>} job @param {LiveFigure} figure @param {Recording} [recording] */
export async function csdView(job, figure, recording) {
  const [arrays, status, trials] = [arraysOf(job), box("stack"), job.result.trials.length];
  const offered = [...arrays.values()];
  const usual = () => {
    const wanted = figure.get("trial") ? ["csd"] : [figure.get("beside") ? "" : "condition_csd", "evoked_csd", "csd"];
    return wanted.find((name) => offered.includes(name)) ?? "csd";
  };
  const array = () => figure.get("array") || usual();
  const hasTrials = (name = array()) => job.arrays[name]?.axes[0] === "trial";
  const isMean = (name = array()) => name === "evoked_csd" || name === "condition_csd";
  const hasRivals = (name = array()) => name === "csd" || name.startsWith("evoked_csd");
  /** @param {string} name @param {string} trial */
  const canFade = (name, trial) => {
    const errors =
      name === "condition_csd"
        ? ["condition_csd_low", "condition_csd_se"]
        : [
            ...(trial || trials === 1 ? ["csd_low", "csd_sd"] : ["evoked_csd_se"]),
            ...(!trial || trials === 1 ? ["evoked_csd_low"] : []),
          ];
    return (name === "csd" || isMean(name)) && errors.some((error) => error in job.arrays);
  };
  const fade = toggle("Fade within error", (checked) => figure.set({ fade: checked ? "true" : "" }));
  fade.input.checked = figure.get("fade") === "true";
  /** What cannot go with the array is set aside, and comes back with an array that it suits. */
  const aside = { trial: "0", beside: figure.get("beside"), contrast: figure.get("contrast") };
  /** @param {string} name @param {string} trial @param {Answers} held */
  const show = (name, trial, held = { limit: "" }) => {
    aside.trial = trial || aside.trial;
    const [beside, contrast] = [hasRivals(name) ? aside.beside : "", name === "condition_csd" ? aside.contrast : ""];
    const faded = fade.input.checked && canFade(name, trial) ? "true" : "";
    figure.set({ array: name, trial, beside, contrast, fade: faded, zoom: "", ...held });
  };

  const picker = segments("Show", [...arrays.keys()], "", (text) => {
    const name = arrays.get(text) ?? usual();
    show(name, hasTrials(name) && trials > 1 ? figure.get("trial") || aside.trial : "");
  });
  const hasTraces = () => figure.figure?.rows[0]?.[0]?.marks.some(({ type }) => type === "stack") ?? false;
  const stepper = trialStepper(figure, trials, (trial) => {
    const name = hasTrials() ? array() : "csd";
    // Trials can be compared only on one colour scale, so stepping holds it, and the traces. Rivals keep their own scales.
    const isSettled = figure.get("trial") && trial && figure.element.ariaBusy !== "true";
    const limit = isSettled && !figure.get("beside") ? String(figure.figure?.rows[0]?.[0]?.scale?.range[1] ?? "") : "";
    const traces = figure.get("traces") || (isSettled ? String(hasTraces()) : "");
    show(name, trial, { limit: (name === array() && figure.get("limit")) || limit, traces });
  });
  const traces = toggle("LFP traces", (checked) => figure.set({ traces: String(checked) }));
  /** @param {string} beside */
  const showRivals = (beside) => {
    aside.beside = beside;
    show(hasRivals() ? array() : "evoked_csd", figure.get("trial"), {});
  };
  /** @param {string} contrast */
  const showContrast = (contrast) => {
    aside.contrast = contrast;
    show("condition_csd", "", array() === "condition_csd" ? {} : undefined);
  };
  const rivals = recording && (await rivalToggles(job, recording, figure, status, showRivals));
  const contrast = recording && (await contrastToggle(job, recording, figure, status, showContrast));
  const layers = recording && layerEditor(job, recording, figure);
  figure.watch(() => {
    picker.querySelectorAll("input").forEach((input, nth) => (input.checked = offered[nth] === array()));
    stepper.disabled = !hasTrials() && !(isMean() && hasTrials("csd"));
    fade.input.disabled = !canFade(array(), figure.get("trial"));
    traces.input.checked = figure.get("traces") ? figure.get("traces") === "true" : hasTraces();
    traces.element.hidden = figure.figure?.view === "plane";
    if (rivals) rivals.disabled = !hasRivals() && !(isMean() && "evoked_csd" in job.arrays);
  });

  const { fit_id, settings, resolution_um, findings } = job.result;
  const used = Object.entries(settings ?? {}).map(
    ([name, value]) => `${labelOf(name)}: ${typeof value === "number" ? rounded(value) : value}`,
  );
  return {
    above: [
      box("line", picker, stepper, fade.element, traces.element, shankControls(figure), contrast?.element, rivals),
      status,
    ],
    below: [
      box(
        "line",
        timeWindow(figure),
        depthControls(figure, recording),
        colourLimit(figure),
        layers?.opener,
        fit_id && h("a", { href: `#/jobs/${fit_id}` }, "The fit behind it"),
      ),
      layers?.element,
      contrast?.report,
      used.length > 0 && h("p", { className: "quiet" }, used.join(" · ")),
      Boolean(fit_id && resolution_um) &&
        h("p", { className: "quiet" }, `The CSD is averaged in depth over a Gaussian of sd ${resolution_um} µm.`),
      ...findingNotes(findings),
    ],
  };
}

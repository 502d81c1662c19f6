/** The controls of the classic figure. */

import { outputsOf } from "../analyses/estimates.js";
import { colourLimit, depthControls, segments, timeWindow, toggle, trialStepper } from "../controls.js";
import { attempt, box, capital, findingNotes, h, rounded } from "../dom.js";
import { run } from "../progress.js";
import { METHODS, jobsOf } from "../study.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */

/** The arrays that can be shown, by what their buttons say. @param {Job} job */
function arraysOf({ arrays }) {
  const parts = Object.keys(arrays)
    .filter((name) => name.startsWith("csd."))
    .sort()
    .reverse();
  /** @type {[string, string][]} */
  const named = parts.map((name) => [capital(name.slice("csd.".length)), name]);
  named.unshift(["Evoked", "evoked_csd"], ["Total", "csd"]);
  named.push(["Uncertainty", "csd_sd"], ["Evoked error", "evoked_csd_se"], ["Fitted LFP", "lfp"]);
  return new Map(named.filter(([, name]) => name in arrays));
}

/**
 * A prediction by a rival method of the same data, which is made if there is none.
 * @param {Job<Prediction>} job @param {Recording} recording @param {string} method @param {Job[]} made
 */
function rivalOf(job, recording, method, made) {
  const { request, result } = job;
  const exclude_channels = [...Array(recording.channels).keys()].filter(
    (channel) => !result.channels.includes(channel),
  );
  const wanted = {
    recording_id: recording.id,
    method,
    select: { ...request.select, exclude_channels },
    outputs: outputsOf(recording, method),
  };
  const trialsSeen = (/** @type {Job} */ { provenance }) =>
    provenance.inputs.find(({ id }) => id === recording.id)?.trials;
  const isSame = (/** @type {Job} */ other) =>
    other.status === "succeeded" &&
    JSON.stringify(other.request) === JSON.stringify(wanted) &&
    trialsSeen(other) === trialsSeen(job);
  return { wanted, found: made.find(isSame) };
}

/** @param {Job<Prediction>} job @param {Recording} recording @param {LiveFigure} figure @param {Element} status */
async function rivalToggles(job, recording, figure, status) {
  const made = await jobsOf(recording.id, "prediction");
  const shown = () => figure.get("beside").split(",").filter(Boolean);
  const toggles = ["traditional", "icsd", "kcsd"]
    .filter((method) => method !== job.result.method)
    .map((method) => {
      const isOwn = (/** @type {string} */ id) =>
        made.some((other) => other.id === id && other.request.method === method);
      const { input, element } = toggle(METHODS[method] ?? method, async (checked) => {
        if (!checked)
          return figure.set({
            beside: shown()
              .filter((id) => !isOwn(id))
              .join(","),
          });
        await attempt(status, async () => {
          const { wanted, found } = rivalOf(job, recording, method, made);
          const rival = found ?? (await run("prediction", wanted, status, figure.page.signal));
          made.push(rival);
          if (input.checked) figure.set({ beside: [...new Set([...shown(), rival.id])].join(",") });
        });
        input.checked = shown().some(isOwn);
      });
      input.checked = shown().some(isOwn);
      return element;
    });
  return h("fieldset", { className: "line", ariaLabel: "Rival methods" }, "Side by side", ...toggles);
}

/** @param {Job<Prediction>} job @param {LiveFigure} figure @param {Recording} [recording] */
export async function csdView(job, figure, recording) {
  const [arrays, status, trials] = [arraysOf(job), box("stack"), job.result.trials.length];
  const usual = figure.get("trial") || !("evoked_csd" in job.arrays) ? "csd" : "evoked_csd";
  const array = () => figure.get("array") || usual;
  const hasTrials = (name = array()) => job.arrays[name]?.axes[0] === "trial";
  const hasRivals = (name = array()) => name === "csd" || name.startsWith("evoked_csd");
  /** @param {string} name @param {string} trial */
  const canFade = (name, trial) => {
    const errors = [
      ...(trial || trials === 1 ? ["csd_low", "csd_sd"] : ["evoked_csd_se"]),
      ...(!trial || trials === 1 ? ["evoked_csd_low"] : []),
    ];
    return ["csd", "evoked_csd"].includes(name) && errors.some((error) => error in job.arrays);
  };
  const fade = toggle("Fade within error", (checked) => figure.set({ fade: checked ? "true" : "" }));
  fade.input.checked = figure.get("fade") === "true";
  /** What cannot go with the array is set aside, and comes back with an array that it suits. */
  const aside = { trial: "0", beside: "" };
  /** @param {string} name @param {string} trial @param {string} limit */
  const show = (name, trial, limit) => {
    if (hasRivals()) aside.beside = figure.get("beside");
    aside.trial = trial || aside.trial;
    const faded = fade.input.checked && canFade(name, trial);
    figure.set({ array: name, trial, limit, beside: hasRivals(name) ? aside.beside : "", fade: faded ? "true" : "" });
  };

  const chosen = [...arrays].find(([, name]) => name === array())?.[0] ?? "";
  const picker = segments("Show", [...arrays.keys()], chosen, (text) => {
    const name = arrays.get(text) ?? usual;
    show(name, hasTrials(name) && trials > 1 ? figure.get("trial") || aside.trial : "", "");
  });
  const stepper = trialStepper(figure, trials, (trial) => {
    const name = hasTrials() ? array() : "csd";
    // Trials can be compared only on one colour scale, so stepping holds it. Rivals keep their own.
    const isSettled = figure.get("trial") && trial && !figure.get("beside") && figure.element.ariaBusy !== "true";
    const held = isSettled ? String(figure.figure?.rows[0]?.[0]?.scale?.range[1] ?? "") : "";
    show(name, trial, (name === array() && figure.get("limit")) || held);
  });
  const traces = toggle("LFP traces", (checked) => figure.set({ traces: String(checked) }));
  const rivals = recording && (await rivalToggles(job, recording, figure, status));
  figure.watch(() => {
    picker.querySelectorAll("input").forEach((input, nth) => (input.checked = [...arrays.values()][nth] === array()));
    stepper.disabled = !hasTrials() && !(array() === "evoked_csd" && hasTrials("csd"));
    fade.input.disabled = !canFade(array(), figure.get("trial"));
    traces.input.checked = figure.get("traces") ? figure.get("traces") === "true" : !/^[^.]*_s[de]$/.test(array());
    if (rivals) rivals.disabled = !hasRivals();
  });

  const { fit_id, settings, resolution_um, findings } = job.result;
  const used = Object.entries(settings ?? {}).map(
    ([name, value]) => `${name} ${typeof value === "number" ? rounded(value) : value}`,
  );
  return {
    above: [box("line", picker, stepper, fade.element, traces.element, rivals), status],
    below: [
      box(
        "line",
        timeWindow(figure),
        colourLimit(figure),
        depthControls(figure),
        fit_id && h("a", { href: `#/jobs/${fit_id}` }, "The fit behind it"),
      ),
      used.length > 0 && h("p", { className: "quiet" }, `Settings: ${used.join(", ")}`),
      Boolean(fit_id && resolution_um) &&
        h("p", { className: "quiet" }, `The CSD is averaged in depth over a Gaussian of sd ${resolution_um} µm.`),
      ...findingNotes(findings),
    ],
  };
}

/** Controls that set the options of a live figure. */

import { describeRecording, isRefusal } from "./api.js";
import { attempt, box, button, fill, h } from "./dom.js";
import { spanOf } from "./figure.js";

/** @typedef {import("./figure.js").LiveFigure} LiveFigure */

/** @param {string} label @param {(checked: boolean) => unknown} onchange */
export function toggle(label, onchange) {
  const input = h("input", { type: "checkbox", onchange: () => onchange(input.checked) });
  return { input, element: h("label", {}, input, label) };
}

/**
 * A row of buttons of which one is on.
 * @param {string} label @param {string[]} choices @param {string} chosen @param {(choice: string) => void} onchange
 */
export function segments(label, choices, chosen, onchange) {
  const segment = (/** @type {string} */ choice) =>
    h(
      "label",
      {},
      h("input", { type: "radio", name: label, checked: choice === chosen, onchange: () => onchange(choice) }),
      choice,
    );
  return h("div", { className: "segments", role: "radiogroup", ariaLabel: label }, ...choices.map(segment));
}

/** Leaves alone an input that is being typed in. @param {HTMLInputElement} input @param {string} value */
function show(input, value) {
  if (input !== document.activeElement || input.type === "range") input.value = value;
}

/**
 * Steps through trials, by the slider, the number, or the arrow keys while no other control has them.
 * @param {LiveFigure} figure @param {number} trials @param {(trial: string) => void} choose
 */
export function trialStepper(figure, trials, choose) {
  const limits = { min: "0", max: String(trials - 1) };
  const slider = h("input", {
    type: "range",
    ...limits,
    ariaLabel: "Step through trials",
    oninput: () => choose(slider.value),
  });
  const number = h("input", {
    type: "number",
    ...limits,
    placeholder: "mean",
    onchange: () => number.reportValidity() && choose(number.value),
  });
  const element = h("fieldset", { className: "line", hidden: trials < 2 }, h("label", {}, "Trial", number), slider);
  /** @param {KeyboardEvent} event */
  const step = ({ key, target, altKey, ctrlKey, metaKey }) => {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
    const isTaken = target instanceof Element && target.matches("select, input:not([type=checkbox])");
    if (!by || isTaken || altKey || ctrlKey || metaKey || element.disabled || element.hidden) return;
    choose(String(Math.min(trials - 1, Math.max(0, Number(figure.get("trial") || -1) + by))));
  };
  addEventListener("keydown", step, { signal: figure.page.signal });
  let [last, direction] = [-1, 1];
  figure.foresee = () =>
    figure.get("trial") && last + direction >= 0 && last + direction < trials
      ? { trial: String(last + direction) }
      : undefined;
  figure.watch(() => {
    const now = Number(figure.get("trial") || -1);
    [last, direction] = [now, Math.sign(now - last) || direction];
    show(slider, figure.get("trial") || "0");
    show(number, figure.get("trial"));
  });
  return element;
}

/**
 * The two ends of the axis that an option sets.
 * @param {LiveFigure} figure @param {string} option @param {() => Axis | undefined} axis @param {string} name @param {string} unit
 */
function ends(figure, option, axis, name, unit) {
  const onchange = () =>
    figure.set({
      [option]: from.value || to.value ? [from, to].map((end) => end.value || end.placeholder).join(",") : "",
    });
  const from = h("input", { type: "number", step: "any", ariaLabel: `${name} from (${unit})`, onchange });
  const to = h("input", { type: "number", step: "any", ariaLabel: `${name} to (${unit})`, onchange });
  const element = h("label", {}, name, from, "to", to, unit);
  figure.watch(() => {
    const range = [...(axis()?.range ?? [0, 0])].sort((a, b) => a - b);
    [from, to].forEach((input, end) => {
      input.placeholder = String(+(range[end] ?? 0).toFixed(1));
      show(input, figure.get(option).split(",")[end] ?? "");
    });
    element.hidden = !axis() && !figure.get(option);
  });
  return element;
}

/** The times shown, and steps to the stretches before and after. @param {LiveFigure} figure */
export function timeWindow(figure) {
  const axis = () => figure.figure?.rows.flat().find(({ x }) => x.extent)?.x;
  /** @param {number} widths */
  const move = (widths) => {
    const [[start, end], [first, last]] = [axis()?.range ?? [0, 1], axis()?.extent ?? [0, 1]];
    const next = Math.max(first, Math.min(start + widths * (end - start), last - (end - start)));
    figure.set({ window_ms: spanOf(next, next + end - start), time_ms: "" });
  };
  const steps = box(
    "line",
    button("Earlier", () => move(-1)),
    button("Later", () => move(1)),
  );
  figure.watch(() => {
    const [[start, end], [first, last]] = [axis()?.range ?? [0, 0], axis()?.extent ?? [0, 0]];
    steps.hidden = end - start >= 0.999 * (last - first);
  });
  return box("line", ends(figure, "window_ms", axis, "Time", "ms"), steps);
}

/** An option that is typed in. @param {LiveFigure} figure @param {string} option @param {string} label @param {Partial<HTMLInputElement>} properties */
export function optionInput(figure, option, label, properties) {
  const input = h("input", {
    step: "any",
    ...properties,
    onchange: () => figure.set({ [option]: input.value.trim() }),
  });
  figure.watch(() => show(input, figure.get(option)));
  return h("label", {}, label, input);
}

/** @param {LiveFigure} figure */
export const frequencyShown = (figure) =>
  optionInput(figure, "frequency_hz", "By depth at (Hz)", { type: "number", min: "0", placeholder: "peak" });

/** @param {LiveFigure} figure */
export function fading(figure) {
  const fade = toggle("Fade within error", (checked) => figure.set({ fade: checked ? "true" : "" }));
  fade.input.checked = figure.get("fade") === "true";
  return fade.element;
}

/** @param {LiveFigure} figure */
export const colourLimit = (figure) =>
  optionInput(figure, "limit", "Colour limit", { type: "number", min: "0", placeholder: "auto" });

/**
 * The depths shown and their direction, which the recording remembers unless it is somebody else's.
 * @param {LiveFigure} figure @param {Recording} [recording]
 */
export function depthControls(figure, recording) {
  const [axis, trouble] = [() => figure.figure?.rows.flat().find(({ y }) => y.label.includes("(µm)"))?.y, box("stack")];
  const flip = button("Flip depth", () =>
    attempt(trouble, async () => {
      const [bottom, top] = axis()?.range ?? [0, 0];
      const depth_axis = bottom > top ? "up" : "down";
      const isKept = await (recording &&
        describeRecording(recording, { depth_axis }).then(
          () => true,
          (error) => (isRefusal(error, "forbidden") ? false : Promise.reject(error)),
        ));
      figure.set({ depth_axis: isKept ? "" : depth_axis });
      figure.reload();
    }),
  );
  figure.watch(() => (flip.hidden = figure.figure?.view === "plane"));
  return box(
    "line",
    ends(figure, "depth_um", () => figure.byDepth()?.panel.y, "Depth", "µm"),
    flip,
    trouble,
  );
}

/** For several shanks: all of them, one, or their plane at one time. @param {LiveFigure} figure */
export function shankControls(figure, canShowAll = true) {
  /** @type {Answers} */
  const cleared = { view: "", shank: "", time_ms: "", zoom: "" };
  const onchange = () => {
    if (select.value === "plane") figure.set({ ...cleared, view: "plane", depth_um: "" });
    else figure.set({ ...cleared, ...(select.value === "shanks" ? { view: "shanks" } : { shank: select.value }) });
  };
  const select = h("select", { onchange });
  const time = optionInput(figure, "time_ms", "At (ms)", { type: "number", placeholder: "peak" });
  const element = box("line", h("label", {}, "Positions", select), time);
  figure.watch(() => {
    const { shanks = 0, view } = figure.figure ?? {};
    const options = [
      ...(view ? [["plane", "The plane at one time"]] : []),
      ...(canShowAll ? [["shanks", "All shanks"]] : []),
      ...Array.from({ length: shanks }, (_, number) => [String(number), `Shank ${number}`]),
    ];
    if (select.length !== options.length) fill(select, ...options.map(([value, text]) => h("option", { value }, text)));
    select.value = figure.get("shank") || figure.get("view") || view || (canShowAll ? "shanks" : "0");
    element.hidden = shanks < 2;
    time.hidden = select.value !== "plane";
  });
  return element;
}

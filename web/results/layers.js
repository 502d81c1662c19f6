/** Proposes layers from the landmarks, and lets the user accept them or move their boundaries. */

import { viewOf } from "../address.js";
import { findable } from "../analyses/findings.js";
import { describeRecording, getProbe } from "../api.js";
import { attempt, box, button, fill, h } from "../dom.js";
import { form } from "../fields.js";
import { runnerIn } from "../progress.js";
import { reuseOrRun } from "../study.js";
import { merged, warningNotes } from "../warnings.js";
import { boundaryHandles } from "./boundaries.js";
import { landmarkWords } from "./findings.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */
/** @typedef {{ edgesUm: number[], names: string[] }} Stack A name for each stretch between two edges, empty for no layer. */

/** @param {Layer[]} layers @returns {Stack} */
function stackOf(layers) {
  const edgesUm = [...new Set(layers.flatMap(({ from_um, to_um }) => [from_um, to_um]))].sort((a, b) => a - b);
  const nameAt = (/** @type {number} */ atUm) =>
    layers.find(({ from_um, to_um }) => from_um <= atUm && atUm < to_um)?.name ?? "";
  return { edgesUm, names: edgesUm.slice(0, -1).map(nameAt) };
}

/** @param {Stack} stack @returns {Layer[]} */
const layersOf = ({ edgesUm, names }) =>
  names
    .map((name, nth) => ({ name: name.trim(), from_um: edgesUm[nth] ?? 0, to_um: edgesUm[nth + 1] ?? 0 }))
    .filter(({ name }) => name);

/** @param {Job<Prediction>} job @param {Recording} recording @param {LiveFigure} figure */
export function layerEditor(job, recording, figure) {
  let stack = stackOf([]);
  const [evidence, rows, status] = [box("stack"), box("layers"), box("stack")];
  const axis = () => figure.byDepth()?.panel.y;
  const slope = () => axis()?.slope ?? 1;
  /** @type {HTMLInputElement[]} */
  let depths = [];
  const showEdges = () => {
    depths.forEach((input, nth) => (input.value = String(Math.round((stack.edgesUm[nth] ?? 0) / slope()))));
    showHandles(element.hidden ? [] : stack.edgesUm);
  };
  /** A boundary stays between its neighbours. @param {number} nth @param {number} edgeUm */
  const move = (nth, edgeUm) => {
    const [before = -Infinity, after = Infinity] = [stack.edgesUm[nth - 1], stack.edgesUm[nth + 1]];
    if (Number.isFinite(edgeUm)) stack.edgesUm[nth] = Math.min(after - 1, Math.max(before + 1, Math.round(edgeUm)));
    showEdges();
  };
  const showHandles = boundaryHandles(figure, move);

  /** @param {Stack} next */
  const edit = (next) => {
    stack = next;
    const { edgesUm, names } = stack;
    depths = edgesUm.map((_, nth) => {
      const input = h("input", {
        type: "number",
        ariaLabel: `Depth of boundary ${nth + 1} (µm)`,
        onchange: () => move(nth, input.valueAsNumber * slope()),
      });
      return input;
    });
    const layer = (/** @type {number} */ nth) => {
      const name = h("input", {
        value: names[nth] ?? "",
        ariaLabel: `Name of layer ${nth + 1}`,
        placeholder: "no layer",
        oninput: () => (names[nth] = name.value),
      });
      const middleUm = Math.round(((edgesUm[nth] ?? 0) + (edgesUm[nth + 1] ?? 0)) / 2);
      const split = button(
        "Split",
        () => (edgesUm.splice(nth + 1, 0, middleUm), names.splice(nth + 1, 0, ""), edit(stack)),
      );
      const join = button(
        "Join with the next",
        () => (edgesUm.splice(nth + 1, 1), names.splice(nth + 1, 1), edit(stack)),
      );
      return box("line", name, split, nth + 1 < names.length && join);
    };
    const parts = depths.flatMap((input, nth) => [
      h("label", { className: "quiet" }, input, " µm"),
      ...(nth < names.length ? [layer(nth)] : []),
    ]);
    const [bottom, top] = axis()?.range ?? [1, 0];
    fill(rows, ...(bottom > top ? parts : parts.reverse()));
    showEdges();
  };
  /** With nothing to go by, the user gets three layers to drag. */
  const thirds = () => {
    const [bottomUm = 0, topUm = 0] = axis()?.range.map((depthUm) => depthUm * slope()) ?? [];
    const edgesUm = [0, 1, 2, 3].map((third) =>
      Math.round(Math.min(bottomUm, topUm) + (third * Math.abs(topUm - bottomUm)) / 3),
    );
    const names = ["upper", "middle", "lower"];
    return { edgesUm, names: bottomUm > topUm ? names : names.reverse() };
  };
  /** Within the depths and on the shank that are shown. @param {object} changes */
  const propose = async (changes) => {
    const shanks = figure.figure?.shanks ?? 1;
    const usual = {
      prediction_id: job.id,
      find: findable(recording),
      depth_axis: recording.depth_axis ?? undefined,
      depth_um: figure.get("depth_um") ? figure.get("depth_um").split(",").map(Number) : undefined,
      shank: shanks > 1 ? Number(figure.get("shank") || shanks >> 1) : undefined,
    };
    const run = runnerIn(status, figure.page.signal);
    const found = /** @type {Job<Landmarks>} */ (
      await reuseOrRun(recording, "landmarks", /** @type {object} */ (merged(usual, changes)), run)
    );
    /** @type {Applier} */
    const again = async ({ set }) => {
      const { depth_axis } = /** @type {Partial<Recording>} */ (set);
      if (depth_axis) await describeRecording(recording, { depth_axis }).then(() => figure.reload());
      await propose(/** @type {object} */ (merged(changes, set)));
    };
    const { proposed_layers } = found.result;
    const words = [
      shanks > 1 && `On shank ${usual.shank}:`,
      ...landmarkWords(found.result),
      !proposed_layers.length && "So these are only thirds of the probe.",
    ];
    const more = h("a", { href: viewOf(recording.id, "landmarks", found.id) }, "See the evidence");
    fill(
      evidence,
      h("p", {}, `${words.filter(Boolean).join(" ")} `, more),
      ...warningNotes(found.warnings, { run: again }),
    );
    edit(proposed_layers.length ? stackOf(proposed_layers) : thirds());
  };
  const tryToPropose = () =>
    attempt(status, () => propose({}).catch((error) => (edit(thirds()), Promise.reject(error))));
  /** @param {boolean} isOpen */
  const open = async (isOpen) => {
    element.hidden = !isOpen;
    opener.ariaExpanded = String(isOpen);
    fill(evidence);
    const own = isOpen ? (recording.layers ?? (await getProbe(recording)).layers) : [];
    edit(stackOf(own));
    if (isOpen && !own.length) await tryToPropose();
  };
  /** @param {Layer[]} layers */
  const save = async (layers) => {
    await describeRecording(recording, { layers });
    await open(false);
    figure.reload();
  };
  const about = h(
    "p",
    { className: "quiet" },
    "Drag the boundaries on the figure, or type them. Landmarks are evidence to confirm, and no histology.",
  );
  const element = form(
    "Accept these layers",
    [evidence, about, rows, status],
    async () => stack.names.length && save(layersOf(stack)),
  );
  element.hidden = true;
  element.querySelector(".primary")?.after(
    button("Propose again", tryToPropose),
    button("Remove all", () => attempt(status, () => save([]))),
  );
  const opener = button("Layers…", () => attempt(status, () => open(Boolean(element.hidden))));
  opener.ariaExpanded = "false";
  figure.watch(() => (opener.hidden = !axis()?.slope));
  return { opener, element };
}

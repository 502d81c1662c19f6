/** The words and tables that go with spectra, couplings, timings and comparisons. */

import { depthControls, segments, shankControls, timeWindow, trialStepper } from "../controls.js";
import { box, counted, fill, h, rounded, roundedTime, table } from "../dom.js";
import { warningNotes } from "../warnings.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */

/** The download has the rest. */
const MAX_ROWS = 100;

/** @param {string} caption @param {string[]} headings @param {string[][]} rows @param {string} none */
export function listing(caption, headings, rows, none) {
  const shown = rows.length > MAX_ROWS ? `${caption}: the first ${MAX_ROWS} of ${rows.length}` : caption;
  return rows.length ? table(shown, headings, rows.slice(0, MAX_ROWS)) : h("p", {}, none);
}

/** @param {Job<Spectrum>} job @param {LiveFigure} figure @param {Recording} [recording] */
export function spectrumView({ result: { method, trials, segment_ms, tapers } }, figure, recording) {
  const how = `The mean of ${counted(trials, "trial")}, by ${method} in windows of ${rounded(segment_ms)} ms with ${counted(tapers, "taper")}.`;
  return {
    below: [
      box(
        "line",
        shankControls(figure, false),
        depthControls(figure, recording),
        h("span", { className: "quiet" }, how),
      ),
    ],
  };
}

/** @param {Job<Coupling>} job @param {LiveFigure} figure */
export function couplingView({ result: { nodes, slices, trials, segments: cut, chance_plv } }, figure) {
  const shown = () =>
    slices.find(({ time_ms }) => String(time_ms) === figure.get("time_ms")) ?? slices[Math.floor(slices.length / 2)];
  const name = (/** @type {number} */ place) => {
    const { group, layer, position_um } = nodes[place] ?? {};
    return [group, layer, position_um ? `${rounded(position_um.at(-1))} µm` : `node ${place}`]
      .filter(Boolean)
      .join(", ");
  };
  const tables = box("stack");
  figure.watch(() => {
    const { edges = [], groups = [] } = shown() ?? {};
    const hasGraph = edges.some(({ significant }) => significant !== null);
    const listed = edges
      .filter(({ significant }) => significant ?? true)
      .sort((a, b) => (b.partial_plv ?? b.plv) - (a.partial_plv ?? a.plv));
    const rows = listed.map(({ nodes, plv, partial_plv, partial_plv_ci, phase_lag_rad, p_value }) => [
      ...nodes.map(name),
      rounded(plv),
      rounded(partial_plv) + (partial_plv_ci ? ` (${partial_plv_ci.map(rounded).join(" to ")})` : ""),
      `${rounded((phase_lag_rad * 180) / Math.PI)}°`,
      rounded(p_value),
    ]);
    const verdicts = groups
      .filter(({ p_value }) => p_value !== null)
      .map(({ groups, significant, p_value }) =>
        h(
          "p",
          {},
          `${groups.join(" and ")}: ${significant ? "directly coupled" : "no direct coupling was shown"} (p = ${rounded(p_value)}).`,
        ),
      );
    const headings = ["First node", "Second node", "PLV", "Partial PLV", "First leads by", "Uncorrected p"];
    fill(
      tables,
      ...verdicts,
      listing(hasGraph ? "Significant direct edges" : "Edges by PLV", headings, rows, "No direct edge is significant."),
    );
  });
  const label = (/** @type {number | null} */ time_ms) => `${roundedTime(time_ms ?? 0)} ms`;
  const times = new Map(slices.map(({ time_ms }) => [label(time_ms), String(time_ms)]));
  const picker = segments("Time of the graph", [...times.keys()], label(shown()?.time_ms ?? 0), (time) =>
    figure.set({ time_ms: times.get(time) ?? "" }),
  );
  const stride = cut?.torus_stride ?? 1;
  const chance = `Over ${counted(trials.length, cut ? "segment" : "trial")}, unrelated phases have a PLV of about ${rounded(chance_plv)}.${stride > 1 ? ` The graph takes one segment in ${stride}, so that they are independent.` : ""}`;
  return {
    above: [box("line", slices.length > 1 && picker, h("span", { className: "quiet" }, chance))],
    below: [tables],
  };
}

/** @param {Job<Timing>} job */
export function timingView({ result: { components, correlations, lags } }) {
  const parts = components.map((part, number) => [
    String(number),
    part.group,
    part.sign < 0 ? "sink" : "source",
    `${rounded(part.center_um.at(-1))} µm${part.layer ? `, ${part.layer}` : ""}`,
    ...[part.center_ms, part.peak_csd, part.shift_sd_ms, part.shift_se_ms].map(rounded),
  ]);
  const lagOf = new Map(
    lags.map((lag) => [String(lag.components), `${rounded(lag.lag_ms)} ± ${rounded(lag.lag_se_ms)}`]),
  );
  const pairs = correlations
    .filter(({ significant }) => significant)
    .map(({ components, correlation, p_value, touching }) => [
      components.join(" and "),
      rounded(correlation),
      rounded(p_value),
      lagOf.get(String(components)) ?? "–",
      touching ? "They touch, which alone can correlate them." : "",
    ]);
  const headings = [
    "Number",
    "Probe",
    "Kind",
    "Centre",
    "Time (ms)",
    "Peak (µA/mm³)",
    "SD of shifts (ms)",
    "Error of a shift (ms)",
  ];
  return {
    below: [
      listing("Components", headings, parts, "No component stands out."),
      listing(
        "Correlated shifts",
        ["Components", "r", "Uncorrected p", "First leads by (ms)", "Note"],
        pairs,
        "No two components shift together.",
      ),
    ],
  };
}

/** @param {Job<Comparison>} job */
export function comparisonView({ result: { candidates, best } }) {
  const percent = (/** @type {number | null} */ share) => (share === null ? "–" : `${rounded(100 * share)}%`);
  const rows = candidates.map((score, nth) => [
    nth === best ? `${score.name} (least error)` : score.name,
    rounded(score.rms_error_uv),
    percent(score.relative_error),
    percent(score.coverage),
    rounded(score.log_density),
  ]);
  const warnings = candidates.flatMap(({ name, warnings }) =>
    warnings.map(({ code, detail }) => ({ code: `${name}, ${code}`, detail })),
  );
  const headings = ["Method", "RMS error (µV)", "Of the signal", "Inside the 95% interval", "Log density"];
  return { below: [table("Scores on hidden channels", headings, rows), ...warningNotes(warnings)] };
}

/** @param {Job} job @param {LiveFigure} figure */
export function simulationView({ arrays }, figure) {
  const stepper = trialStepper(figure, arrays["csd"]?.shape[0] ?? 1, (trial) => figure.set({ trial }));
  return { above: [box("line", stepper, shankControls(figure), timeWindow(figure))] };
}

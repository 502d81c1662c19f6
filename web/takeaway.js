/** What can be taken away from a view: its figure, its data, and the commands that make them. */

import { queryOf } from "./address.js";
import { call, json, routeOf, token } from "./api.js";
import { optionInput } from "./controls.js";
import { attempt, box, button, fill, folded, h, table } from "./dom.js";

/** For a POSIX shell. @param {string} text */
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** @param {string} path @param {string[]} flags */
function curl(path, ...flags) {
  const credentials = token.get() ? ['-H "Authorization: Bearer $GPCSD_TOKEN"'] : [];
  return ["curl", ...credentials, ...flags, quoted(new URL(path, location.href).href)].join(" ");
}

/**
 * A plain link cannot carry a token. A figure, which may read other jobs, is then fetched; and anything else, which may
 * be large, is opened with a key.
 * @param {string} text @param {string} href @param {string} download @param {Element} trouble
 */
function link(text, href, download, trouble) {
  const address = async () => {
    if (href.includes("/figure?")) {
      const saved = URL.createObjectURL(await (await call(href)).blob());
      setTimeout(() => URL.revokeObjectURL(saved), 60_000);
      return saved;
    }
    /** @type {{ key: string }} */
    const { key } = await json(`${href.split("/").slice(0, 3).join("/")}/link?seconds=60`);
    return `${href}${href.includes("?") ? "&" : "?"}key=${key}`;
  };
  /** @param {Event} event */
  const onclick = (event) => {
    if (!token.get()) return;
    event.preventDefault();
    void attempt(trouble, async () => h("a", { href: await address(), download }).click());
  };
  return h("a", { href, download, onclick }, text);
}

/** What a figure has only for a paper. @param {import("./figure.js").LiveFigure} figure */
function finishing(figure) {
  const size = { type: "number", min: "40", max: "300", placeholder: "auto" };
  const stimulus = optionInput(figure, "stimulus_ms", "Stimulus line (ms)", { size: 8, placeholder: "0, or none" });
  const reset = button("Reset zoom", () => figure.resetZoom());
  figure.watch(() => {
    stimulus.hidden = !figure.figure?.rows.flat().some(({ x }) => x.extent);
    reset.hidden = !["window_ms", "depth_um", "zoom"].some((option) => figure.get(option));
  });
  const sides = [
    optionInput(figure, "width_mm", "Width (mm)", size),
    optionInput(figure, "height_mm", "Height (mm)", size),
  ];
  return box("line", optionInput(figure, "title", "Title", { size: 28, maxLength: 200 }), stimulus, ...sides, reset);
}

/**
 * @param {{ path: string, name: string, arrays: Job["arrays"], making?: string, files?: Record<string, string> }} subject
 * @param {import("./figure.js").LiveFigure} [figure]
 */
function takeaway({ path, name, arrays, making, files = {} }, figure) {
  const [trouble, figures, commands] = [box("stack"), box("line"), h("pre")];
  const rows = Object.entries(arrays).map(([array, { shape, axes, unit }]) => {
    const formats = ["npy", "mat", "csv"].map((format) =>
      link(format, `${path}/arrays/${array}?format=${format}`, `${array}.${format}`, trouble),
    );
    return [array, shape.map((length, axis) => `${length} ${axes[axis]}`).join(" × "), unit, box("line", ...formats)];
  });
  const update = () => {
    const stem = figure?.figure?.name ?? name;
    const drawings = Object.entries(figure ? { PDF: "pdf", SVG: "svg", PNG: "png", "Plotted numbers": "json" } : {});
    fill(
      figures,
      h("strong", {}, "Download"),
      ...drawings.map(([text, format]) => link(text, figure?.url(format) ?? "", `${stem}.${format}`, trouble)),
      ...Object.entries(files).map(([text, href]) =>
        link(
          text,
          href,
          `${stem}${href.endsWith("nwb") ? ".nwb" : href.includes("methods") ? "-methods.txt" : "-result.json"}`,
          trouble,
        ),
      ),
    );
    const array = [figure?.get("array"), "evoked_csd", "power", "plv", "shifts_ms", ...Object.keys(arrays)].find(
      (name) => name && name in arrays,
    );
    const steps = [
      making && `# Make the ${name}\n${making}`,
      figure && `# Draw this figure\n${curl(figure.url("svg"), "-o", quoted(`${stem}.svg`))}`,
      array && `# Get the data\n${curl(`${path}/arrays/${array}`, "-o", `${array}.npy`)}`,
    ];
    commands.textContent = steps.filter(Boolean).join("\n\n");
  };
  if (figure) figure.watch(update);
  else update();
  const list = rows.length > 0 && folded("Arrays", table("", ["Name", "Shape", "Unit", "Download"], rows));
  return box("card", figure && finishing(figure), figures, trouble, list, folded("With curl", commands));
}

/** @param {Job} job @param {import("./figure.js").LiveFigure} [figure] */
export function ofJob(job, figure) {
  const path = `v1/jobs/${job.id}`;
  const making = curl(`${routeOf(job.kind)}?wait=600`, "-d", quoted(JSON.stringify(job.request)));
  const files = {
    "Result as JSON": path,
    ...(job.status === "succeeded" && { "Methods paragraph": `${path}/methods?format=text` }),
    ...(job.kind === "prediction" && job.status === "succeeded" && { NWB: `${path}/nwb` }),
  };
  return takeaway({ path, name: job.kind, arrays: job.arrays, making, files }, figure);
}

/**
 * @param {Recording} recording @param {import("./figure.js").LiveFigure} figure
 * @param {{ session: Session, options: Answers }} [reading] if this page made it
 */
export function ofRecording({ id, trials, channels, samples }, figure, reading) {
  const escaped = (/** @type {string} */ path) => path.replaceAll(/["\\]/g, "\\$&");
  const parts = reading?.session.paths.flatMap((path) => [
    "-F",
    quoted(`file=@"${escaped(path)}";filename="${escaped(path)}"`),
  ]);
  const making =
    parts && reading?.session.isHere ? curl(`v1/recordings${queryOf(reading.options)}`, ...parts) : undefined;
  const lfp = { shape: [trials, channels, samples], axes: ["trial", "channel", "time"], unit: "uV" };
  return takeaway({ path: `v1/recordings/${id}`, name: "recording", arrays: { lfp }, making }, figure);
}

/** @param {string} path */
export const ofList = (path) => folded("With curl", h("pre", {}, curl(path)));

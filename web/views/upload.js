/** Takes files, and asks only for what the service says that they lack. */

import { Problem, json, upload } from "../api.js";
import { box, capital, fill, folded, h } from "../dom.js";
import { field, form } from "../fields.js";

/** @typedef {{ name: string, in: string, description?: string }} Parameter */

/** Kept so that a file can be read again with other options. */
export const lastUpload = {
  recordingId: "",
  files: /** @type {File[]} */ ([]),
  options: /** @type {Record<string, string>} */ ({}),
};

/** @type {Record<string, string>} */
const LABELS = {
  sampling_rate_hz: "Sampling rate (Hz)",
  spacing_um: "Spacing of the contacts (µm)",
  layout: "Built-in probe",
  probe_id: "Probe file",
  variable: "Array or stream",
  axes: "Order of the axes",
};

/** @type {Record<string, string[]>} */
const SUGGESTIONS = {
  layout: ["neuropixels-1.0", "neuropixels-2.0", "neuropixels-ultra"],
  axes: [
    "trial,channel,time",
    "channel,time,trial",
    "time,channel,trial",
    "trial,time,channel",
    "channel,time",
    "time,channel",
  ],
  unit: ["uV", "mV", "V"],
  decimal: ["point", "comma"],
  time_unit: ["s", "ms", "us"],
  dtype: ["int16", "float32", "float64"],
};

/** Parameters whose names are also everyday words, and so are no sign of being asked for. */
const EVERYDAY = ["name", "channels", "condition", "unit", "scale"];

/** The upload's parameters with their help, as the service describes them. @returns {Promise<Parameter[]>} */
async function parameters() {
  /** @type {{ paths: Record<string, { post: { parameters: Parameter[] } }> }} */
  const { paths } = await json("openapi.json");
  return paths["/v1/recordings"]?.post.parameters.filter((parameter) => parameter.in === "query") ?? [];
}

/** @param {Parameter} parameter @param {string} value */
function optionField({ name, description }, value) {
  const label = LABELS[name] ?? capital(name.replace(/_ms$/, " (ms)").replace(/_hz$/, " (Hz)").replaceAll("_", " "));
  const isFile = name === "probe_id";
  const input = h("input", isFile ? { type: "file", name } : { name, value, autocomplete: "off" });
  const help = isFile
    ? "probeinterface or plain JSON, a Kilosort channel map, a .prb or .imro file, or a table of positions."
    : description?.replaceAll("`", "");
  const [element, list] = [field(label, input, help), h("datalist", { id: `${name}-choices` })];
  /** @param {string[]} values */
  const suggest = (values) => {
    input.setAttribute("list", list.id);
    fill(list, ...values.map((value) => h("option", { value })));
  };
  if (SUGGESTIONS[name]) suggest(SUGGESTIONS[name]);
  element.append(list);
  return { name, input, element, suggest };
}

/** The cause stands out, and the remedy, which speaks of parameters, follows. @param {string} detail */
function questionNote(detail) {
  const [cause = "", ...remedy] = detail.split("; ");
  const words = [h("strong", {}, `${capital(cause)}. `), h("small", {}, `${capital(remedy.join("; "))}.`)];
  return h("p", { className: "note", role: "status" }, ...words);
}

/** @param {File[]} files @param {Record<string, string>} given @param {Page} page */
async function readingForm(files, given, { signal }) {
  const fields = (await parameters()).map((parameter) => optionField(parameter, given[parameter.name] ?? ""));
  const [question, asked, others] = [box("stack"), box("fields"), box("fields")];
  fields.forEach(({ name, element }) => (name in given ? asked : others).append(element));
  let probeId = given["probe_id"];

  /** Brings forward the fields that a refusal names in its remedy. @param {string} detail */
  const ask = (detail) => {
    const words = /;([^(]*)/.exec(detail)?.[1]?.split(/\W+/) ?? [];
    const named = words.flatMap((word) => fields.filter(({ name }) => name === word && !EVERYDAY.includes(name)));
    const choices = /as one of (.*)/
      .exec(detail)?.[1]
      ?.replaceAll(/ \(.*?\)|"/g, "")
      .split(", ");
    if (choices) named[0]?.suggest(choices);
    others.append(...fields.filter(({ input }) => asked.contains(input) && !input.value).map(({ element }) => element));
    asked.append(...named.map(({ element }) => element));
    named[0]?.input.focus();
    return named.length > 0;
  };
  const parts = [
    h("h2", {}, files.map(({ name }) => name).join(", ")),
    question,
    asked,
    folded("More options", others),
  ];
  return form("Read the file", parts, async (status) => {
    const bar = h("progress", { ariaLabel: "Upload", value: 0 });
    fill(question);
    status.append(bar);
    const typed = fields.filter(({ input }) => input.type !== "file" && input.value.trim());
    const options = Object.fromEntries(typed.map(({ name, input }) => [name, input.value.trim()]));
    const probeFile = fields.find(({ name }) => name === "probe_id")?.input.files?.[0];
    if (probeFile) probeId = /** @type {Probe} */ (await json("v1/probes", { method: "POST", body: probeFile })).id;
    if (probeId && (probeFile || !(options["spacing_um"] || options["layout"]))) options["probe_id"] = probeId;
    try {
      const recording = await upload(files, options, (sent) =>
        sent < 1 ? (bar.value = sent) : bar.removeAttribute("value"),
      );
      Object.assign(lastUpload, { recordingId: recording.id, files, options });
      if (!signal.aborted) location.hash = `#/recordings/${recording.id}`;
    } catch (error) {
      const isQuestion =
        error instanceof Problem && ask(error.message) && ["missing_argument", "ambiguous_input"].includes(error.code);
      if (!isQuestion) throw error;
      fill(question, questionNote(error.message));
      bar.remove();
    }
  });
}

/** @param {Page} page */
export async function uploader(page) {
  const reading = h("div", { className: "card", hidden: true });
  /** @param {File[]} files @param {Record<string, string>} options */
  const offer = async (files, options) => {
    const element = await readingForm(files, options, page);
    fill(reading, element);
    reading.hidden = false;
    return element;
  };
  /** @param {FileList | null | undefined} files */
  const take = async (files) => files?.length && (await offer([...files], {})).requestSubmit();
  const input = h("input", {
    type: "file",
    multiple: true,
    ariaLabel: "Choose the files of a recording",
    onchange: () => take(input.files),
  });
  const zone = box(
    "card drop",
    h("h1", {}, "Drop a recording here"),
    h(
      "p",
      { className: "quiet" },
      "NumPy, MATLAB, NWB, SpikeGLX, Open Ephys, Intan, Blackrock, Neuralynx, CSV and more. Drop files that belong together at once, and a folder as a zip.",
    ),
    input,
  );
  /** @param {DragEvent} event */
  const drag = (event) => {
    if (
      !event.dataTransfer?.types.includes("Files") ||
      (event.target instanceof HTMLInputElement && event.target.name === "probe_id")
    )
      return;
    event.preventDefault();
    zone.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") void take(event.dataTransfer.files);
  };
  for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"]))
    addEventListener(type, drag, { signal: page.signal });
  if (page.params.has("again") && lastUpload.files.length) {
    (await offer(lastUpload.files, lastUpload.options)).querySelector("details")?.toggleAttribute("open");
  }
  return [zone, reading];
}

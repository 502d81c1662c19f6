/** Asks all at once what some files do not say, and asks again as the answers raise more. */

import { json } from "../api.js";
import { box, button, counted, errorNote, fill, folded, h } from "../dom.js";
import { field } from "../fields.js";
import { sizeOf } from "../study.js";
import { warningNotes } from "../warnings.js";
import { capital, inPageWords, labelOf } from "../wording.js";
import { parameters } from "./sessions.js";

/** The options that have only these values. @type {Record<string, string[]>} */
const CLOSED = {
  layout: ["neuropixels-1.0", "neuropixels-2.0", "neuropixels-ultra"],
  unit: ["uV", "mV", "V"],
  position_unit: ["um", "mm", "m"],
  decimal: ["point", "comma"],
  time_unit: ["s", "ms", "us"],
  align_samples: ["true", "false"],
};
/** These mean nothing without events. */
const OF_EVENTS = ["trial_ms", "event_column", "condition_column"];
/** These name a file of the set. */
export const TABLES = ["events", "probe_file"];
const MAX_CHIPS = 12;
const PROBE_HELP =
  "probeinterface or plain JSON, a Kilosort channel map, a .prb or .imro file, or a table of positions.";

/** A field, which is the user's own once they have changed it. @param {string} name @param {string} description @param {() => void} onchange */
function optionField(name, description, onchange) {
  const options = CLOSED[name]?.map((value) => h("option", { value }, value.replace(/^u(?=[Vms]$)/, "µ")));
  const input = options
    ? h("select", { name }, h("option", { value: "" }, "–"), ...options)
    : h("input", name === "probe_id" ? { type: "file", name } : { name, autocomplete: "off" });
  const help = name === "probe_id" ? PROBE_HELP : inPageWords(description.replaceAll("`", ""));
  const [element, chips] = [field(labelOf(name), input, help), box("chips")];
  element.append(chips);
  const own = {
    name,
    input,
    element,
    isAnswered: false,
    /** @param {string} value */
    answer(value) {
      if (input.type !== "file") input.value = value;
      own.isAnswered = true;
    },
    /** @param {Question} question */
    ask({ reason, choices, proposal }) {
      element.querySelector("small")?.replaceChildren(`${capital(inPageWords(reason))}.`);
      if (!own.isAnswered && input !== document.activeElement) input.value = proposal ?? "";
      const chip = (/** @type {string} */ choice) => button(choice, () => (own.answer(choice), onchange()));
      const others = options || choices.join() === proposal ? [] : choices.slice(0, MAX_CHIPS);
      if (chips.textContent !== others.join("")) fill(chips, ...others.map(chip));
    },
  };
  input.addEventListener("input", () => (own.isAnswered = true));
  input.addEventListener("change", () => ((own.isAnswered = true), onchange()));
  return own;
}

/** Whether the page insists on an answer. The service takes µV by default, but only the user knows. @param {Question} question */
export const isNeeded = ({ optional, parameter }) => !optional || parameter === "unit";

/** @param {Outline} outline */
function summaryOf(outline) {
  const conditions = Object.entries(outline.conditions).map(([name, trials]) => `${name} (${trials})`);
  const listed = conditions.length > MAX_CHIPS ? counted(conditions.length, "condition") : conditions.join(", ");
  return h(
    "p",
    { role: "status" },
    h("strong", {}, "This will give "),
    [sizeOf(outline), listed].filter(Boolean).join(" · "),
  );
}

/** @param {Session} session @param {Answers} given @param {string[]} wanted fields to bring forward */
export async function questionnaire(session, given, wanted) {
  const [asked, others, outcome, status] = [box("fields"), box("fields"), box("stack"), box("stack")];
  /** @type {Question[]} */
  let questions = [];
  let [probeId, looking, isClear] = [given["probe_id"], Promise.resolve(), false];
  /** The options that have been asked for, as against those that the user went looking for. */
  const raised = new Set(["probe_id"]);
  const look = () => (looking = looking.then(preview));
  const fields = (await parameters()).map(({ name, description }) => optionField(name, description ?? "", look));
  const named = (/** @type {string} */ name) => fields.find((one) => one.name === name);
  const bringForward = (/** @type {string} */ name) => {
    const element = named(name)?.element;
    if (element && !asked.contains(element)) asked.append(element);
  };
  others.append(...fields.map(({ element }) => element));
  Object.entries(given).forEach(([name, value]) => named(name)?.answer(value));
  [...Object.keys(given), ...wanted].forEach(bringForward);

  /** @param {typeof fields} some @returns {Answers} */
  const valuesOf = (some) => {
    const filled = some.filter(({ input }) => input.type !== "file" && input.value.trim());
    const values = Object.fromEntries(filled.map(({ name, input }) => [name, input.value.trim()]));
    if (!named("events")?.input.value.trim()) OF_EVENTS.forEach((name) => delete values[name]);
    return probeId && !values["spacing_um"] && !values["layout"] ? { ...values, probe_id: probeId } : values;
  };
  /** @param {Remedy} remedy */
  const applyRemedy = async ({ set, ask = [] }) => {
    Object.entries(set).forEach(([name, value]) => named(name)?.answer(String(value ?? "")));
    [...Object.keys(set), ...ask].forEach(bringForward);
    await look();
  };
  /** @type {File | undefined} */
  let probeFile;
  async function preview() {
    isClear = false;
    try {
      const file = /** @type {HTMLInputElement | undefined} */ (named("probe_id")?.input)?.files?.[0];
      if (file && file !== probeFile)
        probeId = /** @type {Probe} */ (await json("v1/probes", { method: "POST", body: file })).id;
      probeFile = file;
      // Proposals are left out, so that they follow the answers. A window has to come with its events, though.
      const sent = fields.filter(
        ({ name, isAnswered }) => isAnswered || (name === "events" && named("trial_ms")?.isAnswered),
      );
      const found = await session.preview(valuesOf(sent), status);
      questions = found.questions;
      for (const question of questions) {
        [question.parameter, ...question.instead].forEach((name) => (raised.add(name), bringForward(name)));
        named(question.parameter)?.ask(question);
      }
      const warnings = found.recording?.warnings ?? [];
      fill(outcome, found.recording && summaryOf(found.recording), ...warningNotes(warnings, { read: applyRemedy }));
      isClear =
        !questions.length && !warnings.some(({ remedies }) => remedies?.some(({ action }) => action === "read"));
    } catch (error) {
      fill(outcome, errorNote(error));
    }
  }
  /** A table that the user has emptied the field of is declined, and with events so is all that goes with them. @param {Question} question */
  const isOpen = (question) => {
    const [{ parameter, instead }, values] = [question, valuesOf(fields)];
    if (OF_EVENTS.includes(parameter) && !values["events"]) return false;
    const isDeclined = TABLES.includes(parameter) && named(parameter)?.isAnswered;
    return isNeeded(question) && !isDeclined && [parameter, ...instead].every((name) => !(name in values));
  };

  return {
    parts: [status, asked, outcome, folded("More options", others)],
    raised,
    /** Tells whether the files can be read without showing anything. */
    async start() {
      await look();
      fields.find(({ name }) => name === (wanted[0] ?? questions.find(isOpen)?.parameter))?.input.focus();
      return isClear;
    },
    /** All the answers, once the user has seen every proposal among them and no question is open. */
    async answers() {
      const proposals = () => fields.map(({ input, isAnswered }) => (isAnswered ? "" : input.value)).join();
      const seen = proposals();
      await looking;
      const open = questions.filter(isOpen).map(({ parameter }) => parameter);
      named(open[0] ?? "")?.input.focus();
      if (open.length) throw new Error(`give ${open.map((name) => `“${labelOf(name)}”`).join(" and ")}`);
      return proposals() === seen ? valuesOf(fields) : undefined;
    },
  };
}

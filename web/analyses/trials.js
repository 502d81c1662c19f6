/** Cuts a stored continuous recording into trials. */

import { queryOf } from "../address.js";
import { Problem, json } from "../api.js";
import { attempt, box, counted, fill, h } from "../dom.js";
import { choice, field, form, span } from "../fields.js";
import { run } from "../progress.js";
import { nameOf } from "../study.js";
import { warningNotes } from "../warnings.js";
import { capital, labelOf } from "../wording.js";
import { asChoices } from "./signals.js";

/** @typedef {{ times_ms: number[], conditions: string[] | null, trial_ms: number[], warnings: Warning[] }} Events */

/** @param {Recording} recording @param {Page} page */
export function trialsForm(recording, { signal }) {
  /** @type {{ events?: Events, options: Answers, trial?: ReturnType<typeof span> }} */
  const state = { options: {} };
  const [asked, outcome] = [box("fields"), box("stack")];

  /** @param {Question} question */
  const ask = ({ parameter, reason, choices }) => {
    const { element, read } = choice(labelOf(parameter), [["–", ""], ...asChoices(choices)], `${capital(reason)}.`);
    element.addEventListener("change", () => look({ [parameter]: read() ?? "" }));
    asked.append(element);
  };
  /** @param {object} answers */
  const look = (answers) =>
    attempt(outcome, async () => {
      const [body, known] = [new FormData(), Object.keys(state.options)];
      body.append("file", table.files?.[0] ?? "");
      state.options = Object.fromEntries(Object.entries({ ...state.options, ...answers }).filter(([, value]) => value));
      delete state.events;
      try {
        const events = /** @type {Events} */ (
          await json(`v1/epochings/preview${queryOf(state.options)}`, { method: "POST", body })
        );
        state.events = events;
        state.trial = span(labelOf("trial_ms"), events.trial_ms, "From before the event to after it.");
        const names = [...new Set(events.conditions)];
        const summary = `${counted(events.times_ms.length, "event")}${names.length ? ` in ${counted(names.length, "condition")}` : ""}.`;
        const notes = warningNotes(events.warnings, { read: ({ set }) => look(set) });
        fill(outcome, h("p", { role: "status" }, summary), ...notes, box("fields", state.trial.element));
      } catch (error) {
        const question = error instanceof Problem ? error.question : undefined;
        if (!question) throw error;
        if (!known.includes(question.parameter) && !(question.parameter in answers)) ask(question);
      }
    });
  const onchange = () => {
    state.options = {};
    fill(asked, chooser);
    void look({});
  };
  const table = h("input", { type: "file", onchange });
  const chooser = field(
    "Table of events",
    table,
    "CSV, Excel or JSON, with times on the recording's clock and any labels.",
  );
  asked.append(chooser);
  return form("Cut into trials", [asked, outcome], async (status) => {
    if (!state.events) throw new Error("there are no events yet; choose their table, and answer what it asks");
    const { times_ms, conditions } = state.events;
    const request = {
      recording_id: recording.id,
      name: `${nameOf(recording)} (trials)`,
      times_ms,
      conditions,
      trial_ms: state.trial?.read(),
    };
    const { result } = /** @type {Job<{ recording_id: string }>} */ (await run("epoching", request, status, signal));
    if (!signal.aborted) location.hash = `#/recordings/${result.recording_id}`;
  });
}

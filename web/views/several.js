/** What can be done with the recordings that are ticked. */

import { averageForm } from "../analyses/average.js";
import { FOR_MANY, batchForm } from "../analyses/index.js";
import { call, describeRecording, getRecording } from "../api.js";
import { attempt, box, button, counted, fill, h } from "../dom.js";
import { choice, elementsOf, form, text } from "../fields.js";
import { foremost, jobsOf, nameOf } from "../study.js";
import { TAGS_HELP, parseTags } from "./describing.js";

/** Does the same to each, and then names those for which it failed. @param {Recording[]} recordings @param {(recording: Recording) => Promise<unknown>} work */
async function forEach(recordings, work) {
  const faults = [];
  for (const recording of recordings) {
    const fault = await work(recording).then(
      () => "",
      (error) => error.message,
    );
    if (fault) faults.push(`"${nameOf(recording)}": ${fault}`);
  }
  if (faults.length) throw new Error(`${faults.join(". ")}. Any others are done`);
}

/** @param {Page} page @param {() => Promise<unknown>} reload the list */
export function actionsOnSeveral(page, reload) {
  /** @type {Recording[]} */
  let chosen = [];
  const [count, place, trouble] = [h("strong"), box("stack"), box("stack")];
  /** @param {() => Promise<Node>} make */
  const open = (make) => attempt(trouble, async () => fill(place, await make()));
  const whole = () => Promise.all(chosen.map(({ id }) => getRecording(id)));

  const tag = async () => {
    const [added, removed] = [text("Tags to add", "", TAGS_HELP), text("Tags to remove", "", "By name, such as area.")];
    /** @param {Recording} recording */
    const retag = (recording) => {
      const kept = Object.entries(recording.tags).filter(([name]) => !(name in parseTags(removed.read())));
      return describeRecording(recording, { tags: { ...Object.fromEntries(kept), ...parseTags(added.read()) } });
    };
    return form(`Tag ${chosen.length}`, [box("fields", ...elementsOf(added, removed))], async () => {
      await forEach(await whole(), retag).finally(reload);
      fill(place);
    });
  };
  const analyse = async () => {
    const [recordings, kind, settings] = [await whole(), choice("Analysis", FOR_MANY), box("stack")];
    const [recording] = /** @type {[Recording]} */ (recordings);
    const show = async () => {
      const name = kind.read() ?? "";
      const last = foremost(await jobsOf(recording.id, name))?.request;
      fill(settings, await batchForm(recordings, { recording, last }, name, page));
    };
    kind.element.addEventListener("change", () => attempt(trouble, show));
    await show();
    return box("stack", box("fields", kind.element), settings);
  };
  const remove = () =>
    confirm(`Delete ${counted(chosen.length, "recording")}? Results made from them stay.`) &&
    attempt(trouble, () =>
      forEach(chosen, ({ id }) => call(`v1/recordings/${id}`, { method: "DELETE" })).finally(reload),
    );

  const average = button("Average…", () => open(async () => averageForm(await whole(), page)));
  const bar = h(
    "fieldset",
    { className: "line" },
    count,
    button("Tag…", () => open(tag)),
    button("Analyse…", () => open(analyse)),
    average,
    button("Delete", remove),
  );
  return {
    element: box("stack", bar, trouble, place),
    /** A form that is open was made for the recordings that were ticked then, so it closes. @param {Recording[]} recordings */
    update(recordings) {
      if (recordings.map(({ id }) => id).join() !== chosen.map(({ id }) => id).join()) fill(place);
      chosen = recordings;
      count.textContent = `${chosen.length} ticked`;
      bar.disabled = !chosen.length;
      average.disabled = chosen.length < 2;
    },
  };
}

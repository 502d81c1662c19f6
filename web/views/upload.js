/** The place where files are dropped or picked. */

import { json } from "../api.js";
import { attempt, box, button, fill, h } from "../dom.js";
import { chosenFiles, droppedFiles } from "../files/gather.js";
import { pickOnServer } from "../files/picker.js";
import { leftOutNote, readSessions } from "../files/reading.js";
import { pending, readings, sessionsOf } from "../files/sessions.js";
import { nameOf } from "../study.js";

const FORMATS =
  "NumPy, MATLAB, NWB, SpikeGLX, Open Ephys, Intan, Blackrock, Neuralynx, CSV and more. Drop a recording with its header and its table of events, or the folders of many.";

/** How to start reading a recording's files again. @param {Recording} recording @param {Partial<Remedy>} remedy */
function restart(recording, { set = {}, ask = [] }) {
  const options = Object.entries({ ...readings.get(recording.id)?.options, ...set }).filter(
    ([, value]) => value !== null,
  );
  return {
    given: Object.fromEntries(options.map(([name, value]) => [name, String(value)])),
    wanted: ask,
    name: `${nameOf(recording)} (read again)`,
  };
}

/** @param {Page} page */
export async function uploader(page) {
  const [card, trouble] = [h("div", { className: "card", hidden: true }), box("stack")];
  const { again } = pending;
  delete pending.again;
  let start = again && restart(again.recording, again.remedy);

  /** @param {Map<string, File> | string[]} files */
  const take = async (files, asOne = false) => {
    const { sessions, leftOut } = await sessionsOf(files, asOne);
    if (!sessions.length) throw new Error("there is no recording among these files; drop one with its header");
    const together =
      (sessions.length > 1 || leftOut.length > 0) &&
      button("Read all as one recording", () => attempt(trouble, () => take(files, true)));
    const notes = [leftOutNote(leftOut), together && box("line", together)];
    const own = start;
    start = undefined;
    await readSessions(card, page, sessions, { notes, ...(sessions.length === 1 && own) });
  };
  /** @param {string} text @param {Partial<HTMLInputElement>} properties */
  const chooser = (text, properties) => {
    const onchange = () =>
      input.files?.length && attempt(trouble, () => take(chosenFiles(/** @type {FileList} */ (input.files))));
    const input = h("input", { type: "file", onchange, ...properties });
    return h("label", { className: "chooser" }, text, input);
  };
  /** @type {{ imports: boolean }} */
  const { imports } = await json("v1/service");
  const zone = box(
    "card drop",
    h("h1", {}, "Drop recordings here"),
    h("p", { className: "quiet" }, FORMATS),
    box(
      "line",
      chooser("Choose files", { multiple: true }),
      chooser("Choose a folder", { webkitdirectory: true }),
      imports && button("Pick files on the server", () => pickOnServer(card, take)),
    ),
  );
  /** @param {DragEvent} event */
  const drag = (event) => {
    const { dataTransfer, target, type } = event;
    if (!dataTransfer?.types.includes("Files") || (target instanceof HTMLInputElement && target.name === "probe_id"))
      return;
    event.preventDefault();
    zone.classList.toggle("over", type === "dragover");
    if (type === "drop") void attempt(trouble, async () => take(await droppedFiles(dataTransfer)));
  };
  for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"]))
    addEventListener(type, drag, { signal: page.signal });

  const held = again && readings.get(again.recording.id)?.session;
  if (held && start) {
    void attempt(trouble, () => readSessions(card, page, [held], { ...start }));
    start = undefined;
  } else if (again) {
    fill(
      trouble,
      h(
        "p",
        { className: "note" },
        `This page no longer holds the files of ${nameOf(again.recording)}. Drop them again.`,
      ),
    );
  }
  return [zone, trouble, card];
}

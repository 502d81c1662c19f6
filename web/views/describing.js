/** A recording's name, tags and notes. */

import { refresh } from "../address.js";
import { describeRecording } from "../api.js";
import { attempt, box, button, fill, h } from "../dom.js";
import { elementsOf, field, form, text } from "../fields.js";
import { nameOf } from "../study.js";

export const TAGS_HELP = "Such as animal:A, area:V1.";

/** From `animal:A, area:V1`. A tag needs no value. @param {string} list */
export function parseTags(list = "") {
  const tags = list
    .split(",")
    .filter((tag) => tag.trim())
    .map((tag) => tag.split(":"));
  return Object.fromEntries(tags.map(([name = "", ...value]) => [name.trim(), value.join(":").trim()]));
}

/** @param {Recording} recording */
const tagsOf = ({ tags }) => Object.entries(tags).map(([name, value]) => (value ? `${name}:${value}` : name));

/** @param {Recording} recording @param {(tag: string) => unknown} find */
export const tagList = (recording, find) =>
  box("chips", ...tagsOf(recording).map((tag) => button(tag, () => find(tag))));

/** Shows `label`, with a button that turns it into a field. @param {Recording} recording @param {HTMLElement} label */
export function renamer(recording, label) {
  const [element, trouble] = [box("line"), box("stack")];
  const show = () => {
    label.textContent = nameOf(recording);
    edit.ariaLabel = `Rename ${nameOf(recording)}`;
    fill(element, label, edit);
  };
  const edit = button("Rename", () => {
    const input = h("input", { value: recording.name ?? "", ariaLabel: "New name", required: true });
    input.addEventListener("keydown", ({ key }) => key === "Escape" && (show(), edit.focus()));
    /** @param {Event} event */
    const onsubmit = (event) => {
      event.preventDefault();
      void attempt(trouble, () =>
        describeRecording(recording, { name: input.value.trim() }).then(() => (show(), edit.focus())),
      );
    };
    fill(element, h("form", { className: "line", onsubmit }, input, h("button", {}, "Save")), trouble);
    input.select();
  });
  edit.className = "slight";
  show();
  return element;
}

/** @param {Recording} recording */
export function descriptionForm(recording) {
  const before = tagsOf(recording).join(", ");
  const [tags, notes] = [text("Tags", before, TAGS_HELP), h("textarea", { value: recording.notes ?? "", rows: 2 })];
  return form("Save", [box("fields", ...elementsOf(tags), field("Notes", notes))], async () => {
    // A value that was set through the API may hold a comma, so tags that were left alone are not read back.
    const changed = (tags.read() ?? "") === before ? {} : { tags: parseTags(tags.read()) };
    await describeRecording(recording, { ...changed, notes: notes.value || null });
    refresh();
  });
}

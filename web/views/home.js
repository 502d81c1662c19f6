/** The first page: a place to drop files, and the recordings so far. */

import { amend, viewOf } from "../address.js";
import { listRecordings, submit } from "../api.js";
import { attempt, box, button, fill, h, table, when } from "../dom.js";
import { nameOf, sizeOf } from "../study.js";
import { ofList } from "../takeaway.js";
import { renamer, tagList } from "./describing.js";
import { actionsOnSeveral } from "./several.js";
import { uploader } from "./upload.js";

const PAGE = "200";
const TYPING_MS = 150;

/** A word such as `animal:A` is a whole tag, and any other is looked for within names, notes and tags. @param {string} search */
function filterOf(search) {
  const words = search.match(/"[^"]*"|\S+/g)?.map((word) => word.replaceAll('"', "")) ?? [];
  const [tags, rest] = [words.filter((word) => /^[^:]+:./.test(word)), words.filter((word) => !/^[^:]+:./.test(word))];
  return [...tags.map((tag) => ["tag", tag]), ["search", rest.join(" ")], ["limit", PAGE]];
}

/** @param {Page} page */
async function library(page) {
  /** @type {{ shown: Recording[], ticked: Set<string>, asked: number }} */
  const state = { shown: [], ticked: new Set(), asked: 0 };
  const [list, trouble] = [box("stack"), box("stack")];
  const chosen = () => state.shown.filter(({ id }) => state.ticked.has(id));
  const all = h("input", { type: "checkbox", ariaLabel: "Tick all", onchange: () => tick(state.shown, all.checked) });
  /** @type {Map<string, HTMLInputElement>} */
  const ticks = new Map();
  /** @param {Recording[]} recordings @param {boolean} isOn */
  const tick = (recordings, isOn) => {
    recordings.forEach(({ id }) => (isOn ? state.ticked.add(id) : state.ticked.delete(id)));
    ticks.forEach((input, id) => (input.checked = state.ticked.has(id)));
    all.checked = state.shown.length > 0 && chosen().length === state.shown.length;
    actions.update(chosen());
  };
  /** @param {Recording} recording */
  const row = (recording) => {
    const [{ id }, name] = [recording, nameOf(recording)];
    const input = h("input", {
      type: "checkbox",
      ariaLabel: `Tick ${name}`,
      onchange: () => tick([recording], input.checked),
    });
    ticks.set(id, input);
    const find = (/** @type {string} */ tag) => ((search.value = /\s/.test(tag) ? `"${tag}"` : tag), load());
    return [
      input,
      renamer(recording, h("a", { href: `#/recordings/${id}` }, name)),
      tagList(recording, find),
      sizeOf(recording),
      when(recording.created_at),
      h("a", { href: viewOf(id, "prediction"), ariaLabel: `CSD of ${name}` }, "CSD"),
    ];
  };
  /** With a cursor, the next page is added to those shown. @param {string} [cursor] */
  const fetchPage = async (cursor) => {
    const asked = (state.asked += 1);
    amend(page, { search: search.value });
    const { items, next_cursor } = await listRecordings([
      ...filterOf(search.value),
      ...(cursor ? [["cursor", cursor]] : []),
    ]);
    if (asked !== state.asked) return;
    state.shown = [...(cursor ? state.shown : []), ...items];
    ticks.clear();
    const rows = table("", [all, "Name", "Tags", "Size", "Added", "Result"], state.shown.map(row));
    rows.className = "scroll library";
    const more =
      next_cursor &&
      box(
        "line",
        button("Show older ones", () => load(next_cursor)),
      );
    fill(
      list,
      state.shown.length ? rows : h("p", {}, search.value ? "No recording matches." : "There are none yet."),
      more,
    );
    tick([], false);
  };
  /** @param {string} [cursor] */
  const load = (cursor) => attempt(trouble, () => fetchPage(cursor));
  let typing = 0;
  const search = h("input", {
    type: "search",
    value: page.params.get("search") ?? "",
    ariaLabel: "Search",
    placeholder: "Search, such as day1 or animal:A",
    oninput: () => (clearTimeout(typing), (typing = window.setTimeout(() => load(), TYPING_MS))),
  });
  const actions = actionsOnSeveral(page, () => load());
  await fetchPage();
  const averages = h("a", { href: "#/jobs?kind=average" }, "Averages");
  const heading = box("line", h("h2", {}, "Recordings"), search, averages);
  return (
    (state.shown.length > 0 || search.value) &&
    box("card", heading, trouble, actions.element, list, ofList("v1/recordings"))
  );
}

/** @param {Page} page */
export async function homeView(page) {
  const [recordings, status] = [await library(page), box("stack")];
  const simulate = () =>
    attempt(status, async () => {
      location.hash = `#/jobs/${(await submit("simulation", { template: "two_conditions", name: "Simulated response" })).id}`;
    });
  return [
    ...(await uploader(page)),
    recordings,
    box("line", "No file at hand?", button("Simulate a recording", simulate), status),
  ];
}

/** Picks files and folders under the server's import root. */

import { queryOf } from "../address.js";
import { json } from "../api.js";
import { attempt, box, button, fill, h, rounded, table } from "../dom.js";
import { form } from "../fields.js";

/** @param {string} path @param {boolean} deep @returns {Promise<{ path: string, bytes: number | null }[]>} */
const entries = async (path, deep) =>
  /** @type {List<never>} */ (await json(`v1/imports/files${queryOf({ path, deep: String(deep) })}`)).items;

/** @param {HTMLElement} card @param {(paths: string[]) => Promise<unknown>} take all the files at or under what was ticked */
export async function pickOnServer(card, take) {
  /** @type {Set<string>} */
  const ticked = new Set();
  const [listing, trouble, count] = [box("stack"), box("stack"), h("p", { className: "quiet" })];
  /** @param {string} folder */
  const open = (folder) =>
    attempt(trouble, async () => {
      const rows = (await entries(folder, false)).map(({ path, bytes }) => {
        const name = path.split("/").at(-1) ?? "";
        const onchange = () => {
          if (!ticked.delete(path)) ticked.add(path);
          count.textContent = [...ticked].join(", ");
        };
        const tick = h("input", { type: "checkbox", checked: ticked.has(path), ariaLabel: name, onchange });
        return bytes === null
          ? [tick, button(`${name}/`, () => open(path)), ""]
          : [tick, name, `${rounded(bytes / 1e6)} MB`];
      });
      const up =
        folder &&
        box(
          "line",
          button("Up", () => open(folder.split("/").slice(0, -1).join("/"))),
          folder,
        );
      fill(listing, up, table("", ["Take", "Name", "Size"], rows));
    });
  const element = form("Take these", [listing, trouble, count], async () => {
    if (!ticked.size) throw new Error("nothing is ticked; tick the files or folders to read");
    const found = await Promise.all([...ticked].map((path) => entries(path, true)));
    await take([...new Set(found.flat().map(({ path }) => path))]);
  });
  fill(card, h("h2", {}, "Files on the server"), element);
  card.hidden = false;
  await open("");
}

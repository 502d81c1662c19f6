/** A live figure, which follows the options in the address. */

import { amend, queryOf } from "./address.js";
import { call } from "./api.js";
import { box, errorNote, fill, h } from "./dom.js";
import { draw } from "./plot.js";

/** @param {string} path @param {AbortSignal} signal @returns {Promise<Figure>} */
async function fetchFigure(path, signal) {
  const parts = await (await call(path, { signal })).formData();
  const part = (/** @type {string} */ name) => new Response(parts.get(name));
  /** @type {Figure} */
  const figure = await part("figure").json();
  for (const name of [...parts.keys()].filter((name) => name !== "figure")) {
    const [row, panel, mark, field = ""] = name.split(".");
    const owner = figure.rows[Number(row)]?.[Number(panel)]?.marks[Number(mark)] ?? {};
    Object.assign(owner, { [field]: new Float32Array(await part(name).arrayBuffer()) });
  }
  return figure;
}

export class LiveFigure {
  #rows = box("");
  #trouble = box("stack");
  element = box("stack", this.#trouble, this.#rows);
  /** Called after each change of options, and again once that is drawn. @type {(() => void)[]} */
  listeners = [];
  /** @type {Figure | undefined} */
  figure;
  /** @type {HTMLElement[]} */
  #plots = [];
  #resets = 0;

  /** @param {string} path @param {Page} page */
  constructor(path, page) {
    this.path = path;
    this.page = page;
    let width = 0;
    const observer = new ResizeObserver(() => {
      if (width !== this.#rows.clientWidth) void this.#draw();
      width = this.#rows.clientWidth;
    });
    observer.observe(this.#rows);
    page.signal.addEventListener("abort", () => {
      observer.disconnect();
      this.#plots.forEach((plot) => Plotly.purge(plot));
    });
    void this.#load();
  }

  /** @param {string} name */
  get(name) {
    return this.page.params.get(name) ?? "";
  }

  /** @param {Record<string, string>} changes */
  set(changes) {
    amend(this.page, changes);
    this.#tell();
    void this.#load();
  }

  /** Where the service draws what is shown. @param {string} format */
  url(format) {
    const options = [...this.page.params].filter(([name]) => name !== "job");
    return `${this.path}/figure${queryOf({ ...Object.fromEntries(options), format })}`;
  }

  /** Calls `listener` now, and whenever the figure changes. @param {() => void} listener */
  watch(listener) {
    this.listeners.push(listener);
    listener();
  }

  #tell() {
    this.listeners.forEach((listener) => listener());
  }

  /** One request is under way at most, so a dragged slider skips trials and never queues them. */
  async #load() {
    if (this.element.ariaBusy === "true") return;
    this.element.ariaBusy = "true";
    for (let shown; shown !== this.url("multipart") && !this.page.signal.aborted;) {
      shown = this.url("multipart");
      try {
        this.figure = await fetchFigure(shown, this.page.signal);
        fill(this.#trouble);
        await this.#draw();
      } catch (error) {
        fill(this.#trouble, errorNote(error));
      }
      this.#rows.classList.toggle("stale", this.#trouble.hasChildNodes());
    }
    this.#tell();
    this.element.ariaBusy = "false";
  }

  async #draw() {
    if (!this.figure || !this.#rows.isConnected) return;
    const { rows } = this.figure;
    const isNew = this.#plots.length !== rows.flat().length;
    if (isNew) {
      this.#plots.splice(0).forEach((plot) => Plotly.purge(plot));
      fill(
        this.#rows,
        ...rows.map((panels) =>
          box("panels", ...panels.map((panel) => this.#frame(panel, Boolean(panels[0]?.x.extent)))),
        ),
      );
    }
    const drawings = rows.flatMap((panels) => {
      const entries = Math.max(
        ...panels.map(({ marks }) => marks.filter((mark) => "name" in mark && mark.name).length),
      );
      return panels.map((panel) => ({ panel, legendPx: entries > 3 ? 52 : entries && 32 }));
    });
    await Promise.all(
      drawings.map(async ({ panel, legendPx }, nth) => {
        const plot = this.#plots[nth];
        if (!plot?.previousElementSibling || !plot.nextElementSibling) return;
        Object.assign(plot.previousElementSibling, { textContent: panel.title, title: panel.title });
        plot.nextElementSibling.textContent = panel.note ?? "";
        plot.ariaLabel = [panel.title, panel.x.label, panel.y.label].filter(Boolean).join(". ");
        const drawn = await draw(plot, panel, { resets: this.#resets, legendPx });
        if (isNew && panel.x.extent) this.#followZoom(drawn);
      }),
    );
  }

  /** @param {Panel} panel @param {boolean} isTall */
  #frame({ weight }, isTall) {
    const plot = h("div", { className: isTall ? "plot tall" : "plot", role: "img" });
    const frame = h("figure", {}, h("figcaption"), plot, h("small"));
    frame.style.flex = `${weight} 1 ${260 * weight}px`;
    this.#plots.push(plot);
    return frame;
  }

  /** A zoom in time fetches that stretch in full detail. @param {import("plotly.js").PlotlyHTMLElement} plot */
  #followZoom(plot) {
    plot.on("plotly_relayout", ({ "xaxis.range[0]": from, "xaxis.range[1]": to }) => {
      if (from !== undefined && to !== undefined) this.showWindow(from, to);
    });
    plot.on("plotly_doubleclick", () => setTimeout(() => this.resetZoom()));
  }

  /** @param {number} from @param {number} to */
  showWindow(from, to) {
    const digits = Math.max(0, Math.min(6, 2 - Math.floor(Math.log10(to - from))));
    this.set({ window_ms: `${+from.toFixed(digits)},${+to.toFixed(digits)}` });
  }

  resetZoom() {
    this.#resets += 1;
    this.set({ window_ms: "" });
  }
}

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
  #heading = box("heading");
  element = box("stack", this.#trouble, this.#heading, this.#rows);
  /** Called after each change of options, and again once that is drawn. @type {(() => void)[]} */
  listeners = [];
  /** @type {Figure | undefined} */
  figure;
  /** @type {HTMLElement[]} */
  #plots = [];
  /** What the frames of the plots were made for. */
  #shape = "";
  #resets = 0;
  /** Counts changes on the server that the address does not show. */
  #revision = 0;
  /** The change of options that is likely to come next, whose figure is fetched ahead. @type {() => Answers | undefined} */
  foresee = () => undefined;
  /** @type {{ wanted: string, figure: Promise<Figure> } | undefined} */
  #ahead;

  /** @param {string} path @param {Page} page */
  constructor(path, page) {
    this.path = path;
    this.page = page;
    let width = 0;
    const observer = new ResizeObserver(() => {
      if (width !== this.#rows.clientWidth) void this.#draw().then(() => this.#tell());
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

  /** Fetches it again, after a change of its recording. */
  reload() {
    this.#revision += 1;
    this.set({});
  }

  /** The first panel by depth, with the element that it is drawn in. */
  byDepth() {
    const nth = this.figure?.rows.flat().findIndex(({ y }) => y.extent) ?? -1;
    const [panel, plot] = [this.figure?.rows.flat()[nth], this.#plots[nth]];
    return panel && plot && { panel, plot };
  }

  /** Where the service draws what is shown. @param {string} format @param {Answers} changes */
  url(format, changes = {}) {
    const options = [...this.page.params].filter(([name]) => name !== "job");
    return `${this.path}/figure${queryOf({ ...Object.fromEntries(options), ...changes, format })}`;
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
    const wanted = (changes = {}) => `${this.#revision} ${this.url("multipart", changes)}`;
    const fetchWith = (changes = {}) => fetchFigure(this.url("multipart", changes), this.page.signal);
    for (let shown; shown !== wanted() && !this.page.signal.aborted;) {
      shown = wanted();
      try {
        const ahead = this.#ahead?.wanted === shown ? this.#ahead.figure : undefined;
        this.#ahead = undefined;
        this.figure = await (ahead ?? fetchWith());
        const next = shown === wanted() && this.foresee();
        if (next) this.#ahead = { wanted: wanted(next), figure: fetchWith(next) };
        this.#ahead?.figure.catch(() => (this.#ahead = undefined));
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
    const { title, note, rows } = this.figure;
    fill(this.#heading, title && h("strong", {}, title), note && h("small", {}, note));
    const isTall = (/** @type {Panel[]} */ panels) => rows.length < 3 && Boolean(panels[0]?.x.extent);
    const shape = JSON.stringify(rows.map((panels) => [isTall(panels), panels.map(({ weight }) => weight)]));
    const isNew = shape !== this.#shape;
    this.#shape = shape;
    if (isNew) {
      this.#plots.splice(0).forEach((plot) => Plotly.purge(plot));
      fill(
        this.#rows,
        ...rows.map((panels) => box("panels", ...panels.map((panel) => this.#frame(panel, isTall(panels))))),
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
        plot.previousElementSibling.textContent = panel.title;
        plot.nextElementSibling.textContent = panel.note ?? "";
        plot.ariaLabel = [panel.title, panel.x.label, panel.y.label].filter(Boolean).join(". ");
        const drawn = await draw(plot, panel, { resets: this.#resets, legendPx });
        if (isNew) this.#follow(drawn, nth);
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

  /**
   * Every zoom goes into the address, and so into the download. One in time or depth fetches that stretch in full detail.
   * @param {import("plotly.js").PlotlyHTMLElement} plot @param {number} nth
   */
  #follow(plot, nth) {
    const panel = () => this.figure?.rows.flat()[nth];
    plot.on("plotly_relayout", (event) => {
      const changes = /** @type {Record<string, number | undefined>} */ (event);
      for (const [side, option] of /** @type {const} */ ([
        ["x", "window_ms"],
        ["y", "depth_um"],
      ])) {
        const [axis, from, to] = [panel()?.[side], changes[`${side}axis.range[0]`], changes[`${side}axis.range[1]`]];
        if (!axis || from === undefined || to === undefined) continue;
        const ends = axis.log ? spanOf(10 ** from, 10 ** to, true) : spanOf(from, to);
        const others = this.get("zoom")
          .split(";")
          .filter((zoom) => zoom && !zoom.startsWith(`${nth}.${side}:`));
        amend(this.page, axis.extent ? { [option]: ends } : { zoom: [...others, `${nth}.${side}:${ends}`].join(";") });
      }
      this.set({});
    });
    plot.on("plotly_doubleclick", () => setTimeout(() => this.resetZoom()));
    // A click on the course of a plane picks its time.
    plot.on("plotly_click", ({ points }) => {
      if (this.figure?.view === "plane" && panel()?.x.extent)
        this.set({ time_ms: String(+Number(points[0]?.x).toFixed(3)) });
    });
  }

  resetZoom() {
    this.#resets += 1;
    this.set({ window_ms: "", depth_um: "", zoom: "" });
  }
}

/** Two ends in ascending order, with no more digits than their distance needs. @param {number} from @param {number} to */
export function spanOf(from, to, isLog = false) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const digits = Math.max(0, Math.min(20, 2 - Math.floor(Math.log10(isLog ? Math.min(low, high - low) : high - low))));
  return `${+low.toFixed(digits)},${+high.toFixed(digits)}`;
}

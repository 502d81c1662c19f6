/** Draws a panel of the figure route: its axes and lines with Plotly, over a canvas of its images and traces. */

import { fill, h } from "./dom.js";
import { paint, placeAmong, valueAt } from "./raster.js";

const INK = "#1c2024";
const CLEAR = "#0000";

/** @typedef {import("plotly.js").PlotlyHTMLElement} Drawn */
/** @typedef {HTMLElement & { panel?: Panel, given?: string }} Place `given` is all that Plotly was last told. */

/** Plotly reads tags in its labels, and names come from users. @param {string} text */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** The unit in a label such as "Time (ms)", after a space. @param {{ label: string }} axis */
const unitOf = ({ label }) => ` ${/\((.*?)\)/.exec(label)?.[1] ?? ""}`.trimEnd();

/** A trace that shows nothing but its colour bar. @param {Scale} scale */
function colourBar({ range: [cmin, cmax], colours, ends }) {
  const colorscale = colours.map((colour, nth) => [nth / (colours.length - 1), colour]);
  const colorbar = {
    thickness: 13,
    x: 1,
    xpad: 14,
    ypad: ends ? 20 : 0,
    outlinewidth: 0,
    ticks: "outside",
    ticklen: 4,
  };
  const marker = { color: [cmin], cmin, cmax, colorscale, colorbar, showscale: true };
  return { type: "scatter", mode: "markers", x: [null], y: [null], marker, hoverinfo: "skip", showlegend: false };
}

/** @param {Mark} mark @param {Panel} panel @returns {object[]} */
function tracesOf(mark, panel) {
  const name = "name" in mark && mark.name ? plain(mark.name) : undefined;
  const line = {
    type: "scatter",
    mode: "lines",
    hoverinfo: name ? "x+y+name" : mark.type === "line" && mark.width > 1.3 && !panel.scale ? "x+y" : "skip",
    name,
    showlegend: Boolean(name),
  };
  switch (mark.type) {
    case "image":
      return panel.scale ? [colourBar(panel.scale)] : [];
    case "line":
      return [
        {
          ...line,
          x: mark.x,
          y: mark.y,
          line: { color: mark.colour, width: mark.width, dash: mark.dashed ? "5px,4px" : "solid" },
        },
      ];
    case "area":
      return [{ ...line, x: mark.x, y: mark.y, mode: "none", fill: "toself", fillcolor: `${mark.colour}40` }];
    case "points": {
      const marker = { color: mark.colour, size: mark.size || 12, opacity: mark.size ? 1 : 0, symbol: mark.shape };
      return [
        { ...line, x: mark.x, y: mark.y, mode: "markers", marker, hovertext: mark.notes.map(plain), hoverinfo: "text" },
      ];
    }
    case "stack":
    case "text":
      return [];
  }
}

/** @param {Axis} axis @param {number} resets */
function axisOf({ label, range, log, ticks }, resets) {
  const isDrawn = ticks?.length !== 0;
  return {
    title: { text: plain(label), standoff: 8, font: { size: 13 } },
    type: log ? "log" : "linear",
    range: log ? range.map(Math.log10) : [...range],
    uirevision: `${range} ${resets}`,
    ...(ticks && { tickvals: ticks.map(({ at }) => at), ticktext: ticks.map(({ text }) => plain(text)) }),
    showline: isDrawn,
    showticklabels: isDrawn,
    ticks: isDrawn ? "outside" : "",
    ticklen: 4,
    linecolor: INK,
    tickcolor: INK,
    showgrid: false,
    zeroline: false,
    automargin: true,
    exponentformat: log ? "power" : "none",
    ...(log && { dtick: range[1] > 100 * range[0] ? 1 : "D2" }),
    hoverformat: ".4~g",
  };
}

/** @param {Panel} panel */
function annotationsOf({ marks, scale }) {
  const texts = marks
    .filter((mark) => mark.type === "text")
    .map(({ x, y, text, anchor, colour, backed }) => ({
      x,
      y,
      text: plain(text),
      xanchor: anchor,
      font: { color: colour },
      bgcolor: backed ? "#ffffffd9" : undefined,
    }));
  const ends = (scale?.ends ?? []).map((text, end) => ({
    text,
    x: 1,
    y: end,
    xref: "paper",
    yref: "paper",
    xanchor: "left",
    yanchor: end ? "top" : "bottom",
    xshift: 8,
  }));
  const name = scale
    ? [
        {
          text: plain(scale.label),
          textangle: -90,
          x: 1,
          y: 0.5,
          xref: "paper",
          yref: "paper",
          xanchor: "left",
          xshift: 68,
        },
      ]
    : [];
  return [...texts, ...ends, ...name].map((annotation) => ({ ...annotation, showarrow: false }));
}

/** The axes as they are shown, which a zoom changes before the next panel has come. @param {Place} place @returns {[Axis, Axis]} */
function shownAxes(place) {
  const { layout } = /** @type {Drawn} */ (place);
  const shown = (/** @type {Axis} */ axis, /** @type {number[]} */ ends = []) => {
    const [from = 0, to = 1] = ends.map((end) => (axis.log ? 10 ** end : end));
    return /** @type {Axis} */ ({ ...axis, range: [from, to] });
  };
  const { x, y } = /** @type {Panel} */ (place.panel);
  return [shown(x, layout.xaxis?.range), shown(y, layout.yaxis?.range)];
}

/** @param {Place} place */
function repaint(place) {
  const [canvas, area] = [place.querySelector("canvas"), place.querySelector(".nsewdrag")];
  if (!canvas || !area || !place.panel) return;
  const [left, top, width = 0, height = 0] = ["x", "y", "width", "height"].map((side) =>
    Number(area.getAttribute(side)),
  );
  Object.entries({ left, top, width, height }).forEach(([side, px]) => canvas.style.setProperty(side, `${px}px`));
  const [across, down] = [width, height].map((px) => Math.round(px * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  paint(canvas, place.panel, shownAxes(place));
}

/** What the image holds under the pointer, unless points of the panel say that. @param {Place} place @param {DOMRect} area @param {PointerEvent} pointer */
function readingAt(place, area, { clientX, clientY, buttons }) {
  const { marks = [], scale } = place.panel ?? {};
  const [image, [xAxis, yAxis]] = [marks.find((mark) => mark.type === "image"), shownAxes(place)];
  const [across, up] = [(clientX - area.left) / area.width, (area.bottom - clientY) / area.height];
  const isOver = !buttons && Math.min(across, up) >= 0 && Math.max(across, up) <= 1;
  if (!image || !scale || !isOver || marks.some((mark) => mark.type === "points" && mark.notes.length)) return [];
  const column = Math.round(placeAmong(image.x, valueAt(xAxis, across)));
  const row = Math.round(placeAmong(image.y, valueAt(yAxis, up)));
  const [value = NaN, error] = [image.values, image.errors].map((field) => field[row * image.x.length + column]);
  const text = (/** @type {number} */ digits, number = 0) => String(+number.toPrecision(digits));
  if (Number.isNaN(value)) return [];
  return [
    h("strong", {}, `${text(3, value)}${error === undefined ? "" : ` ± ${text(2, error)}`}${unitOf(scale)}`),
    `${text(7, image.x[column])}${unitOf(xAxis)}, ${text(6, image.y[row])}${unitOf(yAxis)}`,
  ];
}

/** @param {Place} place */
function addCanvas(place) {
  const [canvas, reading] = [h("canvas"), h("div", { className: "reading" })];
  place.append(canvas, reading);
  place.addEventListener("pointermove", (pointer) => {
    const frame = place.getBoundingClientRect();
    fill(reading, ...readingAt(place, canvas.getBoundingClientRect(), pointer));
    reading.style.left = `${Math.min(pointer.clientX - frame.left + 14, frame.width - reading.offsetWidth)}px`;
    reading.style.top = `${pointer.clientY - frame.top + 14}px`;
  });
  place.addEventListener("pointerleave", () => fill(reading));
  const drawn = /** @type {Drawn} */ (place);
  drawn.on("plotly_relayout", () => repaint(place));
  drawn.on("plotly_relayouting", () => fill(reading));
}

/**
 * @param {Place} place @param {Panel} panel
 * @param {{ resets: number, legendPx: number }} state A zoom is kept until `resets` changes.
 */
export async function draw(place, panel, { resets, legendPx }) {
  const layout = {
    font: { family: "Helvetica, Arial, sans-serif", size: 13, color: INK },
    paper_bgcolor: CLEAR,
    plot_bgcolor: CLEAR,
    width: place.clientWidth,
    height: place.clientHeight,
    margin: { l: 64, r: panel.scale ? 96 : 18, t: 8 + legendPx, b: 50 },
    xaxis: { ...axisOf(panel.x, resets), ...(panel.equal_scales && { constrain: "domain" }) },
    yaxis: { ...axisOf(panel.y, resets), ...(panel.equal_scales && { scaleanchor: "x", constrain: "domain" }) },
    annotations: annotationsOf(panel),
    showlegend: true,
    legend: {
      orientation: "h",
      x: 0,
      y: 1,
      yanchor: "bottom",
      font: { size: 12 },
      bgcolor: CLEAR,
      traceorder: "normal",
      // A download would not know what had been hidden.
      itemclick: false,
      itemdoubleclick: false,
    },
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", font: { color: INK }, namelength: -1 },
  };
  const traces = panel.marks.flatMap((mark) => tracesOf(mark, panel));
  const given = JSON.stringify([traces, layout]);
  place.panel = panel;
  if (given !== place.given) {
    place.given = given;
    const settings = { displayModeBar: false, doubleClick: /** @type {const} */ (false), showTips: false };
    await Plotly.react(place, traces, /** @type {object} */ (layout), settings);
  }
  if (!place.querySelector("canvas")) addCanvas(place);
  place.querySelector(".reading")?.replaceChildren();
  repaint(place);
  return /** @type {Drawn} */ (place);
}

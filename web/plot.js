/** Draws a panel of the figure route with Plotly. */

const INK = "#1c2024";
const FADE_ERRORS = 1.96;

/** Plotly reads tags in its labels, and names come from users. @param {string} text */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** @param {Float32Array} values @param {number} width */
function rowsOf(values, width) {
  return Array.from({ length: values.length / width }, (_, row) => values.subarray(row * width, (row + 1) * width));
}

/** @param {number[]} places */
function isEven(places) {
  const [first = 0, last = 0] = [places[0], places.at(-1)];
  const step = (last - first) / (places.length - 1);
  return places.every((place, nth) => Math.abs(place - first - nth * step) < 0.005 * step);
}

/** The unit in a label such as "Time (ms)", after a space. @param {{ label: string }} axis */
const unitOf = ({ label }) => ` ${/\((.*?)\)/.exec(label)?.[1] ?? ""}`.trimEnd();

/** @param {ImageMark} image @param {Panel} panel @param {Scale} scale */
function heatmaps({ x, y, values, errors, smooth }, panel, scale) {
  const zsmooth = smooth && x.length > 1 && y.length > 1 && (isEven(x) && isEven(y) ? "fast" : "best");
  const value = `<b>%{z:.3~g}${errors.length ? " ± %{customdata:.2~g}" : ""}${unitOf(scale)}</b>`;
  const shared = { type: "heatmap", x, y, zsmooth, hoverongaps: false };
  const colours = {
    ...shared,
    z: rowsOf(values, x.length),
    customdata: errors.length ? rowsOf(errors, x.length) : undefined,
    zmin: scale.range[0],
    zmax: scale.range[1],
    colorscale: scale.colours.map((colour, nth) => [nth / (scale.colours.length - 1), colour]),
    colorbar: {
      thickness: 13,
      x: 1,
      xpad: 14,
      ypad: scale.ends ? 20 : 0,
      outlinewidth: 0,
      ticks: "outside",
      ticklen: 4,
    },
    hovertemplate: `${value}<br>%{x:.7~g}${unitOf(panel.x)}, %{y:.6~g}${unitOf(panel.y)}<extra></extra>`,
  };
  if (!errors.length) return [colours];
  const faded = values.map((value, place) => Number(Math.abs(value) < FADE_ERRORS * (errors[place] ?? 0)));
  const colorscale = [
    [0, "rgba(255,255,255,0)"],
    [1, "rgba(255,255,255,0.8)"],
  ];
  return [
    colours,
    { ...shared, z: rowsOf(faded, x.length), zmin: 0, zmax: 1, colorscale, showscale: false, hoverinfo: "skip" },
  ];
}

/** All the traces as one broken line, which draws far sooner than many. @param {StackMark} stack */
function joined({ x, baselines, gain, values }) {
  const length = baselines.length * (x.length + 1);
  const line = { x: new Float64Array(length).fill(NaN), y: new Float64Array(length).fill(NaN) };
  rowsOf(values, x.length).forEach((row, trace) => {
    line.x.set(x, trace * (x.length + 1));
    line.y.set(
      Float64Array.from(row, (value) => (baselines[trace] ?? 0) + gain * value),
      trace * (x.length + 1),
    );
  });
  return line;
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
      return panel.scale ? heatmaps(mark, panel, panel.scale) : [];
    case "stack":
      return [{ ...line, ...joined(mark), line: { color: mark.colour, width: 0.7 } }];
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

/**
 * @param {HTMLElement} place @param {Panel} panel
 * @param {{ resets: number, legendPx: number }} state A zoom is kept until `resets` changes.
 */
export function draw(place, panel, { resets, legendPx }) {
  const layout = {
    font: { family: "Helvetica, Arial, sans-serif", size: 13, color: INK },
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
      bgcolor: "#0000",
      traceorder: "normal",
      // A download would not know what had been hidden.
      itemclick: false,
      itemdoubleclick: false,
    },
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", font: { color: INK }, namelength: -1 },
  };
  // The published types lag the library, and know nothing of typed arrays in a heatmap.
  const traces = /** @type {import("plotly.js").Data[]} */ (panel.marks.flatMap((mark) => tracesOf(mark, panel)));
  return Plotly.react(place, traces, /** @type {object} */ (layout), {
    displayModeBar: false,
    doubleClick: false,
    showTips: false,
  });
}

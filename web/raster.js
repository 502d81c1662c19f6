/** Paints the images and stacks of traces of a panel on a canvas, which is many times quicker than Plotly at those. */

const FADE_ERRORS = 1.96;
/** The share of its colour that a faded value keeps. */
const FADED = 0.2;
const SHADES = 1024;

/** @typedef {Pick<Axis, "range" | "log">} Ends */

/** The value at a share of an axis. @param {Ends} axis @param {number} share */
export const valueAt = ({ range: [from, to], log }, share) =>
  log ? from * (to / from) ** share : from + share * (to - from);

/** @param {Ends} axis @param {number} value */
const shareOf = ({ range: [from, to], log }, value) =>
  log ? Math.log(value / from) / Math.log(to / from) : (value - from) / (to - from);

/**
 * The place of a value among ascending centres, with a fraction between two. It is NaN outside their cells.
 * @param {number[]} centres @param {number} value
 */
export function placeAmong(centres, value) {
  let [low, high] = [0, centres.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    [low, high] = (centres[middle] ?? 0) <= value ? [middle, high] : [low, middle];
  }
  const [first = 0, next = 0] = [centres[low], centres[high]];
  const place = low + (value - first) / (next - first || 1);
  return place < -0.5 || place > centres.length - 0.5 ? NaN : Math.max(0, Math.min(centres.length - 1, place));
}

/** The pixels of a scale from end to end, and then the same faded. @param {Scale} scale */
function shadesOf({ colours }) {
  const stops = colours.map((colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)));
  const bytes = new Uint8ClampedArray(8 * SHADES).fill(255);
  for (let shade = 0; shade < SHADES; shade += 1) {
    const place = (shade / (SHADES - 1)) * (stops.length - 1);
    const stop = Math.min(stops.length - 2, Math.floor(place));
    stops[stop]?.forEach((from, channel) => {
      const full = from + (place - stop) * ((stops[stop + 1]?.[channel] ?? 0) - from);
      bytes[4 * shade + channel] = full;
      bytes[4 * (SHADES + shade) + channel] = 255 + FADED * (full - 255);
    });
  }
  return new Uint32Array(bytes.buffer);
}

/** Fills `line` with `values` at each of `places` after `start`. @param {Float32Array} line @param {Float32Array} values @param {number} start @param {Float64Array} places */
function interpolate(line, values, start, places) {
  for (let pixel = 0; pixel < line.length; pixel += 1) {
    const place = places[pixel] ?? NaN;
    const before = Math.floor(place);
    const from = place >= 0 ? (values[start + before] ?? NaN) : NaN;
    line[pixel] = place > before ? from + (place - before) * ((values[start + before + 1] ?? NaN) - from) : from;
  }
}

/** @param {ImageMark} image @param {Scale} scale @param {[Ends, Ends]} axes @param {number} width @param {number} height */
function pixelsOf({ x, y, values, errors, smooth }, scale, [xAxis, yAxis], width, height) {
  const snap = smooth ? Number : Math.round;
  const columns = new Float64Array(width).map((_, at) => snap(placeAmong(x, valueAt(xAxis, (at + 0.5) / width))));
  /** Each row at the width of the plot. @param {Float32Array} field */
  const widened = (field) =>
    y.map((_, row) => {
      const line = new Float32Array(field.length && width);
      interpolate(line, field, row * x.length, columns);
      return line;
    });
  const [valueRows, errorRows, shades, [low, high]] = [widened(values), widened(errors), shadesOf(scale), scale.range];
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let line = 0; line < height; line += 1) {
    const place = snap(placeAmong(y, valueAt(yAxis, 1 - (line + 0.5) / height)));
    const [first, next, weight] = [Math.floor(place), Math.ceil(place), place % 1];
    const [from, to, fromError, toError] = [valueRows[first], valueRows[next], errorRows[first], errorRows[next]];
    if (!from || !to || !fromError || !toError) continue;
    for (let at = 0; at < width; at += 1) {
      const value = (1 - weight) * (from[at] ?? 0) + weight * (to[at] ?? 0);
      if (Number.isNaN(value)) continue;
      const error = errors.length ? (1 - weight) * (fromError[at] ?? 0) + weight * (toError[at] ?? 0) : 0;
      const shade = Math.min(SHADES - 1, Math.max(0, ((value - low) / (high - low)) * SHADES)) | 0;
      pixels[line * width + at] = shades[Math.abs(value) < FADE_ERRORS * error ? SHADES + shade : shade] ?? 0;
    }
  }
  return image;
}

/** @param {CanvasRenderingContext2D} context @param {StackMark} stack @param {[Ends, Ends]} axes */
function stroke(context, { x, baselines, gain, values, colour }, [xAxis, yAxis]) {
  const { width, height } = context.canvas;
  const across = x.map((value) => width * shareOf(xAxis, value));
  const [bottom, top] = yAxis.range;
  // A line of at most one pixel is drawn without an outline, and so far sooner.
  Object.assign(context, { strokeStyle: colour, lineWidth: Math.min(1, 0.7 * devicePixelRatio) });
  baselines.forEach((baseline, trace) => {
    let isBroken = true;
    context.beginPath();
    for (let at = 0; at < x.length; at += 1) {
      const down = (height * (top - baseline - gain * (values[trace * x.length + at] ?? NaN))) / (top - bottom);
      if (isBroken) context.moveTo(across[at] ?? 0, down);
      else context.lineTo(across[at] ?? 0, down);
      isBroken = Number.isNaN(down);
    }
    context.stroke();
  });
}

/** Fills the canvas, whose sides stand for `axes`. @param {HTMLCanvasElement} canvas @param {Panel} panel @param {[Ends, Ends]} axes */
export function paint(canvas, { marks, scale }, axes) {
  const [context, { width, height }] = [canvas.getContext("2d"), canvas];
  if (!context || !width || !height) return;
  context.clearRect(0, 0, width, height);
  for (const mark of marks) {
    if (mark.type === "image" && scale) context.putImageData(pixelsOf(mark, scale, axes, width, height), 0, 0);
    if (mark.type === "stack") stroke(context, mark, axes);
  }
}

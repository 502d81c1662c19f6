/** What the page calls the fields of the API. Forms and the service's messages both take their words from here. */

/** @type {Record<string, string>} */
const LABELS = {
  window_ms: "Window (ms)",
  baseline_ms: "Baseline (ms)",
  exclude_channels: "Channels to leave out",
  exclude_flagged: "Leave out flagged channels",
  subtract_evoked: "Subtract the evoked response",
  by_condition: "Each condition apart",
  family: "Model",
  radius_um: "Radius of the sources (µm)",
  conductivity_s_per_m: "Conductivity (S/m)",
  amplitude_uv: "Reject trials above (µV)",
  depth_axis: "Direction of the probe",
  depth_um: "Depths (µm)",
  max_shift_ms: "Greatest shift (ms)",
  torus_graph: "Direct coupling",
  sampling_rate_hz: "Sampling rate (Hz)",
  spacing_um: "Spacing of the contacts (µm)",
  layout: "Built-in probe",
  probe_id: "Probe file",
  probe_file: "Probe among the files",
  positions_variable: "Array of positions",
  position_rows: "Positions of these channels",
  position_unit: "Unit of the positions",
  variable: "Array or stream",
  axes: "Order of the axes",
  dtype: "Type of the samples",
  channel_count: "Number of channels",
  channel_map: "Wiring",
  align_samples: "Correct sampling delays",
  trial_ms: "Trial around each event (ms)",
  event_column: "Column of the times",
  condition_column: "Column of the conditions",
  time_unit: "Unit of the times",
  phase_band_hz: "Band of the phase (Hz)",
  amplitude_band_hz: "Band of the amplitude (Hz)",
  time_bandwidth: "Smoothing (NW)",
  segment_ms: "Segments (ms)",
  threshold_sd: "Threshold (SD)",
  min_duration_ms: "Shortest event (ms)",
  align: "Time of an event",
  start_ms: "Time of the first sample (ms)",
};

/** @type {Record<string, string>} */
const PLACES = {
  preparations: "the tab Clean",
  corrections: "“Read the files differently”",
  probes: "“Probe file”",
  imports: "“Pick files on the server”",
};

/** @type {Record<string, string>} */
const UNITS = { ms: "ms", hz: "Hz", um: "µm", uv: "µV" };
const PARTS = /^(select|model|settings|torus_graph|multi_unit|residuals|result|reject|notch|criteria)\./;
/** Users' own text is in quotes, and a file's name has an ending. Then come routes, and names with any value. */
const TOKENS = /"(?:[^"\\]|\\.)*"|(?:(?:POST|PATCH|GET) )?\/v1\/(\w+)[\w/{}]*|([a-z]\w*(?:\.\w+)*)(=[^\s;]*[^\s;,.])?/g;

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} field such as `select.baseline_ms` */
export function labelOf(field) {
  const name = field.split(".").at(-1) ?? "";
  if (Object.hasOwn(LABELS, name)) return LABELS[name] ?? "";
  return capital(name.replace(/_(ms|hz|um|uv)$/, (_, unit) => ` (${UNITS[unit]})`).replaceAll("_", " "));
}

/** A message of the service, with the page's controls in place of fields and routes. @param {string} detail */
export function inPageWords(detail) {
  return detail.replaceAll(TOKENS, (whole, route, field, value) => {
    if (route) return whole.startsWith("PATCH") ? "“Layers…” under its CSD" : (PLACES[route] ?? `the page of ${route}`);
    const isKnown = field && (PARTS.test(field) || (field.includes("_") && Object.hasOwn(LABELS, field)));
    if (!isKnown && !(field && (value || /^\w+_(ms|hz|um)$/.test(field)))) return whole;
    return `“${labelOf(field)}”${value ? ` as ${value.slice(1).replaceAll("&", " and ")}` : ""}`;
  });
}

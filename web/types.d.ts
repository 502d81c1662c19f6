/** What the dashboard reads of the API. The OpenAPI document has the whole. */

interface Page {
  params: URLSearchParams;
  /** Aborted when the user leaves the view. */ signal: AbortSignal;
}
interface List<T> {
  items: T[];
  next_cursor: string | null;
}
interface Warning {
  code: string;
  detail: string;
  remedies?: Remedy[];
}
interface Remedy {
  label: string;
  action: "run" | "read" | "correct" | "prepare";
  set: object;
  ask?: string[];
}
interface Question {
  parameter: string;
  reason: string;
  optional: boolean;
  choices: string[];
  proposal: string | null;
  instead: string[];
}
interface Layer {
  name: string;
  from_um: number;
  to_um: number;
}
interface Probe {
  id: string;
  name: string | null;
  channels: number;
  positions_um: number[][];
  layers: Layer[];
}

interface Extent {
  trials: number;
  channels: number;
  samples: number;
  sampling_rate_hz: number;
  start_ms: number;
}
interface Outline extends Extent {
  conditions: Record<string, number>;
  warnings: Warning[];
}

interface Recording extends Extent {
  id: string;
  name: string | null;
  notes: string | null;
  tags: Record<string, string>;
  layers: Layer[] | null;
  depth_axis: "up" | "down" | null;
  created_at: string;
  probe_id: string;
  /** Null in a list. */
  conditions: string[] | null;
  origin: { recording_id: string; operation: string } | null;
  warnings: Warning[];
  flagged_channels: number[];
  report: { format: string; taken: string[]; left_out: string[] } | null;
}

interface Job<Result = unknown> {
  id: string;
  kind: string;
  status: "queued" | "running" | "succeeded" | "failed" | "cancelled";
  progress: { fraction: number; stage: string };
  owner: string | null;
  created_at: string;
  slurm: { id: string | null; reason: string | null } | null;
  pinned: boolean;
  expired_arrays: string[];
  request: JobRequest;
  /** Read only once the job has succeeded. */
  result: Result;
  arrays: Record<string, { shape: number[]; axes: string[]; unit: string }>;
  warnings: Warning[];
  error: Warning | null;
  provenance: { inputs: { kind: string; id: string; trials?: number }[] };
}

/** The fields of all kinds of job together. */
interface JobRequest extends Source {
  name?: string;
  method?: string;
  model?: { family?: string; reference?: string; radius_um?: unknown };
  settings?: { radius_um?: number };
  candidates?: { method?: string }[];
  source?: Source;
  sources?: Source[];
  a?: Source;
  b?: Source;
  sessions?: object[];
  band_hz?: number[];
  bands_hz?: number[][];
  range_hz?: number[];
  frequencies_hz?: number[];
  phase_band_hz?: number[];
  amplitude_band_hz?: number[];
  amplitude_source?: Source;
  reference?: Source;
  cycles?: number | number[];
  time_bandwidth?: number;
  segment_ms?: number;
  surrogates?: number;
  criteria?: { threshold_sd?: number; min_duration_ms?: number; align?: string };
  times_ms?: number[];
  window_ms?: number[];
  baseline_ms?: number[];
  shank?: number;
  max_shift_ms?: number;
  torus_graph?: { bootstrap?: number };
  reject?: { amplitude_uv?: number };
  notch?: { frequency_hz?: number };
  sampling_rate_hz?: number;
}

interface Select {
  window_ms?: number[];
  baseline_ms?: number[];
  subtract_evoked?: boolean;
  exclude_channels?: number[];
  exclude_flagged?: boolean;
  trials?: number[];
}
interface Source {
  prediction_id?: string;
  recording_id?: string;
  average_id?: string;
  spectrogram_id?: string;
  fit_id?: string;
  select?: Select;
  conditions?: string[];
  positions?: number[];
  layers?: string[];
  depth_um?: number[];
}

interface Prediction {
  fit_id: string | null;
  recording_id: string;
  method: string;
  settings: Record<string, unknown> | null;
  resolution_um?: number;
  findings?: Warning[];
  trials: number[];
  channels: number[];
  layers: (string | null)[];
  conditions?: { name: string; trials: number[] }[];
  select?: Select;
}

interface Contrast {
  clusters: {
    sign: number;
    p_value: number;
    peak_um: number[];
    peak_ms: number;
    extent_ms: number[];
    extent_hz?: number[];
  }[];
  unit: string;
  permutations: number;
  caveat: string;
}

interface Landmark {
  depth_um: number;
  depth_interval_um: number[];
  onset_ms?: number;
}
interface Landmarks {
  early_sink: Landmark | null;
  crossover: Landmark | null;
  surface: Landmark | null;
  reasons: Record<string, string>;
  proposed_layers: Layer[];
  caveat: string;
}

interface Average {
  sessions: { recording_id: string; prediction_id: string; anchor_um: number; flip: boolean; trials: number }[];
}

interface Fit {
  model: {
    family: string;
    forward: string;
    reference: string;
    radius_um?: number;
    two_sided?: boolean;
    resolution_um?: number;
    lengthscales_um?: number[];
    noise_variance?: number | number[];
    spectrum?: {
      split_hz: number;
      interval_scale: number;
      bands: { lengthscales_um: number[]; bins: { up_to_hz: number }[] }[];
    };
    components?: { name: string; lengthscale_ms: number; variance: number; frequency_hz?: number }[];
  } & Record<string, unknown>;
  log_likelihood: number;
  converged: boolean;
  standard_errors: Record<string, number>;
  at_bound: string[];
  findings?: Warning[];
  residuals: { coverage: number };
  restarts: { log_posterior: number | null }[];
  channels: number[];
}

interface Spectrum {
  method: string;
  trials: number;
  segment_ms: number;
  tapers: number;
}

interface Coupling {
  nodes: { group: string; layer: string | null; position_um: number[] | null }[];
  trials: number[];
  segments?: { independent: number; torus_stride: number | null } | null;
  chance_plv: number;
  slices: {
    time_ms: number | null;
    edges: {
      nodes: number[];
      plv: number;
      phase_lag_rad: number;
      partial_plv: number | null;
      partial_plv_ci?: number[];
      p_value: number | null;
      significant: boolean | null;
    }[];
    groups: { groups: string[]; mean_plv: number; p_value: number | null; significant: boolean | null }[];
  }[];
}

interface Spectrogram {
  trials: number;
  chance_phase_locking: number;
}

interface Coherence {
  bands_hz: number[][];
  alpha: number;
}

interface Site {
  position_um: number[];
  layer: string | null;
}
interface Modulation {
  strongest: {
    phase: Site;
    amplitude: Site;
    modulation_index: number;
    chance_index: number;
    corrected_p_value: number;
    preferred_phase_rad: number;
  };
  surrogates: number;
  surrogate_kind: "shuffled_trials" | "shifted_time";
}

interface Detection {
  events: { time_ms: number; start_ms: number; end_ms: number; peak_sd: number }[];
  averaged: number;
}

interface Timing {
  components: {
    group: string;
    sign: number;
    center_um: number[];
    center_ms: number;
    peak_csd: number;
    layer: string | null;
    shift_sd_ms: number;
    shift_se_ms: number;
  }[];
  correlations: {
    components: number[];
    correlation: number | null;
    p_value: number | null;
    significant: boolean;
    touching: boolean;
  }[];
  lags: { components: number[]; lag_ms: number; lag_se_ms: number }[];
}

interface Comparison {
  candidates: {
    name: string;
    rms_error_uv: number;
    relative_error: number;
    log_density: number | null;
    coverage: number | null;
    warnings: Warning[];
  }[];
  best: number;
}

interface Figure {
  title: string | null;
  note: string | null;
  name: string;
  shanks: number;
  view: "shanks" | "plane" | null;
  rows: Panel[][];
}
interface Panel {
  title: string;
  note?: string;
  weight: number;
  x: Axis;
  y: Axis;
  equal_scales: boolean;
  scale: Scale | null;
  marks: Mark[];
}
interface Axis {
  label: string;
  range: [number, number];
  log: boolean;
  ticks: { at: number; text: string }[] | null;
  extent: [number, number] | null;
  slope: number | null;
}
interface Scale {
  label: string;
  range: [number, number];
  colours: string[];
  ends: [string, string] | null;
}
interface ImageMark {
  type: "image";
  x: number[];
  y: number[];
  values: Float32Array;
  errors: Float32Array;
  smooth: boolean;
}
interface StackMark {
  type: "stack";
  x: number[];
  baselines: number[];
  gain: number;
  values: Float32Array;
  colour: string;
}

type Mark =
  | ImageMark
  | StackMark
  | { type: "line"; x: number[]; y: number[]; colour: string; width: number; dashed: boolean; name: string | null }
  | { type: "area"; x: number[]; y: number[]; colour: string }
  | {
      type: "points";
      x: number[];
      y: number[];
      notes: string[];
      colour: string;
      shape: string;
      size: number;
      name: string | null;
    }
  | {
      type: "text";
      x: number;
      y: number;
      text: string;
      anchor: "left" | "center" | "right";
      colour: string;
      backed: boolean;
    };

/** Runs a job that must succeed, and shows its progress. */
type Runner = (kind: string, request: object) => Promise<Job>;
/** Applies a remedy, and may show its progress in `status`. */
type Applier = (remedy: Remedy, status: Element) => Promise<void>;
/** The options of an upload or of a figure, as a query has them. */
type Answers = Record<string, string>;

/** The files of one recording. */
interface Session {
  name: string;
  paths: string[];
  /** Whether they are on this machine, and not under the server's import root. */
  isHere: boolean;
  preview(options: Answers, status: Element): Promise<{ questions: Question[]; recording: Outline | null }>;
  read(name: string, options: Answers, status: Element): Promise<Recording>;
  /** Frees their copy on the server. */
  release(): Promise<void>;
}

/** What a form is made for. */
interface Subject {
  recording: Recording;
  /** The run whose settings it starts from. */
  last?: JobRequest;
  /** Whether the recording only stands for several, each of which gets the same settings. */
  isOneOfMany?: boolean;
}

/** A form that starts an analysis of a recording. */
interface Analysis {
  /** What it does, for someone who has not read the docs. */
  about: string;
  /** The most important first. */
  fields: Node[];
  /** The body to post. `first` runs a job that it needs. */
  request: (recording: Recording, first: Runner) => object | Promise<object>;
}

/** A fit in plain words. */

import { counted, findingNotes, folded, h, rounded, table } from "../dom.js";
import { capital } from "../wording.js";

/** @type {Record<string, string>} */
const GEOMETRIES = {
  cylinder: "Currents are taken to fill discs around a linear probe",
  slab: "Currents are taken to fill a slab at a planar probe",
  volume: "Currents are free in three dimensions",
};

/** Each parameter's key in the fit, its name, value, unit and meaning. @param {Fit["model"]} model */
function parametersOf(model) {
  /** @type {[string, string, number | undefined, string, string][]} */
  const rows = [
    [
      "radius_um",
      model.forward === "slab" && !model.two_sided ? "Thickness" : "Radius",
      model.radius_um,
      "µm",
      "How far currents reach out from the probe. The size of the CSD depends on it.",
    ],
    [
      "",
      "Resolution",
      model.resolution_um || undefined,
      "µm",
      "The CSD is averaged in depth over a Gaussian of this sd.",
    ],
  ];
  /** @param {number[]} lengths @param {string} key @param {string} band */
  const addLengths = (lengths, key, band) =>
    lengths.forEach((value, axis) => {
      const name = `Length scale ${axis === lengths.length - 1 ? "along" : "across"} the probe${band}`;
      rows.push([`${key}lengthscales_um[${axis}]`, name, value, "µm", "The CSD is much alike over this distance."]);
    });
  addLengths(model.lengthscales_um ?? [], "", "");
  model.spectrum?.bands.forEach(({ lengthscales_um, bins }, band, bands) => {
    const [from, to] = [bands[band - 1]?.bins.at(-1)?.up_to_hz ?? 0, bins.at(-1)?.up_to_hz].map(rounded);
    addLengths(lengthscales_um, `spectrum.bands[${band}].`, `, ${from}–${to} Hz`);
  });
  rows.push(
    ["", "Split of slow and fast", model.spectrum?.split_hz, "Hz", "The slow CSD is below this, and the fast above."],
    [
      "",
      "Interval scale",
      model.spectrum?.interval_scale,
      "×",
      "Errors are scaled by this, so that they hold for channels left out.",
    ],
  );
  for (const { name, lengthscale_ms, variance, frequency_hz } of model.components ?? []) {
    rows.push(
      [
        `${name}.lengthscale_ms`,
        `${capital(name)} time scale`,
        lengthscale_ms,
        "ms",
        "This part of the CSD is much alike over this time.",
      ],
      [
        `${name}.variance`,
        `${capital(name)} variance`,
        variance,
        "(µA/mm³)²",
        `This part is typically ${rounded(Math.sqrt(variance))} µA/mm³ in size.`,
      ],
      [`${name}.frequency_hz`, `${capital(name)} frequency`, frequency_hz, "Hz", "This part oscillates at this rate."],
    );
  }
  const noises = [model.noise_variance ?? []].flat().sort((a, b) => a - b);
  const noise = noises[Math.floor(noises.length / 2)];
  const meaning = `About ${rounded(Math.sqrt(noise ?? 0))} µV on a channel is not explained by currents.`;
  rows.push(["noise_variance", noises.length > 1 ? "Median noise variance" : "Noise variance", noise, "µV²", meaning]);
  return rows.filter(([, , value]) => value !== undefined);
}

/** @param {Fit} fit */
function verdict({ converged, restarts, at_bound }) {
  const ends = restarts.flatMap(({ log_posterior }) => log_posterior ?? []);
  const agreeing = ends.filter((end) => Math.max(...ends) - end < 1).length;
  return [
    converged ? "The search converged." : "The search did not converge, so these numbers may not be the best ones.",
    restarts.length > 1 && `${agreeing} of ${restarts.length} starts found the best answer.`,
    at_bound.length > 0 &&
      `The data do not pin down ${at_bound.length > 1 ? "the parameters" : "the parameter"} marked “at a limit”.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** @param {Job<Fit>} job */
export function fitView({ result }) {
  const { model, standard_errors, at_bound, channels, log_likelihood, findings, residuals } = result;
  const rows = parametersOf(model).map(([key, name, value, unit, meaning]) => {
    const error = at_bound.includes(key)
      ? "at a limit"
      : key in standard_errors
        ? `± ${rounded(standard_errors[key])}`
        : "–";
    return [name, `${rounded(value)} ${unit}`, error, meaning];
  });
  const setting = `${GEOMETRIES[model.forward]}. The ${model.family} model was fitted to ${counted(channels.length, "channel")}, with a log likelihood of ${rounded(log_likelihood)}.`;
  return {
    above: [
      h("p", {}, h("strong", {}, verdict(result)), ` ${setting}`),
      ...findingNotes(findings),
      h(
        "p",
        {},
        `With each channel predicted from the others, the 95% interval held ${rounded(100 * residuals.coverage)}% of the time${model.spectrum ? ", before it was scaled" : ""}.`,
      ),
      table("Parameters", ["Parameter", "Estimate", "Standard error", "What it means"], rows),
      h("small", {}, "Standard errors take the model to be true. A dash means that none was estimated."),
    ],
    below: [folded("The whole model, as it can be posted back", h("pre", {}, JSON.stringify(model, null, 2)))],
  };
}

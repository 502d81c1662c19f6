/** Warnings, each with buttons for its remedies. */

import { attempt, box, button, h, labelled } from "./dom.js";
import { capital, labelOf } from "./wording.js";

/** The fields that hold a list of numbers. */
const LISTS = /(window_ms|baseline_ms|times_ms|band_hz|depth_um)$/;

/** As RFC 7386, but channels to leave out add up. @param {unknown} target @param {unknown} patch @returns {unknown} */
export function merged(target, patch, name = "") {
  if (name === "exclude_channels" && Array.isArray(patch)) return [...new Set([target ?? [], patch].flat())];
  if (typeof patch !== "object" || patch === null || Array.isArray(patch)) return patch ?? undefined;
  const result = /** @type {Record<string, unknown>} */ (typeof target === "object" ? { ...target } : {});
  Object.entries(patch).forEach(([field, value]) => (result[field] = merged(result[field], value, field)));
  return result;
}

/** Patches in what the user typed for a field such as `settings.width_um`. @param {object} set @param {HTMLInputElement} input */
function withAnswer(set, { name, value }) {
  const numbers = value
    .replaceAll("−", "-")
    .split(/[\s,;]+/)
    .filter(Boolean)
    .map(Number);
  if (!numbers.length || !numbers.every(Number.isFinite) || (numbers.length > 1 && !LISTS.test(name))) {
    throw new Error(
      `${labelOf(name)} is “${value}”; give ${LISTS.test(name) ? "numbers, with commas between" : "a number"}`,
    );
  }
  const answer = /** @type {unknown} */ (LISTS.test(name) ? numbers : numbers[0]);
  return /** @type {object} */ (
    merged(
      set,
      name.split(".").reduceRight((inner, part) => ({ [part]: inner }), answer),
    )
  );
}

/** @param {Remedy} remedy @param {Applier} apply @param {Element} status */
function control(remedy, apply, status) {
  // The form that reads files does its own asking.
  const asked = remedy.action === "read" ? [] : (remedy.ask ?? []);
  const inputs = asked.map((name) => h("input", { name, size: 10, autocomplete: "off" }));
  const act = button(remedy.label, async () => {
    act.disabled = true;
    await attempt(status, async () => apply({ ...remedy, set: inputs.reduce(withAnswer, remedy.set) }, status));
    act.disabled = false;
  });
  return box("line", ...inputs.map((input) => h("label", {}, labelOf(input.name), input)), act);
}

/**
 * A warning whose remedies can be applied here gives its cause and those. Any other gives all that it says.
 * @param {Warning[]} warnings @param {Partial<Record<Remedy["action"], Applier>>} appliers
 */
export function warningNotes(warnings, appliers = {}) {
  return warnings.map(({ code, detail, remedies = [] }) => {
    const status = box("stack");
    const controls = remedies.flatMap((remedy) => {
      const apply = appliers[remedy.action];
      return apply ? [control(remedy, apply, status)] : [];
    });
    const cause = /^(?:"(?:[^"\\]|\\.)*"|[^;])*/.exec(detail)?.[0];
    const words = labelled(capital(code.replaceAll("_", " ")), controls.length ? `${cause}.` : detail);
    return box("note stack", h("p", {}, ...words), controls.length > 0 && box("line", ...controls), status);
  });
}

/** The fields of forms. Each gives its element and a way to read it, where undefined means left empty. */

import { attempt, box, h } from "./dom.js";

let count = 0;

/** @param {string} label @param {HTMLElement} input @param {string} [help] */
export function field(label, input, help) {
  input.id = `field-${(count += 1)}`;
  if (help) input.setAttribute("aria-describedby", `${input.id}-help`);
  return box(
    "field",
    h("label", { htmlFor: input.id }, label),
    input,
    help && h("small", { id: `${input.id}-help` }, help),
  );
}

/** @param {string} label @param {string | null | undefined} value @param {string} [help] */
export function text(label, value, help) {
  const input = h("input", { value: value ?? "", autocomplete: "off" });
  return { element: field(label, input, help), read: () => input.value.trim() || undefined };
}

/** @param {string} label @param {number | undefined} value @param {string} [help] */
export function number(label, value, help) {
  const input = h("input", { type: "number", step: "any", value: String(value ?? "") });
  return { element: field(label, input, help), read: () => (input.value ? input.valueAsNumber : undefined) };
}

/**
 * Numbers with commas or spaces between them.
 * @param {string} label @param {number[] | undefined} values @param {string} help @param {number} [multiple] of their count
 */
export function numbers(label, values, help, multiple = 1) {
  const input = h("input", { value: values?.join(", ") ?? "" });
  const read = () => {
    const found = input.value
      .replaceAll("−", "-")
      .split(/[\s,;]+/)
      .filter(Boolean)
      .map(Number);
    if (found.every(Number.isFinite) && found.length % multiple === 0) return found.length ? found : undefined;
    input.focus();
    throw new Error(
      `${label} is “${input.value}”; give ${multiple === 2 ? "a start and an end" : "numbers"}, with commas between`,
    );
  };
  return { element: field(label, input, help), read };
}

/** @param {string} label @param {number[] | undefined} ends @param {string} help */
export const span = (label, ends, help) => numbers(label, ends, help, 2);

/** @param {string} label @param {boolean} checked @param {string} [help] */
export function flag(label, checked, help) {
  const input = h("input", { type: "checkbox", checked });
  return { element: field(label, input, help), read: () => input.checked };
}

/** @template T @param {string} label @param {[string, T][]} options @param {string} [help] @param {T} [chosen] or else the first */
export function choice(label, options, help, chosen) {
  const select = h(
    "select",
    {},
    ...options.map(([text, value]) => h("option", { selected: chosen !== undefined && value === chosen }, text)),
  );
  return { element: field(label, select, help), read: () => options[select.selectedIndex]?.[1] };
}

/** @param {{ element: Node }[]} fields */
export const elementsOf = (...fields) => fields.map(({ element }) => element);

/**
 * A form that takes one submission at a time, and shows why one failed.
 * @param {string} action @param {Node[]} parts @param {(status: Element) => Promise<unknown>} work
 */
export function form(action, parts, work) {
  const [status, submit] = [box("stack"), h("button", { className: "primary" }, action)];
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    if (submit.ariaDisabled === "true") return;
    submit.ariaDisabled = "true";
    await attempt(status, () => work(status));
    submit.ariaDisabled = "false";
  };
  return h("form", { className: "stack", onsubmit }, ...parts, box("line", submit), status);
}

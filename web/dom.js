/** Elements and words. Text only ever enters the page as text nodes. */

import { capital, inPageWords } from "./wording.js";

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {NoInfer<Partial<HTMLElementTagNameMap[Tag]>>} properties
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  fill(element, ...children);
  return element;
}

/** @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/** @param {string} className @param {Child[]} children */
export const box = (className, ...children) => h("div", { className }, ...children);

/** @param {string} summary @param {Child[]} children */
export const folded = (summary, ...children) => h("details", {}, h("summary", {}, summary), ...children);

/** @param {string} text @param {() => unknown} onclick */
export const button = (text, onclick) => h("button", { type: "button", onclick }, text);

/** @param {string} caption @param {Child[]} headings @param {Child[][]} rows */
export function table(caption, headings, rows) {
  const head = h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading)));
  const body = rows.map((cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell))));
  return box("scroll", h("table", {}, h("caption", {}, caption), h("thead", {}, head), h("tbody", {}, ...body)));
}

/** @param {string} label @param {string} detail */
export const labelled = (label, detail) => [h("strong", {}, `${label}: `), inPageWords(detail)];

/** What a fit found and dealt with, which asks nothing of the reader. @param {Warning[]} findings */
export function findingNotes(findings = []) {
  return findings.map(({ detail }) => h("p", { className: "quiet" }, `${capital(inPageWords(detail))}.`));
}

/** @param {unknown} error */
export function errorNote(error) {
  const detail = error instanceof Error ? error.message : String(error);
  return h("p", { className: "note error", role: "alert" }, ...labelled("Error", detail));
}

/**
 * Does some work, and shows in `place` why it failed if it does.
 * @param {Element} place @param {() => Promise<unknown>} work
 */
export async function attempt(place, work) {
  fill(place);
  try {
    await work();
  } catch (error) {
    fill(place, errorNote(error));
  }
}

/** To three figures, or a dash for none. @param {number | null | undefined} value */
export function rounded(value) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  const text =
    size > 0 && size < 1e-4 ? value.toExponential(1) : String(size >= 1000 ? Math.round(value) : +value.toPrecision(3));
  return text.replaceAll("-", "−");
}

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** To the millisecond, or to three figures if that is finer. @param {number} timeMs */
export const roundedTime = (timeMs) => rounded(Math.abs(timeMs) < 100 ? +timeMs.toFixed(2) : Math.round(timeMs));

/** @param {string} timestamp */
export const when = (timestamp) => new Date(timestamp).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

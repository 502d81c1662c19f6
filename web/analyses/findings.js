/** Forms for contrasts and landmarks. */

import { choice, elementsOf, number, span } from "../fields.js";
import { baselineOf, conditionsOf, describe, jobsOf } from "../study.js";
import { labelOf } from "../wording.js";
import { asChoices, conditionChoice, signalChoice, sourceOf } from "./signals.js";

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function contrast(subject) {
  const { recording, last } = subject;
  const [signal, names] = [await signalChoice(subject, last?.a), conditionsOf(recording)];
  const [lastA, lastB] = last ? [last.a, last.b].map((side) => side?.conditions?.[0] ?? "") : names;
  const a = choice("Condition", [...asChoices(names), ["All trials", ""]], undefined, lastA);
  const b = choice("Against", [...asChoices(names), ["Its own baseline", ""]], undefined, lastB ?? "");
  const baseline = span(
    labelOf("baseline_ms"),
    last?.baseline_ms ?? baselineOf(recording),
    "For a test against the baseline.",
  );
  const window = span(labelOf("window_ms"), last?.window_ms, "The times to test. Empty for the whole trial.");
  const made = subject.isOneOfMany ? [] : await jobsOf(recording.id, "spectrogram");
  const maps = made.filter(({ status }) => status === "succeeded");
  /** @type {[string, string][]} */
  const powers = maps.map((job) => [`Power, as in the spectrogram ${describe(job, maps)}`, job.id]);
  const what = choice("Compare", [["The signal itself", ""], ...powers], undefined, last?.a?.spectrogram_id);
  const follow = () => signal.element.toggleAttribute("hidden", Boolean(what.read()));
  what.element.addEventListener("change", follow);
  follow();
  return {
    about: "Tests whether two conditions differ, or one differs from its baseline, by permuting trials.",
    fields: elementsOf(signal, ...(maps.length ? [what] : []), a, b, baseline, window),
    async request(recording) {
      const source = what.read() ? { spectrogram_id: what.read() } : sourceOf(await signal.read(recording), {});
      const [own, other] = [a.read(), b.read()].map((name) => ({ ...source, conditions: name ? [name] : undefined }));
      return { a: own, ...(b.read() ? { b: other } : { baseline_ms: baseline.read() }), window_ms: window.read() };
    },
  };
}

/** Only the early sink needs a time before the stimulus. @param {Recording} recording */
export const findable = ({ start_ms }) => (start_ms < 0 ? undefined : ["crossover", "surface"]);

/** @param {Subject} subject @returns {Promise<Analysis>} */
export async function landmarks(subject) {
  const { recording, last = {} } = subject;
  const signal = await signalChoice(subject, last, false);
  const condition = conditionChoice(recording, last);
  const window = span(labelOf("window_ms"), last.window_ms, "Where to look for the early sink. Empty for 0 to 100.");
  const depths = span(labelOf("depth_um"), last.depth_um, "Such as the cortex of a long probe. Empty for all.");
  const shank = number(labelOf("shank"), last.shank, "If there are several, counted from 0.");
  return {
    about: "Finds the early sink, the spectrolaminar crossover and the surface, and proposes layers.",
    fields: elementsOf(signal, ...condition.fields, window, depths, shank),
    request: async (recording) => ({
      prediction_id: (await signal.read(recording)).prediction?.id,
      find: findable(recording),
      conditions: condition.read(),
      window_ms: window.read(),
      depth_um: depths.read(),
      shank: shank.read(),
    }),
  };
}

/** Reads one session or many. The first is asked about, and its answers go to the others as far as they ask the same. */

import { refresh } from "../address.js";
import { box, button, counted, errorNote, fill, folded, h, table } from "../dom.js";
import { form, text } from "../fields.js";
import { labelOf } from "../wording.js";
import { TABLES, isNeeded, questionnaire } from "./questions.js";
import { readings } from "./sessions.js";

/**
 * The options for a session that was not shown, from those for one that was.
 * @param {Session} session @param {Answers} answers @param {Set<string>} raised @param {Element} status
 */
async function optionsLike(session, answers, raised, status) {
  const options = Object.fromEntries(Object.entries(answers).filter(([name]) => !raised.has(name)));
  for (;;) {
    const [{ questions }, known] = [await session.preview(options, status), Object.keys(options).length];
    const open = [];
    for (const question of questions.filter(({ parameter }) => !(parameter in options))) {
      const name = [question.parameter, ...question.instead].find((name) => name in answers);
      // Each session has its own tables.
      const isOwn = name && TABLES.includes(name) && !question.choices.includes(answers[name] ?? "");
      const answer = name && (isOwn ? question.proposal : answers[name]);
      if (name && answer) options[name] = answer;
      else if (name || isNeeded(question)) open.push(question);
    }
    const lacking = answers["events"] && !options["events"] ? ["events"] : open.map(({ parameter }) => parameter);
    if (Object.keys(options).length > known) continue;
    if (lacking.length) throw new Error(`it needs its own “${labelOf(lacking[0] ?? "")}”`);
    return options;
  }
}

/**
 * Fills `card` with the form for the first session that is still to be read, until none is.
 * @param {HTMLElement} card @param {Page} page @param {Session[]} sessions
 * @param {{ notes?: import("../dom.js").Child[], given?: Answers, wanted?: string[], name?: string }} start
 */
export async function readSessions(card, page, sessions, { notes = [], given, wanted = [], name }) {
  const rows = new Map(sessions.map((session) => [session, box("stack", "Waiting")]));
  const isMany = sessions.length > 1;
  const listed = (/** @type {Session} */ { paths }) =>
    paths.length > 4 ? counted(paths.length, "file") : paths.join(", ");
  const list = table(
    "",
    ["Name", "Files", "Status"],
    [...rows].map(([session, row]) => [session.name, listed(session), row]),
  );
  let waiting = sessions;

  /** @param {Session} session @param {string} name @param {Answers} options @param {Element} status */
  const read = async (session, name, options, status) => {
    const recording = await session.read(name, options, status);
    readings.set(recording.id, { session, options });
    waiting = waiting.filter((other) => other !== session);
    fill(rows.get(session) ?? status, h("a", { href: `#/recordings/${recording.id}` }, "Read"));
    if (isMany) await session.release();
    else if (!page.signal.aborted) location.hash = `#/recordings/${recording.id}`;
  };
  /** @param {Answers} answers @param {Set<string>} raised */
  const readOthers = async (answers, raised) => {
    for (const [session, row] of [...rows].filter(([session]) => waiting.includes(session))) {
      fill(row, "Reading");
      await optionsLike(session, answers, raised, row)
        .then((options) => read(session, session.name, options, row))
        .catch((error) => fill(row, errorNote(error)));
    }
  };
  const next = async () => {
    const [session] = waiting;
    if (!session) return void (isMany && !page.signal.aborted && refresh());
    const asking = await questionnaire(session, given ?? {}, wanted);
    const naming = text("Name", name ?? session.name);
    const action = waiting.length > 1 ? `Read ${waiting.length} recordings` : "Read the files";
    const element = form(
      action,
      [...(isMany ? [] : [box("fields", naming.element)]), ...asking.parts],
      async (status) => {
        const answers = await asking.answers();
        if (!answers) return;
        await read(session, naming.read() ?? session.name, answers, status);
        await readOthers(answers, asking.raised);
        await next();
      },
    );
    const skip = button(
      `Skip ${session.name}`,
      () => ((waiting = waiting.slice(1)), rows.get(session)?.replaceChildren("Skipped"), next()),
    );
    if (isMany) element.querySelector(".primary")?.after(skip);
    const heading = isMany ? `${sessions.length} recordings` : listed(session);
    const about =
      waiting.length > 1 ? `What is said of ${session.name} holds for the others too.` : `About ${session.name}:`;
    fill(card, h("h2", {}, heading), ...notes, isMany && h("p", {}, about), element, isMany && list);
    card.hidden = false;
    const isFirstTry = !given && waiting.length === sessions.length;
    if ((await asking.start()) && isFirstTry) element.requestSubmit();
  };
  await next();
}

/** @param {string[]} paths */
export const leftOutNote = (paths) =>
  paths.length > 0 &&
  folded(`${counted(paths.length, "file")} left out, as no part of an LFP recording`, h("p", {}, paths.join(", ")));

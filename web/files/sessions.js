/** The files of one recording, here or under the server's import root, which can be previewed and read. */

import { queryOf } from "../address.js";
import { call, getRecording, isRefusal, json, listRecordings, post, upload } from "../api.js";
import { h } from "../dom.js";
import { run } from "../progress.js";

/** @typedef {{ name: string, in: string, description?: string, schema: { type?: string | string[] } }} Parameter */

/** What this page has read, by the id of the recording. @type {Map<string, { session: Session, options: Answers }>} */
export const readings = new Map();

/** What the first page is to open with. @type {{ again?: { recording: Recording, remedy: Partial<Remedy> } }} */
export const pending = {};

/** Goes to the form that reads files, with a remedy for a recording's. @param {Recording} recording @param {Partial<Remedy>} remedy */
export function readAgain(recording, remedy = {}) {
  pending.again = { recording, remedy };
  location.hash = "#/";
}

/** @type {Promise<Parameter[]> | undefined} */
let described;

/** The options of an upload with their help, as the service describes them. */
export function parameters() {
  /** @param {{ paths: Record<string, { post: { parameters: Parameter[] } }> }} document */
  const own = ({ paths }) => paths["/v1/recordings/preview"]?.post.parameters ?? [];
  const isOption = (/** @type {Parameter} */ parameter) => parameter.in === "query" && parameter.name !== "upload_id";
  described ??= json("openapi.json").then((document) => own(document).filter(isOption));
  described.catch(() => (described = undefined));
  return described;
}

/** @param {string} name @param {Map<string, File>} files @returns {Session} */
function sentSession(name, files) {
  /** @type {Promise<string> | undefined} */
  let sent;
  /** @param {Element} status */
  const send = (status) => {
    const bar = h("progress", { ariaLabel: `Upload of ${name}`, value: 0 });
    status.append(bar);
    sent = upload(files, (fraction) => (bar.value = fraction)).finally(() => bar.remove());
    sent.catch(() => (sent = undefined));
    return sent;
  };
  /** The files are sent once, unless the server has let them go. @template T @param {string} route @param {Answers} options @param {Element} status @returns {Promise<T>} */
  const use = async (route, options, status) => {
    const ask = (/** @type {string} */ upload_id) =>
      json(`${route}${queryOf({ ...options, upload_id })}`, { method: "POST" });
    const id = await (sent ?? send(status));
    return /** @type {Promise<T>} */ (
      ask(id).catch(async (error) => {
        if (!isRefusal(error, "not_found") || !error.message.includes(id)) throw error;
        return ask(await send(status));
      })
    );
  };
  return {
    name,
    paths: [...files.keys()],
    isHere: true,
    preview: (options, status) => use("v1/recordings/preview", options, status),
    read: (name, options, status) => use("v1/recordings", { ...options, name }, status),
    async release() {
      const id = await sent;
      sent = undefined;
      if (id) await call(`v1/uploads/${id}`, { method: "DELETE" }).catch(() => undefined);
    },
  };
}

/** @param {string} name @param {string[]} paths @returns {Session} */
function importedSession(name, paths) {
  /** In JSON, an option has its type. What is not of that type is passed on, for the service to refuse. @param {Answers} answers */
  const request = async ({ probe_id, ...answers }) => {
    const texts = (await parameters())
      .filter(({ schema }) => [schema.type].flat().includes("string"))
      .map(({ name }) => name);
    const typed = (/** @type {string} */ text) =>
      ({ true: true, false: false })[text] ?? (Number.isFinite(Number(text)) ? Number(text) : text);
    const options = Object.entries(answers).map(([option, text]) => [
      option,
      texts.includes(option) ? text : typed(text),
    ]);
    return { path: paths[0], other_paths: paths.slice(1), probe_id, options: Object.fromEntries(options) };
  };
  return {
    name,
    paths,
    isHere: false,
    preview: async (options) => post("v1/imports/preview", await request(options)),
    async read(name, options, status) {
      const job = await run("import", { ...(await request(options)), name }, status, new AbortController().signal);
      return getRecording(/** @type {Job<{ recording_id: string }>} */ (job).result.recording_id);
    },
    release: async () => undefined,
  };
}

/**
 * Sorts files into recordings, with names that no stored one has.
 * @param {Map<string, File> | string[]} files those here, or paths under the import root
 */
export async function sessionsOf(files, asOne = false) {
  const paths = Array.isArray(files) ? files : [...files.keys()];
  const taken = (await listRecordings({ limit: "1000" })).items.flatMap(({ name }) => name ?? []);
  /** @type {{ recordings: { name: string, paths: string[] }[], left_out: string[] }} */
  const { recordings, left_out } = await post("v1/recordings/sets", { paths, taken });
  const sets = asOne ? [{ name: recordings[0]?.name ?? "recording", paths }] : recordings;
  const sessions = sets.map(({ name, paths }) =>
    Array.isArray(files)
      ? importedSession(name, paths)
      : sentSession(name, new Map([...files].filter(([path]) => paths.includes(path)))),
  );
  return { sessions, leftOut: asOne ? [] : left_out };
}

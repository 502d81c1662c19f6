/** The files that were dropped or chosen, by their paths. */

/** @param {FileSystemEntry} entry @returns {Promise<[string, File][]>} */
async function filesUnder(entry) {
  if (entry.isFile) {
    /** @type {File} */
    const file = await new Promise((resolve, reject) =>
      /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject),
    );
    return [[entry.fullPath.replace(/^\//, ""), file]];
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  /** @type {Promise<[string, File][]>[]} */
  const found = [];
  // A folder gives its entries some at a time.
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const some = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!some.length) return (await Promise.all(found)).flat();
    found.push(...some.map(filesUnder));
  }
}

/** Loose files of one name are put in numbered folders. @param {[string, File][]} files */
function byPath(files) {
  /** @type {Map<string, File>} */
  const found = new Map();
  for (const [path, file] of files) {
    let [own, copy] = [path, 1];
    while (found.has(own)) own = `${(copy += 1)}/${path}`;
    found.set(own, file);
  }
  return found;
}

/** @param {FileList} files */
export const chosenFiles = (files) => byPath([...files].map((file) => [file.webkitRelativePath || file.name, file]));

/** With all that is in any folder among them. @param {DataTransfer} dropped */
export async function droppedFiles({ items, files }) {
  const entries = [...items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  if (!entries.some(({ isDirectory }) => isDirectory)) return chosenFiles(files);
  return byPath((await Promise.all(entries.map(filesUnder))).flat());
}

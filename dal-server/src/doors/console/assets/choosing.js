// What a person has dropped or chosen, as a list of paths.

/**
 * A file, or with none an empty folder.
 * @typedef {{ path: string, file?: File }} Entry
 */

/**
 * @param {FileList} files
 * @returns {Entry[]}
 */
export function fromInput(files) {
  // The relative path has a slash for each backslash in the file's name.
  return [...files].map((file) => ({ path: file.webkitRelativePath.slice(0, -file.name.length) + file.name, file }));
}

/**
 * It fails if anything cannot be read, so that no file is left out unseen.
 * @param {DataTransfer} dropped
 * @returns {Promise<Entry[]>}
 */
export async function fromDrop(dropped) {
  // The items are gone once this function first waits.
  const items = [...dropped.items].filter((item) => item.kind === "file");
  const tops = items.map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
  /** @type {Entry[]} */
  const entries = [];
  for (const top of tops) {
    if (!top) throw new Error("one of the files cannot be read");
    if (top instanceof File) entries.push({ path: top.name, file: top });
    else await gather(top, top.name, entries);
  }
  return entries;
}

/**
 * @param {FileSystemEntry} found
 * @param {string} path
 * @param {Entry[]} entries
 */
async function gather(found, path, entries) {
  if (found.isFile) {
    const own = /** @type {FileSystemFileEntry} */ (found);
    entries.push({ path, file: await new Promise((resolve, reject) => own.file(resolve, reject)) });
    return;
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (found).createReader();
  const before = entries.length;
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) break;
    for (const child of batch) await gather(child, `${path}/${child.name}`, entries);
  }
  if (entries.length === before) entries.push({ path });
}

/**
 * The one folder that holds them all, if there is one.
 * @param {Entry[]} entries
 */
export function topFolder(entries) {
  const [top] = entries[0].path.split("/");
  const isWithin = (/** @type {Entry} */ { path, file }) => path.startsWith(`${top}/`) || (path === top && !file);
  return entries.every(isWithin) ? top : undefined;
}

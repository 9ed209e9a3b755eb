// A tar of files that reads none of them until it is sent. The same files give the same bytes.

const BLOCK = 512;
const encoder = new TextEncoder();

/** @param {number} size */
const padding = (size) => new Uint8Array((BLOCK - (size % BLOCK)) % BLOCK);

/**
 * A header whose path and time are in the pax header before it.
 * @param {string} kind
 * @param {number} size
 */
function header(kind, size) {
  const bytes = new Uint8Array(BLOCK);
  const set = (/** @type {number} */ at, /** @type {string} */ text) => bytes.set(encoder.encode(text), at);
  const octal = (/** @type {number} */ value, /** @type {number} */ digits) => value.toString(8).padStart(digits, "0");
  set(0, "member");
  set(100, kind === "5" ? "0000755" : "0000644");
  set(108, octal(0, 7));
  set(116, octal(0, 7));
  set(124, octal(size < 8 ** 11 ? size : 0, 11));
  set(136, octal(0, 11));
  set(148, " ".repeat(8));
  set(156, kind);
  set(257, "ustar\u000000");
  const sum = bytes.reduce((sum, byte) => sum + byte);
  set(148, `${octal(sum, 6)}\0`);
  return bytes;
}

/**
 * A pax record, which starts with its own length.
 * @param {[string, string | number]} pair
 */
function record([key, value]) {
  const rest = ` ${key}=${value}\n`;
  const bare = encoder.encode(rest).length;
  return `${bare + String(bare + String(bare).length).length}${rest}`;
}

/** @param {import("./choosing.js").Entry[]} entries */
export function tarOf(entries) {
  // A browser does not tell a folder's time.
  const newest = entries.reduce((time, { file }) => Math.max(time, file?.lastModified ?? 0), 0);
  const sorted = entries.toSorted((one, other) => (one.path < other.path ? -1 : 1));
  const parts = sorted.flatMap(({ path, file }) => {
    const size = file?.size ?? 0;
    const mtime = ((file?.lastModified ?? newest) / 1000).toFixed(3);
    const stated = { path: file ? path : `${path}/`, size, mtime };
    const pax = encoder.encode(Object.entries(stated).map(record).join(""));
    const head = [header("x", pax.length), pax, padding(pax.length), header(file ? "0" : "5", size)];
    return [...head, file ?? "", padding(size)];
  });
  return new Blob([...parts, new Uint8Array(2 * BLOCK)]);
}

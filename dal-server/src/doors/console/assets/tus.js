// Sends bytes by tus, and goes on wherever the server is.

const CHUNK = 8 << 20;

/** A line that has dropped may never say so. */
const SILENCE_MS = 60_000;

/** The statuses that another try can get past. 0 is no answer at all. */
const PASSING = [0, 400, 404, 408, 409, 429, 460, 502, 503, 504];

/**
 * Unlike fetch, this tells how much has been sent.
 * @param {string} method
 * @param {string} url
 * @param {Record<string, string>} headers
 * @param {ArrayBuffer} [body]
 * @param {(sent: number) => void} [onSent]
 * @returns {Promise<XMLHttpRequest>}
 */
export function ask(method, url, headers, body, onSent) {
  const request = new XMLHttpRequest();
  request.open(method, url);
  request.responseType = "json";
  for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
  let watch = 0;
  request.upload.onprogress = ({ loaded }) => {
    clearTimeout(watch);
    watch = setTimeout(() => request.abort(), SILENCE_MS);
    onSent?.(loaded);
  };
  return new Promise((resolve) => {
    request.onloadend = () => {
      clearTimeout(watch);
      resolve(request);
    };
    request.send(body);
  });
}

/** @param {XMLHttpRequest} answer */
export function refusal(answer) {
  const ended = "your session has ended. Load the page again, sign in, and choose the same files";
  return new Error(answer.status === 401 ? ended : (answer.response?.detail ?? answer.statusText));
}

/**
 * Tells one choice of files from another. Browsers have no SHA-256 on a page that came without TLS.
 * @param {Blob} bytes
 * @param {string} description
 */
async function keyOf(bytes, description) {
  const sample = new Blob([description, bytes.slice(0, 65_536), bytes.slice(-65_536)]);
  const sums = [0x811c9dc5, 0x9e3779b9, 0x85ebca6b, 0xc2b2ae35];
  for (const byte of new Uint8Array(await sample.arrayBuffer())) {
    for (let at = 0; at < sums.length; at++) {
      const mixed = Math.imul(sums[at] ^ byte, 0x01000193 + 2 * at);
      sums[at] = mixed ^ (mixed >>> (13 + at));
    }
  }
  return sums.join(".");
}

/**
 * @param {ArrayBuffer} chunk
 * @returns {Promise<Record<string, string>>}
 */
async function checksumOf(chunk) {
  if (!crypto.subtle) return {};
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", chunk));
  return { "Upload-Checksum": `sha256 ${btoa(String.fromCharCode(...digest))}` };
}

/**
 * Gives the id of the finished upload. It waits for a server that is away, for as long as the page is open.
 * @param {{ url: string, headers: Record<string, string> }} server
 * @param {Blob} bytes
 * @param {string} description The paths, sizes and times of the files.
 * @param {(sent: number, isWaiting: boolean) => void} tell
 */
export async function send(server, bytes, description, tell) {
  const common = { ...server.headers, "Tus-Resumable": "1.0.0" };
  const beginning = { "Upload-Length": String(bytes.size), "Idempotency-Key": await keyOf(bytes, description) };
  const offsetIn = (/** @type {XMLHttpRequest} */ answer) => Number(answer.getResponseHeader("Upload-Offset"));
  let offset = 0;
  for (let pause = 500; ; pause = Math.min(2 * pause, 8000)) {
    let answer = await ask("POST", server.url, { ...common, ...beginning });
    if (answer.status === 400 || answer.status === 404 || answer.status === 409) throw refusal(answer);
    const address = answer.getResponseHeader("Location") ?? "";
    while (answer.status === 201 || answer.status === 204) {
      offset = offsetIn(answer);
      tell(offset, false);
      if (offset === bytes.size) return address.slice(address.lastIndexOf("/") + 1);
      if (answer.status === 204) pause = 500;

      const chunk = await bytes.slice(offset, offset + CHUNK).arrayBuffer();
      const place = { "Content-Type": "application/offset+octet-stream", "Upload-Offset": String(offset) };
      const headers = { ...common, ...place, ...(await checksumOf(chunk)) };
      answer = await ask("PATCH", address, headers, chunk, (sent) => tell(offset + sent, false));
    }
    if (!PASSING.includes(answer.status)) throw refusal(answer);
    tell(offset, true);
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

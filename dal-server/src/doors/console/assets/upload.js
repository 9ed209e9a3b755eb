// The form that deposits files and folders.

import { fromDrop, fromInput, topFolder } from "./choosing.js";
import { tarOf } from "./tar.js";
import { ask, refusal, send } from "./tus.js";

/** @typedef {import("./choosing.js").Entry} Entry */

/** @param {Entry[]} entries */
const aloneIn = ([first, second]) => (second || first.path.includes("/") ? undefined : first.file);

/** @param {Entry[]} entries */
function summary(entries) {
  if (entries.length === 0) return "";
  const [top, files] = [topFolder(entries), entries.filter(({ file }) => file).length];
  const counted = `${files.toLocaleString("en")} ${files === 1 ? "file" : "files"}`;
  if (aloneIn(entries)) return `Chosen: ${entries[0].path}`;
  return top ? `Chosen: the folder ${top}, with ${counted}` : `Chosen: ${counted}. They become one item, so give it a name.`;
}

/**
 * The bytes to send, and what the deposit says of them.
 * @param {Entry[]} entries
 * @param {string | undefined} name
 * @returns {{ bytes: Blob, said: Record<string, string> }}
 */
function submission(entries, name) {
  if (entries.length === 0) throw new Error("choose files or a folder first");
  const [alone, top] = [aloneIn(entries), topFolder(entries)];
  if (alone) return { bytes: alone, said: { filename: alone.name, modified: new Date(alone.lastModified).toISOString() } };
  if (top) return { bytes: tarOf(entries), said: { filename: top, packaging: "folder" } };
  if (!name) throw new Error("several files need an item name");
  if (new Set(entries.map(({ path }) => path)).size < entries.length) throw new Error("two of the files have one name");
  const within = entries.map(({ path, file }) => ({ path: `files/${path}`, file }));
  return { bytes: tarOf(within), said: { filename: "files", packaging: "folder" } };
}

/**
 * Gives the deposit's id.
 * @param {HTMLFormElement} form
 * @param {Entry[]} entries
 * @param {(text: string, share: number) => void} tell
 */
async function deposit(form, entries, tell) {
  const texts = [...new FormData(form)].map(([key, value]) => [key, typeof value === "string" ? value.trim() : ""]);
  const { title, ...fields } = Object.fromEntries(texts.filter(([, value]) => value));
  const { bytes, said } = submission(entries, fields.name);
  const description = entries.map(({ path, file }) => JSON.stringify([path, file?.size, file?.lastModified])).sort();

  const headers = { "X-CSRF-Token": form.dataset.csrf ?? "" };
  // A contractor's name that cannot be is refused before any byte is sent.
  const url = `${form.dataset.tus}?${new URLSearchParams({ contractor: fields.contractor ?? "" })}`;
  const upload = await send({ url, headers }, bytes, description.join(), (sent, isWaiting) => {
    const share = sent / Math.max(bytes.size, 1);
    tell(`${Math.floor(share * 100)}%${isWaiting ? ". The server is out of reach, and this goes on once it is back." : ""}`, share);
  });

  tell("Saving the deposit…", 1);
  const query = new URLSearchParams({ ...fields, ...said, upload });
  // Rights are the whole item's, and nobody has seen here what it has already. So a choice of
  // rights makes a new item, and what is added to an item waits to be published from its page.
  const joins = !fields.new && !fields.publish;
  query.set(joins ? "no_publish" : "new", "true");
  const described = { ...headers, "Dal-Meta": String(new URLSearchParams(title ? { title } : {})) };
  const answer = await ask("POST", `${form.action}?${query}`, described);
  if (answer.status === 0 || answer.status === 502 || answer.status === 504) return undefined;
  if (!joins && answer.response?.kind === "conflict") {
    throw new Error("an item of that name exists. Give another name, or choose to add a package to it and leave “Publish” as it is");
  }
  if (answer.status !== 202) throw refusal(answer);
  return answer.response.id;
}

/** @param {unknown} error */
function inWords(error) {
  if (error instanceof DOMException) return "a file has changed or cannot be read, so choose the files again";
  return error instanceof Error ? error.message : String(error);
}

/** @param {HTMLFormElement} form */
export function takeOver(form) {
  const [button, bar, note] = [form.querySelector("button"), form.querySelector("progress"), form.querySelector("output")];
  const [chosen, inputs] = [form.querySelector("#chosen"), [...form.querySelectorAll("input")].filter(({ files }) => files)];
  if (!button || !bar || !note || !chosen) return;
  /** @type {Entry[]} */
  let entries = [];

  /** With a `share`, it is busy. @param {string} text @param {number} [share] */
  const tell = (text, share) => {
    const isBusy = share !== undefined;
    if (note.textContent !== text) note.textContent = text;
    note.className = isBusy ? "" : "bad";
    [button.disabled, bar.hidden, bar.value] = [isBusy, !isBusy, share ?? 0];
    inputs.forEach((input) => (input.disabled = isBusy));
    window.onbeforeunload = isBusy ? (event) => event.preventDefault() : null;
  };

  /** @param {Entry[]} found @param {HTMLInputElement} [from] */
  const choose = (found, from) => {
    inputs.filter((input) => input !== from).forEach((input) => (input.value = ""));
    [entries, chosen.textContent] = [found, summary(found)];
  };

  for (const input of inputs) input.onchange = () => choose(input.files ? fromInput(input.files) : [], input);

  // On the whole page, since a browser would open a file that lands beside the form.
  document.ondragover = (event) => event.preventDefault();
  document.ondrop = async (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    if (button.disabled) return;
    tell("Looking at the files…", 0);
    choose([]);
    try {
      choose(await fromDrop(event.dataTransfer));
      tell("");
    } catch (error) {
      tell(`Nothing is chosen: ${inWords(error)}.`);
    }
  };

  form.onsubmit = async (event) => {
    event.preventDefault();
    tell("0%", 0);
    try {
      const id = await deposit(form, entries, tell);
      tell(id ? "" : "All was sent, but the server's answer was lost. Look in the list before you try again.");
      if (id) location.assign(`${form.dataset.then}${id}`);
    } catch (error) {
      tell(`Nothing was deposited: ${inWords(error)}.`);
    }
  };
}

// What a page cannot do by itself: show an upload's progress, keep up with work, and label its cells.

const PAUSE_MS = 700;

/**
 * Sends the chosen file as the whole body, with the other fields as the query.
 * @param {HTMLFormElement} form
 */
function upload(form) {
  const fields = new FormData(form);
  const file = fields.get("file");
  const [button, bar, note] = [
    form.querySelector("button"),
    form.querySelector("progress"),
    form.querySelector("output"),
  ];
  if (!(file instanceof File) || !button || !bar || !note) return;

  const query = new URLSearchParams({ filename: file.name });
  query.set("modified", new Date(file.lastModified).toISOString());
  for (const [key, value] of fields) {
    if (typeof value === "string" && value.trim()) query.set(key, value.trim());
  }

  /** @param {string} text @param {boolean} busy */
  const say = (text, busy) => {
    note.textContent = text;
    note.className = busy ? "" : "bad";
    button.disabled = busy;
    bar.hidden = !busy;
    window.onbeforeunload = busy ? (event) => event.preventDefault() : null;
  };

  // Unlike fetch, this tells how much has been sent.
  const request = new XMLHttpRequest();
  request.open("POST", `${form.action}?${query}`);
  request.setRequestHeader("X-CSRF-Token", form.dataset.csrf ?? "");
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => {
    bar.value = loaded / Math.max(total, 1);
    say(loaded < total ? `${Math.floor(bar.value * 100)}%` : "Making it safe…", true);
  };
  request.onerror = () => say("The upload broke off. Look in the list before you try again.", false);
  request.onload = () => {
    if (request.status === 202) {
      window.onbeforeunload = null;
      location.assign(`${form.dataset.then}${request.response.id}`);
    } else if (request.status === 401) {
      say("Your session has ended. Load the page again, and sign in.", false);
    } else {
      say(`Nothing was deposited: ${request.response?.detail ?? request.statusText}.`, false);
    }
  };
  bar.value = 0;
  say("0%", true);
  request.send(file);
}

/**
 * Gives each cell its column's heading, which a phone shows beside it.
 * @param {ParentNode} root
 */
function labelCells(root) {
  for (const cell of root.querySelectorAll("td")) {
    cell.dataset.label = cell.closest("table")?.rows[0].cells[cell.cellIndex].textContent ?? "";
  }
}

/**
 * Asks for the page again while its live part is busy, and puts in what has changed.
 * @param {HTMLElement} live
 */
async function follow(live) {
  const controls = () => [...live.querySelectorAll("a, button, [tabindex]")];
  while (live.hasAttribute("data-busy")) {
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    const response = document.hidden ? null : await fetch(location.href).catch(() => null);
    if (response?.status === 401) location.reload();
    const page = await response?.text().catch(() => "");
    const fresh = new DOMParser().parseFromString(page ?? "", "text/html").getElementById("live");
    if (!fresh) continue;
    labelCells(fresh);
    live.toggleAttribute("data-busy", fresh.hasAttribute("data-busy"));
    if (fresh.innerHTML === live.innerHTML) continue;

    const focused = controls().findIndex((control) => control === document.activeElement);
    live.replaceChildren(...fresh.childNodes);
    const successor = controls()[focused];
    if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
  }
}

labelCells(document);

const form = document.getElementById("upload");
if (form instanceof HTMLFormElement) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    upload(form);
  });
}

const live = document.getElementById("live");
if (live) void follow(live);

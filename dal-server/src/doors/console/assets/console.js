// What a page cannot do by itself: upload, keep up with work, and label its cells.

import { takeOver } from "./upload.js";

const PAUSE_MS = 700;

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
    const response = document.hidden ? null : await fetch(live.dataset.from ?? location.href).catch(() => null);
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
if (form instanceof HTMLFormElement) takeOver(form);

// Loading the page of a new token again would make another.
if (document.getElementById("secret")) history.replaceState(null, "", location.href);

const live = document.getElementById("live");
if (live) void follow(live);

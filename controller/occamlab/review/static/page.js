// Keeps the page up to date, sends its forms, fetches its files, and opens wells.

import { fieldsOf, isEdited } from "./forms.js";
import { answerOf, goTo, post, say, signIn } from "./session.js";

const POLL_MS = 2000;
const wellDialog = document.querySelector("#well");
const main = () => document.querySelector("main");
const parse = (html) => new DOMParser().parseFromString(html, "text/html");

async function fill(element, address) {
  try {
    const page = parse(await (await fetch(address)).text());
    element.replaceChildren(...(page.querySelector("main") ?? page.body).childNodes);
  } catch {
    element.textContent = "This could not be loaded. Reload the page to try again.";
  }
}

function fetchPieces() {
  for (const piece of document.querySelectorAll("[data-fetch]")) fill(piece, piece.dataset.fetch);
}

/** Swap in the page as it is now, keeping open tables, drawn figures and the focus. */
async function refresh(unless = () => false) {
  const fresh = parse(await (await fetch(location.href)).text());
  if (unless()) return;
  const [before, after] = [main(), fresh.querySelector("main")];
  const twin = (old) =>
    [...after.querySelectorAll(old.tagName)].find((element) => identity(element) === identity(old));
  for (const old of before.querySelectorAll("details[open]")) twin(old)?.setAttribute("open", "");
  const focused = before.contains(document.activeElement) && twin(document.activeElement);
  for (const old of before.querySelectorAll("img")) twin(old)?.replaceWith(old);
  before.replaceWith(after);
  document.title = fresh.title;
  if (focused) focused.focus({ preventScroll: true });
  fetchPieces();
}

// A button's fields are part of it, so that the focus never passes to another task's button.
const identity = (element) =>
  element.getAttribute("src") ??
  element.getAttribute("aria-label") ??
  (element.querySelector("summary") ?? element).textContent + (element.form?.dataset.fields ?? "");

let touchedAt = 0;
document.addEventListener("pointerdown", () => (touchedAt = Date.now()));

// Nothing moves under a finger, or takes away what a person has typed.
const inUse = () =>
  Date.now() - touchedAt < 1000 ||
  [...main().querySelectorAll("input, select, textarea")].some(isEdited);

/** Progress changes every few seconds, so only its own lines are replaced. */
async function showProgress() {
  if (!document.querySelector("[data-computing]")) return;
  const response = await fetch("/api/computing");
  if (!response.ok) throw new Error(response.statusText);
  const sentences = new Map(Object.entries(await response.json()));
  for (const line of document.querySelectorAll("[data-computing]")) {
    line.textContent = sentences.get(line.dataset.computing) ?? "";
    line.hidden = !line.textContent;
  }
}

async function poll() {
  const offline = document.querySelector("#offline");
  try {
    const response = await fetch("/api/version");
    if (!response.ok) throw new Error(response.statusText);
    const stale = (await response.json()) !== main().dataset.version;
    if (stale && !inUse()) await refresh(inUse);
    await showProgress();
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
  setTimeout(poll, POLL_MS);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.post) return;
  event.preventDefault();
  if (form.dataset.ask && !confirm(form.dataset.ask)) return;
  const button = form.querySelector("button");
  button.disabled = true;
  try {
    const fields = await fieldsOf(form);
    const done = await post((by) => [form.dataset.post, JSON.stringify({ ...fields, by })]);
    if (form.dataset.then) return goTo(form.dataset.then, done.message);
    wellDialog.close();
    say([done.message, ...(done.notes ?? [])].join("\n"));
    await refresh();
  } catch (error) {
    const line = form.querySelector("[role=alert]") ?? form.closest("dialog")?.lastElementChild;
    if (line) line.textContent = error.message;
    else say(error.message, true);
  }
  button.disabled = false;
});

/** Save a file that takes a while to make, while the page stays in use. */
async function download(link) {
  say(`${link.textContent}: making the file, which can take a minute.`, false, Infinity);
  try {
    const response = await fetch(link.href);
    if (!response.ok) throw new Error((await answerOf(response)).detail);
    const file = document.createElement("a");
    file.download = response.headers.get("Content-Disposition").split('"')[1];
    file.href = URL.createObjectURL(await response.blob());
    file.click();
    setTimeout(() => URL.revokeObjectURL(file.href), 60000);
    say(`${file.download} is saved.`);
  } catch (error) {
    say(`The file could not be made: ${error.message}`, true);
  }
}

document.addEventListener("click", async (event) => {
  const { target } = event;
  if (target.matches("[data-download], [data-print]")) event.preventDefault();
  if (target.matches("[data-download]")) download(target);
  if (target.matches("[data-print]")) {
    const sheet = window.open(target.href);
    sheet?.addEventListener("load", () => sheet.print());
  }
  if (target.matches("[data-close]")) target.closest("dialog").close();
  if (!target.dataset.well) return;
  const plate = target.closest("[data-plate]").dataset.plate;
  await fill(wellDialog, `/well?${new URLSearchParams({ plate, name: target.dataset.well })}`);
  wellDialog.showModal();
});

// A map is one stop for the Tab key. The arrow keys go to the next well that is in use.
document.addEventListener("keydown", (event) => {
  if (!event.target.dataset?.well) return;
  const cells = [...event.target.parentElement.children];
  const width = getComputedStyle(event.target.parentElement).gridTemplateColumns.split(" ").length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -width, ArrowDown: width }[event.key];
  if (!step) return;
  event.preventDefault();
  let index = cells.indexOf(event.target) + step;
  while (cells[index] && !cells[index].dataset.well) index += step;
  if (!cells[index]) return;
  event.target.tabIndex = -1;
  cells[index].tabIndex = 0;
  cells[index].focus();
});

fetchPieces();
if (main().dataset.version) setTimeout(poll, POLL_MS);
if (document.querySelector("[data-locked]")) signIn().then((yes) => yes && location.reload());

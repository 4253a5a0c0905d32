// Keeps the page up to date, sends its forms, and opens wells.

import { post, say, signIn } from "./session.js";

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
async function refresh() {
  const fresh = parse(await (await fetch(location.href)).text());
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

async function poll() {
  const offline = document.querySelector("#offline");
  try {
    const response = await fetch("/api/version");
    if (!response.ok) throw new Error(response.statusText);
    const stale = (await response.json()) !== main().dataset.version;
    // Nothing moves under a finger, or takes away what a person has typed.
    const typing = [...main().querySelectorAll("input")].some((input) => input.value);
    if (stale && !typing && Date.now() - touchedAt > 1000) await refresh();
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
  const fields = { ...JSON.parse(form.dataset.fields), ...Object.fromEntries(new FormData(form)) };
  const button = form.querySelector("button");
  button.disabled = true;
  try {
    const done = await post((by) => [form.dataset.post, JSON.stringify({ ...fields, by })]);
    wellDialog.close();
    say(done.message);
    await refresh();
  } catch (error) {
    if (wellDialog.open) wellDialog.querySelector("[role=alert]").textContent = error.message;
    else say(error.message, true);
  }
  button.disabled = false;
});

document.addEventListener("click", async ({ target }) => {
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
  const width = event.target.closest(".size24") ? 25 : 13;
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

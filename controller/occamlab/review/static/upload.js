// Shows how an export was read, and only then offers to use it.

import { element } from "./forms.js";
import { post, say } from "./session.js";

const MOST_SHOWN = 24;
const form = document.querySelector("#upload");
const preview = document.querySelector("#preview");
const take = document.querySelector("#take");
const problem = form.querySelector("[role=alert]");
const taken = document.querySelector("#taken");
const readouts = [...form.querySelectorAll("[data-readout]")];

// The grid of a kinetic run shows each well's last read.
function run({ readings }) {
  const course = readings.filter((r) => r.well === readings[0].well);
  if (course.length < 2) return "";
  const [first, last] = [course[0].time_s, course.at(-1).time_s];
  return `; the last of ${course.length} reads${last ? `, from ${first} s to ${last} s` : ""}`;
}

function grid(block) {
  const shown = new Map(block.readings.map((r) => [r.well, r.marker ?? r.value]));
  const rows = [...new Set([...shown.keys()].map((well) => well.replace(/\d+/, "")))];
  rows.sort((a, b) => a.length - b.length || a.localeCompare(b));
  const columns = [...new Set([...shown.keys()].map((well) => +well.replace(/\D+/, "")))].sort((a, b) => a - b);
  const line = (head, tag, cells) =>
    element("tr", element("th", head), ...cells.map((cell) => element(tag, cell ?? "")));
  const lines = rows.map((row) => line(row, "td", columns.map((column) => shown.get(row + column))));
  const kind = block.calculated ? "calculated by the reader's software" : "raw";
  const box = element("div", element("table", line("", "th", columns), ...lines));
  box.className = "scroll";
  const title = `${block.plate}, ${block.channel}: ${shown.size} wells, ${kind}${run(block)}`;
  return [element("h3", title), box];
}

function offer(select, unset, names) {
  select.replaceChildren(new Option(unset, ""), ...[...new Set(names)].map((n) => new Option(n, n)));
}

function query(fields) {
  return new URLSearchParams(Object.entries(fields).filter(([, value]) => value));
}

async function show() {
  preview.replaceChildren();
  take.hidden = taken.hidden = true;
  problem.textContent = "";
  const [file] = form.file.files;
  if (!file) return;
  try {
    const address = `/api/preview?${query({ decimal: form.decimal.value, time_unit: form.time_unit?.value })}`;
    const { blocks, notes } = await post(() => [address, file]);
    if (blocks.length > MOST_SHOWN) notes.push(`${MOST_SHOWN} of ${blocks.length} blocks are shown.`);
    preview.append(...notes.map((n) => element("p", n)), ...blocks.slice(0, MOST_SHOWN).flatMap(grid));
    offer(form.block, "by its name", blocks.map((block) => block.plate));
    for (const select of [form.channel, form.reference, ...readouts]) {
      offer(select, "as in the lab file", blocks.map((block) => block.channel));
    }
    take.hidden = false;
  } catch (error) {
    problem.textContent = error.message;
  }
}

const replaces = () => form.plate.selectedOptions[0].hasAttribute("data-replace");

function askReason() {
  document.querySelector("#why").hidden = !replaces();
  form.reason.required = replaces();
}

form.plate.addEventListener("change", askReason);
form.file.addEventListener("change", show);
form.decimal.addEventListener("change", show);
form.time_unit?.addEventListener("change", show);
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const { file, ...chosen } = Object.fromEntries(new FormData(form));
  const saved_at = new Date(file.lastModified).toISOString();
  const options = { ...chosen, replace: replaces(), filename: file.name, saved_at };
  const named = readouts.filter((select) => select.value);
  const channels = named.map((field) => `&${query({ readout: `${field.dataset.readout}=${field.value}` })}`);
  try {
    const { message } = await post((by) => [`/api/ingest?${query({ ...options, by })}${channels.join("")}`, file]);
    say(message);
    form.file.value = "";
    form.insist.checked = false;
    if (form.first_read) form.first_read.value = "";
    await show();
    const link = element("a", `Go to ${chosen.plate}`);
    link.href = `/plate?${query({ name: chosen.plate })}`;
    taken.replaceChildren(message, " ", link);
    taken.hidden = false;
  } catch (error) {
    problem.textContent = error.message;
    problem.scrollIntoView({ block: "nearest" });
  }
});
askReason();
show();

// The form that submits or amends a campaign. A text can be sent only once it has been checked.

import { element, fieldsOf } from "./forms.js";
import { goTo, post } from "./session.js";

const form = document.querySelector("#editor");
const messages = document.querySelector("#messages");
const { check, send, text } = form.elements;
let edits = 0;
let sent = false;

function show(message, kind, notes = []) {
  const line = element("p", message);
  line.className = `${kind} lines`;
  messages.replaceChildren(line, element("ul", ...notes.map((note) => element("li", note))));
}

function edited() {
  edits += 1;
  send.disabled = true;
}

form.addEventListener("input", ({ target }) => target.name === "reason" || edited());

document.querySelector("#open").addEventListener("change", async ({ target }) => {
  if (!target.files.length) return;
  const bytes = new Uint8Array(await target.files[0].arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    text.value = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    text.value = new TextDecoder("windows-1252").decode(bytes);
  }
  target.value = "";
  edited();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [sending, began] = [event.submitter === send, edits];
  check.disabled = send.disabled = true;
  show(sending ? "Sending…" : "Checking, which can take a minute…", "aside");
  try {
    const fields = await fieldsOf(form);
    if (!sending) Object.assign(fields, JSON.parse(form.dataset.checkFields ?? "{}"));
    const address = sending ? form.dataset.send : form.dataset.check;
    const done = await post((by) => [address, JSON.stringify({ ...fields, by })]);
    sent = sending;
    if (sent) return goTo(`/campaign?${new URLSearchParams({ name: done.campaign })}`, done.message);
    if (edits === began) show(done.message, "", done.notes);
    else show("That was edited while it was being checked. Check it again.", "aside");
    send.disabled = edits !== began || done.amendment === null;
  } catch (error) {
    show(error.message, "bad");
  }
  check.disabled = false;
});

addEventListener("beforeunload", (event) => {
  if (!sent && text.value !== text.defaultValue) event.preventDefault();
});

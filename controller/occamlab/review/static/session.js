// Signing in, and sending changes to the API.

const dialog = document.querySelector("#sign-in");
const form = dialog.querySelector("form");
const who = document.querySelector("#who");

const showName = () => (who.textContent = localStorage.token ? localStorage.by : "Sign in");

/** Show a message at the foot of the page, for long enough to read it. */
export function say(message, bad = false, ms = (bad ? 20000 : 5000) + 50 * message.length) {
  const line = document.querySelector("#said");
  line.textContent = message;
  line.classList.toggle("bad", bad);
  clearTimeout(say.timer);
  if (ms < Infinity) say.timer = setTimeout(() => (line.textContent = ""), ms);
}

/** Open another page, and show the message there. */
export function goTo(address, message) {
  sessionStorage.message = message;
  location.assign(address);
}

function send(address, token, body) {
  const type = body instanceof Blob ? "application/octet-stream" : "application/json";
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": type };
  return fetch(address, { method: "POST", headers, body });
}

/** Resolves to whether the person is signed in once the dialog has closed. */
export function signIn() {
  form.by.value = localStorage.by ?? "";
  form.token.value = localStorage.token ?? "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(Boolean(localStorage.token)), { once: true }),
  );
}

/** A response's fields, with its sentences as the page words them. */
export async function answerOf(response) {
  const answer = await response.json().catch(() => ({ detail: response.statusText }));
  return { ...answer, ...answer.page };
}

/** `request(name)` gives the address and the body. Throws an Error that a person can read. */
export async function post(request) {
  if (!localStorage.token && !(await signIn())) throw new Error("Sign in to do that.");
  const [address, body] = request(localStorage.by);
  const response = await send(address, localStorage.token, body).catch(() => {
    throw new Error("Occamlab does not answer. Look at the log before you try again.");
  });
  if (response.status === 401) {
    localStorage.removeItem("token");
    showName();
  }
  const answer = await answerOf(response);
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const token = form.token.value.trim();
  const response = await send("/api/session", token).catch(() => null);
  const problem = response ? "That is not this folder's token." : "Occamlab does not answer.";
  form.querySelector("[role=alert]").textContent = response?.ok ? "" : problem;
  if (!response?.ok) return;
  Object.assign(localStorage, { token, by: form.by.value.trim() });
  showName();
  dialog.close();
});
who.addEventListener("click", signIn);
if (sessionStorage.message) say(sessionStorage.message);
sessionStorage.removeItem("message");
showName();

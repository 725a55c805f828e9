// Puts one question at a time to the daemon, shows that it is at work, and lets the user cancel it.

import { advice, byId, html } from "./dom.js";

const token = /** @type {HTMLInputElement} */ (byId("token"));

/** @type {AbortController | null} */
let running = null;

/** @param {string | null} given */
export function useToken(given) {
  if (given !== null) sessionStorage.setItem("token", given);
  token.value = sessionStorage.getItem("token") ?? "";
  token.hidden = token.value !== "";
}

/**
 * Cancels the question before it. Gives null if it is cancelled itself.
 * @type {(route: "query" | "cypher" | "step", body: string) => Promise<Outcome | null>}
 */
export async function ask(route, body) {
  running?.abort();
  const [own, began] = [new AbortController(), Date.now()];
  running = own;
  showWork(0);
  const clock = setInterval(() => showWork(Math.round((Date.now() - began) / 1000)), 1000);
  const outcome = await send(route, body, own.signal);
  clearInterval(clock);
  if (running === own) showWork(null);
  if (own.signal.aborted) return null;
  byId("problem").replaceChildren(...(outcome.error ? [notice(outcome.error)] : []));
  return outcome;
}

/**
 * Says something to a screen reader, and beside the button.
 * @param {string} text
 */
export function announce(text) {
  byId("announcement").textContent = text;
}

/** @type {(route: string, body: string, signal: AbortSignal) => Promise<Outcome>} */
async function send(route, body, signal) {
  // A header cannot carry every character, and no token has those.
  const headers = { authorization: `Bearer ${encodeURIComponent(token.value.trim())}` };
  try {
    const response = await fetch(`console/${route}`, { method: "POST", headers, body, signal });
    token.hidden = response.status !== 401;
    if (token.hidden) sessionStorage.setItem("token", token.value);
    return await response.json();
  } catch {
    return { error: { cause: "the daemon does not answer", remedy: "see whether it still runs" } };
  }
}

/** @param {number | null} seconds Null once the work has ended. */
function showWork(seconds) {
  if (seconds === null && document.activeElement === byId("cancel")) byId("ask").focus();
  if (seconds === 0) announce("");
  byId("work").hidden = seconds === null;
  byId("elapsed").textContent = seconds ? `${seconds} s` : "";
  byId("outcome").ariaBusy = String(seconds !== null);
}

/** @param {Problem} problem */
const notice = ({ cause, remedy }) => html("div", { class: "notice bad" }, html("pre", {}, cause), ...advice(remedy));

byId("cancel").addEventListener("click", () => {
  running?.abort();
  announce("Cancelled.");
});

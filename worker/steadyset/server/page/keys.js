// The search, and the list of keys.

import { encodedKey, getJson } from "./api.js";
import { byId, counted, html } from "./dom.js";

const RENEW_MS = 3_000;

const [input, list, found, more] = ["search", "keys", "found", "more"].map(byId);
let asking = new AbortController();
let next = null;
let shown = Promise.resolve();

export function search() {
  // A byte that is not text is typed as it is shown, like \xff.
  const prefix = encodeURIComponent(input.value.toWellFormed()).replace(/%5Cx([89a-f][0-9a-f])/g, "%$1");
  shown = load(`/summaries?prefix=${prefix}`, true);
}

export function markOpenKey() {
  for (const link of list.querySelectorAll("a")) link.ariaCurrent = link.hash === location.hash ? "page" : null;
}

async function load(path, anew) {
  asking.abort();
  const { signal } = (asking = new AbortController());
  try {
    const page = await getJson(`.${path}`, signal);
    if (signal.aborted) return;
    const items = page.summaries.map(item);
    if (anew) list.replaceChildren();
    list.append(...items);
    if (!anew) items[0]?.firstChild.focus();
    next = page.next;
    more.hidden = !next;
    found.textContent = next ? "" : list.children.length ? counted(list.children.length, "key") : nothing();
    markOpenKey();
  } catch (error) {
    if (signal.aborted) return;
    found.textContent = error.status === 401 ? "" : `The keys cannot be read, as ${error.message}.`;
    if (error.status < 500) return;
  }
  // Keys come and go. The list stays as it is while someone is in it, or has asked for more of it.
  const renew = () => {
    if (signal.aborted || !anew) return;
    if (document.hidden || byId("results").contains(document.activeElement)) setTimeout(renew, RENEW_MS);
    else load(path, anew);
  };
  setTimeout(renew, RENEW_MS);
}

const nothing = () => (input.value ? "No key starts with that. Case matters." : "There are no summaries yet.");

function item(summary) {
  const name = html("span", { class: "text", title: summary.key }, summary.key);
  const size = html("small", {}, counted(summary.members.length, "member"));
  return html("li", {}, html("a", { href: `#key=${encodedKey(summary)}`, tabindex: -1 }, name, size));
}

input.addEventListener("input", search);
more.addEventListener("click", () => load(next, false));

byId("finder").addEventListener("submit", async (event) => {
  event.preventDefault();
  await shown;
  list.querySelector("a")?.click();
});

// The arrows move through the keys, and Tab takes the whole list as one stop.
byId("finder").parentElement.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const stops = [input, ...list.querySelectorAll("a"), more];
  stops[stops.indexOf(event.target) + step]?.focus();
});

byId("finder").parentElement.addEventListener("focusin", ({ target }) => {
  const stop = list.contains(target) ? target : null;
  if (stop) for (const link of list.querySelectorAll("a")) link.tabIndex = link === stop ? 0 : -1;
});

new MutationObserver(() => {
  if (!list.querySelector('[tabindex="0"]')) list.querySelector("a")?.setAttribute("tabindex", 0);
}).observe(list, { childList: true });

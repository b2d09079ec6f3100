// Ties the page together: the address says which key is open.

import { pause, setToken } from "./api.js";
import { byId } from "./dom.js";
import { markOpenKey, search } from "./keys.js";
import { openKey } from "./summary.js";

const TROUBLES = {
  loading: "The server is loading the summaries.",
  behind: "The server is behind Kafka, so these summaries may be old.",
};

function openFromAddress() {
  const key = /^#key=([^&]+)/.exec(location.hash)?.[1];
  openKey(key);
  markOpenKey();
  return key;
}

async function watchReadiness() {
  for (;;) {
    const phase = await fetch("readyz", { cache: "no-store" }).then((response) => response.text(), () => "");
    const trouble = phase.trim() === "ready" ? "" : (TROUBLES[phase.trim()] ?? "The server does not answer.");
    if (byId("trouble").textContent !== trouble) byId("trouble").textContent = trouble;
    await pause();
  }
}

addEventListener("hashchange", () => openFromAddress() && byId("key").focus());

addEventListener("keydown", (event) => {
  if (event.key === "/" && !(event.target instanceof HTMLInputElement)) {
    event.preventDefault();
    byId("search").focus();
  }
});

addEventListener("unauthorized", ({ detail: refused }) => {
  if (refused) byId("login").querySelector("label").textContent = "That token is wrong. Try another";
  if (byId("login").hidden) {
    byId("login").hidden = false;
    byId("token").focus();
  }
});

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  byId("token").value = "";
  byId("login").hidden = true;
  byId("search").focus();
  search();
  openFromAddress();
});

search();
openFromAddress();
watchReadiness();

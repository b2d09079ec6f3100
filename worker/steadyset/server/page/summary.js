// One key, live: its members, its value and its changes.

import { follow } from "./api.js";
import { drawChart } from "./chart.js";
import { byId, clockTime, counted, html, rounded } from "./dom.js";
import { drawMap } from "./map.js";
import { placeIn } from "./places.js";

const FRESH_MS = 3_000;
const CHANGES_KEPT = 100;
const VALUES_KEPT = 5_000;
const GONE_KEPT = 200;
const IDS_SHOWN = 20;
const SHORT_ID = 12; // such a one is never broken

let following = new AbortController();
let view = null;

export function openKey(key) {
  following.abort();
  following = new AbortController();
  byId("welcome").hidden = Boolean(key);
  byId("summary").hidden = !key;
  view = key ? new View(key) : null;
  if (key) follow(key, following.signal, view);
}

class View {
  members = new Map(); // by id: its row, its place, and when it entered
  gone = [];
  values = [];
  live = false;

  constructor(key) {
    for (const id of ["members", "changes", "facts", "chart"]) byId(id).replaceChildren();
    byId("places").hidden = true;
    byId("key").textContent = key;
    this.showLink("connecting", false);
  }

  summary(summary) {
    if (this.values.length && summary.offset !== this.offset) this.log(summary, "The summary was read again.");
    byId("key").textContent = summary.key;
    document.title = `${summary.key} · Steadyset`;
    byId("members").replaceChildren();
    this.members.clear();
    const data = new Map(Object.entries(summary.data ?? {}));
    for (const id of summary.members) this.add(id, 0).setData(data.get(id));
    this.showLink("connected", true);
    this.settle(summary);
  }

  change(change) {
    for (const id of change.remove) {
      const { row, place } = this.members.get(id);
      if (place) this.gone = [...this.gone.slice(1 - GONE_KEPT), place];
      row.remove();
      this.members.delete(id);
    }
    for (const id of change.add) this.add(id, Date.now());
    const data = Object.entries(change.data ?? {});
    for (const [id, item] of data) this.members.get(id)?.setData(item);
    const mention = (kind, text) => html("span", { class: `text ${kind}` }, text);
    const mentions = [
      ...change.add.map((id) => mention("entered", `+ ${id}`)),
      ...change.remove.map((id) => mention("left", `− ${id}${change.expired?.includes(id) ? " (expired)" : ""}`)),
      ...data.filter(([id]) => !change.add.includes(id)).map(([id]) => mention("quiet", `new data for ${id}`)),
    ];
    if (mentions.length > IDS_SHOWN) mentions.push(`and ${mentions.splice(IDS_SHOWN).length} more`);
    this.log(change, ...mentions, ...(change.closed ? ["The key was closed."] : []));
    this.settle(change);
  }

  trouble(error) {
    this.showLink(error.status === 401 ? "needs the token" : `reconnecting, as ${error.message}`, false);
  }

  add(id, since) {
    const cell = html("td", {});
    const row = html("tr", {}, html("th", { scope: "row", class: id.length > SHORT_ID ? "text long" : "text" }, id), cell);
    const member = { id, row, since };
    member.setData = (data) => {
      cell.replaceChildren(...fieldsOf(data));
      member.place = placeIn(data);
    };
    byId("members").append(row);
    this.members.set(id, member);
    return member;
  }

  log({ seq }, ...words) {
    const list = byId("changes");
    list.prepend(html("li", {}, html("small", {}, `${clockTime(Date.now())} #${seq}`), ...words));
    list.children[CHANGES_KEPT]?.remove();
  }

  settle({ seq, offset, value, closed }) {
    this.offset = offset;
    if (this.values.push([Date.now(), value]) > VALUES_KEPT) this.values = this.values.filter((_, at) => at % 2 === 0);
    byId("facts").textContent =
      seq && !closed
        ? `${counted(this.members.size, "member")} · value ${rounded(value)} · ${counted(seq, "change")}`
        : "This key has no summary. It will show here when it gets one.";
    this.frame ??= requestAnimationFrame(() => this.draw());
  }

  showLink(text, live) {
    if (byId("link").textContent !== text) byId("link").textContent = text;
    byId("link").classList.toggle("live", (this.live = live));
  }

  draw() {
    this.frame = null;
    if (this !== view || !this.values.length) return;
    const members = [...this.members.values()];
    for (const member of members) member.row.classList.toggle("fresh", (member.fresh = Date.now() - member.since < FRESH_MS));
    const placed = members.filter((member) => member.place);
    byId("places").hidden = !placed.length && !this.gone.length;
    if (!byId("places").hidden) drawMap(byId("map"), placed, this.gone);
    if (this.live) this.until = Date.now();
    drawChart(byId("chart"), this.values, this.until ?? Date.now());
  }
}

function fieldsOf(data) {
  const text = (value) => html("span", { class: "text" }, typeof value === "string" ? value : JSON.stringify(value));
  if (data === undefined || data === null) return [];
  if (Object.getPrototypeOf(data) !== Object.prototype) return [text(data)];
  return Object.entries(data).map(([name, value]) =>
    html("span", { class: "field" }, html("span", { class: "text quiet" }, name), " ", text(value)),
  );
}

setInterval(() => view?.draw(), 1_000);
addEventListener("resize", () => view?.draw());

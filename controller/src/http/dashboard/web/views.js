// Each part of the page, from an overview.

import { find, html, marked, show } from "./dom.js";
import { BYTES, RATES, TIMES, age, amount, count, plural } from "./format.js";
import { fragments, overTime } from "./plot.js";

/** @typedef {import("./types.js").Overview} Overview */
/** @typedef {(overview: Overview, width: number) => Element[]} View */

/** With more nodes than this, each gets a smaller square. */
const CROWD = 150;
/** With more zones than this, nodes are not grouped by them. */
const ZONES_SHOWN = 8;

/** @type {(counts: [string, number][]) => number} */
const total = (counts) => counts.reduce((sum, [, each]) => sum + each, 0);
/** @type {(counts: [string, number][], state: string) => number} */
const among = (counts, state) => new Map(counts).get(state) || 0;
/** @type {(counts: [string, number][]) => Element} */
const key = (counts) => html("p", { class: "key" }, ...counts.map(([state, each]) => marked(state, `${count(each)} ${state}`)));
/** @type {(...children: import("./dom.js").Child[]) => Element} */
const note = (...children) => html("p", { class: "muted" }, ...children);

/** @type {View} */
function alarms({ object_counts: counts, unclaimed, nodes_out_of_inodes: outOfInodes, catching_up: catchingUp }) {
  /** @type {[number, string][]} */
  const troubles = [
    [among(counts, "lost"), "lost: fewer than k fragments are left. Bring back the nodes that held the others."],
    [among(counts, "waiting"), "waiting for repair: no node can take a fragment, or too few can help. Add nodes."],
    [unclaimed, "not in the catalog, with too few fragments on the nodes to be taken in."],
  ];
  return [
    ...(catchingUp ? ["The controller is catching up: it has yet to hear what its nodes hold. Requests wait or get 503, and objects may be missing here."] : []),
    ...troubles.filter(([each]) => each > 0).map(([each, text]) => `${plural(each, "object")} ${text}`),
    ...(outOfInodes > 0 ? [`${plural(outOfInodes, "node")} out of inodes: the file system can make no more files.`] : []),
  ].map((text) => html("p", { class: "warning" }, text));
}

/** @type {View} */
function tiles({ node_counts: nodeCounts, object_counts: objectCounts, repair, moves, packing, model, usage }) {
  const predicted = repair.predicted_rate === null ? "no prediction yet" : `${amount(repair.predicted_rate, RATES)} predicted`;
  const caveat = model.basis.provisional ? ", provisionally" : "";
  const unreported = usage.unreported_nodes > 0 ? `${plural(usage.unreported_nodes, "node")} not reporting` : "in fragment files";
  return [
    ["Live nodes", count(among(nodeCounts, "live")), `${plural(model.departures, "departure")} so far`],
    ["Objects", count(total(objectCounts)), `${count(among(objectCounts, "whole"))} whole`],
    ["Stored", amount(usage.bytes, BYTES), plural(usage.bucket_count, "bucket")],
    ["On disk", usage.disk_bytes === null ? "unknown" : amount(usage.disk_bytes, BYTES), unreported],
    ["Free", amount(usage.free_bytes, BYTES), "for more fragments"],
    ["Repairs in flight", count(repair.in_flight), `${count(repair.finished)} finished, ${count(repair.failed)} failed`],
    ["Repair traffic", amount(repair.measured_rate, RATES), predicted + caveat],
    ...(moves.finished + moves.in_flight > 0
      ? [["Moves in flight", count(moves.in_flight), `${count(moves.finished)} finished, ${amount(moves.bytes, BYTES)}`]]
      : []),
    ...(packing.packs + packing.merges > 0
      ? [["Packed objects", count(packing.objects), `in ${plural(packing.packs, "pack")}, ${amount(packing.written_bytes, BYTES)} rewritten`]]
      : []),
  ].map(([name, value, detail]) =>
    html("div", { class: "tile" }, name, html("b", {}, value), html("div", { class: "muted" }, detail)));
}

/** @type {View} */
function nodes({ nodes: shown, node_counts: counts, names }) {
  if (shown.length === 0) {
    const command = "planaria node --data DIR --controller HOST:PORT --token-file PATH";
    return [note("No node has joined. Start one with ", html("code", {}, command),
      ", where PATH is ", html("code", {}, "tokens/join"), " in the controller's data folder.")];
  }
  const routes = shown.map(({ state, route }) => route || (state === "live" ? "direct" : ""));
  const squares = shown.map(({ state, fragments: held, draining }, index) => html("span", {
    class: `mark ${state}`,
    title: `${names ? `${names.nodes[index]}: ` : ""}${state}${draining ? ", draining" : ""}, ${plural(held, "fragment")}${routes[index] && `, ${routes[index]}`}`,
  }));
  /** @type {(members: Element[]) => Element} */
  const pool = (members) => html("div", { class: shown.length > CROWD ? "pool crowded" : "pool" }, ...members);
  const zones = new Set(shown.map(({ zone }) => zone).filter((zone) => zone !== null)).size;
  /** @type {(zone: ?number) => Element[]} */
  const group = (zone) => {
    const members = squares.filter((_, index) => shown[index].zone === zone);
    const label = zone === null ? "Departed, or not yet heard from" : `Zone ${names ? names.zones[zone] : zone + 1}`;
    return members.length > 0 ? [note(label), pool(members)] : [];
  };
  const pools = zones > 1 && zones <= ZONES_SHOWN
    ? [...Array(zones).keys(), null].flatMap(group)
    : [pool(squares), ...(zones > 1 ? [note(`They are in ${count(zones)} zones.`)] : [])];
  const more = total(counts) - shown.length;
  const byRoute = [...new Set(routes)].filter(Boolean).sort()
    .map((route) => `${count(routes.filter((each) => each === route).length)} ${route}`);
  return [
    key(counts),
    ...pools,
    ...(shown.some(({ route }) => route) ? [note(`Routes: ${byRoute.join(", ")}.`)] : []),
    ...(more > 0 ? [note(`And ${count(more)} more.`)] : []),
  ];
}

/** @type {View} */
const bytes = ({ history }, width) => overTime(history, [
  { name: "measured", value: (sample) => sample.payload_bytes },
  { name: "predicted", value: (sample) => sample.predicted_bytes },
  { name: "wasted", value: (sample) => sample.wasted_bytes },
], BYTES, width);

/** @type {View} */
const rate = ({ history }, width) => overTime(history, [
  { name: "measured", value: (sample) => sample.measured_rate },
  { name: "predicted", value: (sample) => sample.predicted_rate },
], RATES, width);

/** @type {View} */
function assumptions({ model: { lambda, mu, basis } }) {
  /** @type {(samples: ?number, noun: string) => string} */
  const from = (samples, noun) => (samples === null ? "as it was told" : `from ${plural(samples, noun)}`);
  const sentences = [
    lambda
      ? `The model takes a node's mean stay, 1/λ, as ${amount(1 / lambda, TIMES)}, ${from(basis.departures, "departure")}.`
      : "The prediction needs λ. It appears once a node has departed, or if the controller is given --lambda.",
    mu && `It takes a repair, 1/μ, as ${amount(1 / mu, TIMES)}, ${from(basis.repairs, "repair")}.`,
    basis.provisional && "That is too little to go by, so the prediction is provisional.",
    basis.predicted_objects > 0 && basis.unpredicted_objects > 0
      && `The prediction leaves out ${plural(basis.unpredicted_objects, "object")} whose rates are not known yet.`,
  ];
  return [html("span", {}, sentences.filter(Boolean).join(" "))];
}

/** @type {View} */
function margins({ margins: spread, can_lose_zones: zones, object_counts: counts, objects: shown }) {
  if (shown.length === 0) return [note("Nothing is stored. Store a file with ", html("code", {}, "planaria put FILE"), ".")];
  const bearing = spread.map(([margin, each]) => `${count(each)} with ${margin < 0 ? "under k" : `k\u00a0+\u00a0${margin}`}`);
  const cut = shown.length < total(counts) ? ` Listed are the ${shown.length} nearest loss.` : "";
  return [
    key(counts),
    note(`By live fragments: ${bearing.join(", ")}.`),
    note(`By zones that they can lose: ${zones.map(([lost, each]) => `${count(each)} with ${lost}`).join(", ")}.`),
    note(`Repair starts when τ fragments are left, and below k an object is lost.${cut}`),
  ];
}

/** @type {View} */
function objects({ objects: shown, names }) {
  const rows = shown.map((object, index) => {
    const { scheme, n, k, d, tau, live, state } = object;
    const known = names && names.objects[index];
    const design = `${scheme} (${n},${k},${d}), τ\u00a0=\u00a0${tau}`;
    const title = known
      ? [html("div", { class: "name" }, known.name), html("div", { class: "muted" }, `${amount(known.size, BYTES)}, ${design}: ${known.reason}`)]
      : [design];
    return html("li", {}, html("div", {}, ...title), fragments(object), html("span", {}, `${live} of ${n}`), marked(state, state));
  });
  return [html("ul", { class: "rows" }, ...rows)];
}

/** @type {(entry: import("./types.js").Entry) => string} */
function happening({ event, payload_bytes: payload = 0, wasted_bytes: wasted = 0 }) {
  /** @type {Record<string, string>} */
  const words = {
    changed: "fragments changed",
    triggered: "repair started",
    attempted: `repair moved ${amount(payload, BYTES)}${wasted > 0 ? ` and wasted ${amount(wasted, BYTES)}` : ""}`,
    restored: "repair finished",
  };
  return words[event] || event;
}

/** @type {View} */
function events({ names, time }) {
  if (!names) return [note("Events name objects, so they need the API token: ", html("code", {}, "tokens/api"), " in the controller's data folder.")];
  if (names.events.length === 0) return [note("Nothing has happened to an object since the controller started.")];
  const rows = names.events.map((entry) => html("li", {},
    html("span", { class: "muted" }, `${age(time - entry.time)} ago`),
    html("span", { class: "name" }, entry.object),
    html("span", {}, `${happening(entry)}, ${entry.live} live`)));
  return [html("ul", { class: "rows" }, ...rows.reverse())];
}

/** @type {(overview: Overview) => string} */
function uptime({ time, standbys, names }) {
  if (standbys === null) return `The controller has been up for ${age(time)}.`;
  const where = names && names.controllers.length > 0 ? ` at ${names.controllers[0].address}` : "";
  return `The controller${where} has been the active one for ${age(time)}, and has ${plural(standbys, "standby")}.`;
}

/** @type {(overview: Overview) => void} */
export function render(overview) {
  find("main").hidden = false;
  find("#uptime").textContent = uptime(overview);
  // Read once, since each reading after a change lays the page out again.
  const width = find("#bytes").clientWidth;
  for (const [id, view] of Object.entries({ alarms, tiles, nodes, bytes, rate, assumptions, margins, objects, events })) {
    show(find(`#${id}`), view(overview, width));
  }
}

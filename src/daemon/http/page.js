
// Fetches the status every second and shows it. Rates are differences between two of them.

const HISTORY_SECONDS = 300;
const find = (selector) => document.querySelector(selector);

const whole = (value) => Math.round(value).toLocaleString("en");
const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const percent = (share) => `${(share * 100).toFixed(1)}%`;
const optional = (value, format) => (value === null || value === undefined ? "–" : format(value));

function scaled(value, base, units) {
  const power = Math.min(Math.floor(Math.log(Math.max(value, 1)) / Math.log(base)), units.length - 1);
  return `${(value / base ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}
const bytes = (value) => scaled(value, 1024, ["B", "KiB", "MiB", "GiB", "TiB"]);
const bitRate = (value) => scaled(value * 8, 1000, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);

function duration(milliseconds) {
  const [seconds, minutes, hours, days] = [1, 60, 3600, 86400].map((unit) => Math.floor(milliseconds / 1000 / unit));
  if (days) return `${days} d ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

const lookups = (cache) => cache.hits + cache.misses + cache.aggregated;
let previous = null;
let samples = [];

function record(status) {
  const seconds = previous ? (status.uptime_ms - previous.uptime_ms) / 1000 : 0;
  const rate = (read) => (read(status) - read(previous)) / seconds;
  if (seconds < 0 || (seconds > 0 && rate((s) => s.traffic.in_interests) < 0)) {
    samples = []; // The router has restarted.
  } else if (seconds > 0) {
    const asked = rate((s) => lookups(s.cache));
    samples.push({
      time: status.uptime_ms / 1000,
      interestsIn: rate((s) => s.traffic.in_interests),
      interestsOut: rate((s) => s.traffic.out_interests),
      dataOut: rate((s) => s.traffic.out_data),
      bytesIn: rate((s) => s.traffic.in_bytes),
      bytesOut: rate((s) => s.traffic.out_bytes),
      hits: asked ? rate((s) => s.cache.hits) / asked : null,
      aggregated: asked ? rate((s) => s.cache.aggregated) / asked : null,
    });
    samples = samples.filter((sample) => sample.time >= status.uptime_ms / 1000 - HISTORY_SECONDS);
  }
  previous = status;
}

/** A column is [heading, class, cell of a row]. Without rows or `empty`, the section is hidden. */
function showTable(id, rows, columns, { total = rows.length, empty = "", note = "" } = {}) {
  const section = find(`#${id}`);
  section.hidden = !rows.length && !empty;
  const isCut = total > rows.length;
  section.querySelector("small").textContent = [isCut && `the first ${whole(rows.length)} of ${whole(total)}`, note].filter(Boolean).join("; ");
  const head = html("tr", {}, ...columns.map(([heading, kind]) => html("th", { class: kind }, heading)));
  // On a phone a row becomes a block, whose cells carry their headings.
  const td = (heading, kind, content) => html("td", { class: content === "–" ? `${kind} none` : kind, "data-heading": heading }, content);
  const body = rows.map((row) => html("tr", {}, ...columns.map(([heading, kind, cell]) => td(heading, kind, cell(row)))));
  const [holder, content] = [section.querySelector(".rows"), rows.length ? html("table", {}, head, ...body) : html("p", {}, empty)];
  // A table that has not changed keeps the reader's selection.
  if (!content.isEqualNode(holder.firstChild)) holder.replaceChildren(content);
}

function showTiles({ cache, domain, traffic, pending, face_count, route_count }) {
  const now = samples.at(-1);
  const sinceStart = optional(lookups(cache) ? cache.hits / lookups(cache) : null, percent);
  const tiles = [
    ["Interests per second", optional(now?.interestsIn, whole), `${whole(traffic.in_interests)} since the start`],
    ["Hit ratio", optional(now?.hits, percent), `${sinceStart} since the start`],
    ["Sending", optional(now?.bytesOut, bitRate), `receiving ${optional(now?.bytesIn, bitRate)}`],
    ["Saved by the cache", bytes(cache.hit_bytes), `in ${count(cache.hits, "hit")}`],
    ["Pending Interests", whole(pending), `${count(face_count, "face")}, ${count(route_count, "route")}`],
  ];
  if (domain) {
    const lost = domain.lost_count ? html("i", { class: "bad" }, `, ${whole(domain.lost_count)} lost`) : "";
    tiles.splice(4, 0, ["Saved in the domain", bytes(domain.saved_bytes), html("i", {}, `${count(domain.router_count, "router")} up`, lost)]);
  }
  find("#tiles").replaceChildren(
    ...tiles.map(([label, value, note]) => html("div", { class: "tile" }, html("span", {}, label), html("b", {}, value), html("span", {}, note))),
  );
}

function showStore({ cache }) {
  const { memory, disk } = cache;
  const capacity = cache.capacity_bytes === null ? `${whole(cache.capacity_packets)} packets` : bytes(cache.capacity_bytes);
  const tiers = [{ ...memory, name: "Memory", used: memory.bytes, capacity, state: "ready" }];
  if (disk) tiers.push({ ...disk, name: `Disk ${disk.path}`, used: disk.used_bytes, capacity: bytes(disk.capacity_bytes) });
  const state = ({ state, trouble, skipped_objects }) =>
    [trouble ?? state, skipped_objects && `${count(skipped_objects, "object")} skipped`].filter(Boolean).join("; ");
  showTable("store", tiers, [
    ["Tier", "name", (tier) => tier.name],
    ["State", "name", (tier) => html("span", { class: tier.trouble ? "bad" : "second" }, state(tier))],
    ["Packets", "number", (tier) => whole(tier.packets)],
    ["Used", "number", (tier) => bytes(tier.used)],
    ["Capacity", "number", (tier) => tier.capacity],
    ["Hits", "number", (tier) => whole(tier.hits)],
  ]);
}

function showDomain({ domain, name }) {
  find("#domain").hidden = !domain;
  if (!domain) return;
  const drawn = drawDomain(find("#graph"), domain, name);
  const notes = [count(domain.router_count, "router"), count(domain.link_count, "link")];
  if (drawn < domain.router_count) notes.push(`the nearest ${drawn} drawn`);
  if (!domain.settled) notes.push("settling");
  find("#domain small").textContent = notes.join(", ");
}

function bar(share) {
  const node = html("div", {});
  node.style.width = percent(share);
  return node;
}

/** How full a tier is, as a bar and in words. */
function fullness(used, share, capacity) {
  return html("span", { class: "fullness" }, `${bytes(used)} of ${capacity}`, html("span", { class: "gauge" }, bar(Math.min(share || 0, 1))));
}

function memoryOf({ packets, bytes: used, capacity_packets, capacity_bytes }) {
  if (capacity_packets === null) return fullness(used, used / capacity_bytes, optional(capacity_bytes, bytes));
  return fullness(used, packets / capacity_packets, `${compact(capacity_packets)} packets`);
}

function diskOf({ disk_used_bytes: used, disk_capacity_bytes: capacity }) {
  return optional(capacity, () => fullness(used, used / capacity, bytes(capacity)));
}

function showRouters({ domain, name }) {
  const up = (domain?.routers ?? []).slice().sort((a, b) => a.hops - b.hops);
  const state = (router) =>
    "lost_ms" in router
      ? html("span", { class: "bad" }, `lost ${router.was_seen ? "" : "over "}${duration(router.lost_ms)} ago`)
      : html("span", { class: "second" }, router.name === name ? "up, this router" : `up, ${count(router.hops, "hop")} away`);
  const ofStore = (format) => (router) => optional(router.store, format);
  showTable("routers", [...(domain?.lost ?? []), ...up], [
    ["Router", "name", (router) => router.name],
    ["State", "", state],
    ["Memory", "number long", ofStore(memoryOf)],
    ["Disk", "number long", ofStore(diskOf)],
    ["Hit ratio", "number", ofStore((store) => (store.requests ? percent(store.hits / store.requests) : "–"))],
    ["Saved", "number", ofStore((store) => bytes(store.hit_bytes))],
  ], {
    total: domain?.router_count + domain?.lost_count,
    note: domain?.report_interval_ms ? `since each one's start, as reported every ${duration(domain.report_interval_ms)}` : "",
  });
}

/** What a link does beyond sending packets as they are. */
function link({ mtu, reliable, repeated_frames }) {
  const notes = [mtu && mtu < 8800 && `MTU ${mtu}`, reliable && "reliable", repeated_frames && `${compact(repeated_frames)} repeats`];
  return notes.filter(Boolean).join(", ") || "–";
}

function showLists(status) {
  const faces = new Map(status.faces.map((face) => [face.id, face]));
  const nextHop = (id) => (faces.get(id)?.peer ? `${id} (${faces.get(id).peer})` : id);
  const inOut = (key, format) => (face) => `${format(face.traffic[`in_${key}`])} / ${format(face.traffic[`out_${key}`])}`;
  const top = Math.max(...status.busiest.map((busy) => busy.share));
  showTable("busiest", status.busiest, [
    ["Prefix", "name", (busy) => busy.prefix],
    ["", "bar", (busy) => bar(busy.share / top)],
    ["Share", "number", (busy) => percent(busy.share)],
  ], { empty: "No Interests in the last minute." });
  showTable("faces", status.faces, [
    ["Id", "", (face) => face.id],
    ["Remote end", "name", (face) => face.uri],
    ["Peer", "", (face) => face.neighbor ?? "–"],
    ["State", "", (face) => html("span", { class: face.state === "up" ? "second" : "bad" }, face.state.replace("-", " "))],
    ["Kind", "", (face) => `${face.persistency}${face.local ? ", local" : ""}`],
    ["Link", "", link],
    ["Interests in / out", "number", inOut("interests", compact)],
    ["Data in / out", "number", inOut("data", compact)],
    ["Nacks in / out", "number", inOut("nacks", compact)],
    ["Bytes in / out", "number", inOut("bytes", bytes)],
    ["Queued", "number", (face) => bytes(face.queued_bytes)],
  ], { total: status.face_count, empty: "No application or neighbour is connected." });
  showTable("routes", status.routes, [
    ["Prefix", "name", (route) => route.prefix],
    ["Face", "", (route) => nextHop(route.face)],
    ["Origin", "", (route) => route.origin],
    ["Cost", "number", (route) => whole(route.cost)],
    ["Expires in", "number", (route) => optional(route.expires_ms, duration)],
  ], { total: status.route_count, empty: "No routes. A producer adds one when it registers its prefix." });
  showTable("mirrors", status.mirrors, [
    ["Object", "name", (mirror) => mirror.object],
    ["Holder", "", (mirror) => mirror.holder],
    ["Size", "number", (mirror) => bytes(mirror.bytes)],
    ["Hits", "number", (mirror) => whole(mirror.hits)],
    ["Expires in", "number", (mirror) => duration(mirror.expires_ms)],
  ]);
  showTable("fit", status.fit, [
    ["Object", "name", (entry) => entry.prefix],
    ["Version", "number", (entry) => entry.version],
    ["Requests", "number", (entry) => whole(entry.requests)],
    ["Next check in", "number", (entry) => optional(entry.next_check_ms, duration)],
  ], { total: status.gauges.fit_entries });
  showTable("preloads", status.preloads, [
    ["Name", "name", (preload) => preload.object ?? preload.name],
    ["State", "name", (preload) => (preload.reason ? `${preload.state}: ${preload.reason}` : preload.state)],
    ["Packets", "number", (preload) => `${whole(preload.packets)} of ${optional(preload.total, whole)}`],
    ["Size", "number", (preload) => bytes(preload.bytes)],
  ]);
  const counts = (heading) => [[heading, "", ([key]) => key.replaceAll("_", " ")], ["Count", "number", ([, value]) => whole(value)]];
  const seen = (entries) => Object.entries(entries).filter(([, value]) => value);
  showTable("counters", seen({ ...status.counters, ...status.gauges }), counts("What"));
  showTable("drops", seen(status.drops), counts("Reason"), { empty: "Nothing has been dropped." });
}

function show(status) {
  const { policy, replacement, routing } = status.cache;
  document.title = `${status.name} · Hansel`;
  find("#name").textContent = status.name;
  find("#about").textContent =
    `Hansel ${status.version} · up ${duration(status.uptime_ms)} · policy ${policy} · replacement ${replacement} · routing ${routing}`;
  find("#listening").textContent = `Listening on ${status.listening.join(" · ")}`;
  showTiles(status);
  showRouters(status);
  showStore(status);
  showDomain(status);
  showLists(status);
  drawChart(find("#traffic"), samples, { interestsOut: "third", dataOut: "second", interestsIn: "first" }, compact);
  drawChart(find("#hits"), samples, { aggregated: "third", hits: "second" }, (share) => `${share * 100}%`, 1);
}

async function refresh() {
  const status = await fetch("status.json", { signal: AbortSignal.timeout(5000) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  setTimeout(refresh, 1000);
  find("main").classList.toggle("stale", !status);
  Object.assign(find("#state"), status ? { className: "second", textContent: "live" } : { className: "bad", textContent: "no answer" });
  if (status) {
    record(status);
    show(status);
  }
}

addEventListener("resize", () => previous && show(previous));
refresh();

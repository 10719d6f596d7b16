// A project's calls and tokens, by day, model and key.
import { h } from "../dom.js";
import { all } from "./api.js";
import { saveCsv, table } from "./tables.js";
import { button, empty, go, heading, note, row, select } from "./ui.js";

/** @typedef {"requests" | "errors" | "inputTokens" | "outputTokens"} Count */
/** @typedef {Record<Count, number> & { day: string, model: string, keyId: string | null }} Usage */

const DAY = 86_400_000;
const PERIODS = ["7", "30", "90"];
/** @type {[Count, string][]} */
const COUNTS = [
  ["requests", "Requests"],
  ["errors", "Errors"],
  ["inputTokens", "Input tokens"],
  ["outputTokens", "Output tokens"],
];

/** @type {(rows: Usage[], ...counts: Count[]) => number} */
const sum = (rows, ...counts) => rows.reduce((total, row) => counts.reduce((n, count) => n + row[count], total), 0);
/** @param {number} number */
const figure = (number) => number.toLocaleString("en");

/**
 * @param {import("./api.js").Place} place
 * @param {URLSearchParams} query
 */
export async function usage({ project, path }, query) {
  const length = Number(PERIODS.find((days) => days === query.get("days")) ?? 30);
  const days = Array.from({ length }, (_, n) =>
    new Date(Date.now() - (length - 1 - n) * DAY).toISOString().slice(0, 10),
  );
  /** @type {[Usage[], { id: string, name: string }[]]} */
  const [rows, keys] = await Promise.all([all(`${path}/usage`, { since: days[0] }), all(`${path}/api-keys`)]);
  /** @param {string | null} keyId */
  const keyName = (keyId) => keys.find(({ id }) => id === keyId)?.name ?? keyId ?? "No key";

  const period = select(
    { ariaLabel: "Period", value: String(length), onchange: () => go(`/${project.id}/usage?days=${period.value}`) },
    PERIODS.map((days) => [days, `Last ${days} days`]),
  );
  const fields = ["day", "model", "keyId", "keyName", ...COUNTS.map(([count]) => count)];
  const save = () =>
    saveCsv(
      "usage",
      fields,
      rows.map((row) => ({ ...row, keyName: keyName(row.keyId) })),
    );
  const top = heading(
    "Usage",
    "Model calls, by UTC day.",
    row(period, rows.length > 0 && button("Export CSV", "", save)),
  );
  if (rows.length === 0) {
    return [top, empty("No calls in this period. Sign a user in, then call a model with their JWT and an API key.")];
  }
  const totals = COUNTS.map(([count, title]) =>
    h("div", { className: "card" }, h("dt", { className: "muted" }, title), h("dd", {}, figure(sum(rows, count)))),
  );
  const byDay = days.map((day) => rows.filter((row) => row.day === day));
  return [
    top,
    h("dl", { className: "figures" }, ...totals),
    chart(
      "Requests a day",
      days,
      byDay.map((rows) => sum(rows, "requests")),
    ),
    chart(
      "Tokens a day",
      days,
      byDay.map((rows) => sum(rows, "inputTokens", "outputTokens")),
    ),
    breakdown(
      "Model",
      rows,
      ({ model }) => model,
      (model) => model || "None",
    ),
    breakdown("Key", rows, ({ keyId }) => keyId, keyName),
  ];
}

/**
 * @param {string} title
 * @param {string[]} days
 * @param {number[]} values
 */
function chart(title, days, values) {
  const most = Math.max(...values);
  const top = topOfScale(most);
  const compact = new Intl.NumberFormat("en", { notation: "compact" });
  const marks = [top, top / 2, 0].map((mark) => h("span", {}, compact.format(mark)));
  const bars = values.map((value, n) => {
    const bar = h("span", {});
    bar.style.height = value ? `max(2px, ${(100 * value) / top}%)` : "0";
    return h("div", { title: `${days[n]}: ${figure(value)}` }, bar);
  });
  const peak = `Most: ${figure(most)}, on ${days[values.indexOf(most)]}`;
  return h(
    "section",
    { className: "card stack tight" },
    h("div", { className: "row spread" }, h("h2", {}, title), note(peak)),
    h(
      "div",
      { className: "plot" },
      h("div", { className: "scale muted" }, ...marks),
      h("div", { className: "chart", role: "img", ariaLabel: `${title}. ${peak}` }, ...bars),
      h("div", { className: "row spread" }, note(days[0]), note(days.at(-1))),
    ),
  );
}

/**
 * The next round number whose half is whole.
 * @param {number} most
 */
function topOfScale(most) {
  const step = 2 * 10 ** Math.floor(Math.log10(Math.max(most / 2, 1)));
  return Math.max(Math.ceil(most / step), 1) * step;
}

/**
 * @param {string} title
 * @param {Usage[]} rows
 * @param {(row: Usage) => string | null} idOf
 * @param {(id: string | null) => string} nameOf
 */
function breakdown(title, rows, idOf, nameOf) {
  const groups = [...new Set(rows.map(idOf))].map((id) => rows.filter((row) => idOf(row) === id));
  groups.sort((one, other) => sum(other, "requests") - sum(one, "requests"));
  const totals = COUNTS.map(([count, name]) => [name, (/** @type {Usage[]} */ group) => figure(sum(group, count))]);
  return table(`By ${title}`, groups, { [title]: ([first]) => nameOf(idOf(first)), ...Object.fromEntries(totals) });
}

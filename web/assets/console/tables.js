// Lists, as tables on the page and as CSV files.
import { h } from "../dom.js";
import { page } from "./api.js";
import { button, empty, row } from "./ui.js";

/** @typedef {import("../dom.js").Child} Child */
/** @template T @typedef {Record<string, (entry: T) => Child>} Columns By heading. `Actions` is not shown. */

/**
 * @param {Child} first
 * @param {string} second
 */
export const twoLines = (first, second) => h("div", {}, first, h("small", { className: "muted" }, second));

/**
 * @template T
 * @param {string} label
 * @param {T[]} entries
 * @param {Columns<T>} columns
 */
export function table(label, entries, columns) {
  const headings = Object.keys(columns).map((name) =>
    h("th", {}, h("span", { className: name === "Actions" ? "unseen" : "" }, name)),
  );
  /** @type {(name: string, content: Child) => HTMLElement} */
  const cell = (name, content) => {
    const element = h("td", {}, content);
    // On a narrow screen each cell stands beside its heading.
    if (name !== "Actions") element.dataset.heading = name;
    return element;
  };
  const rows = entries.map((entry) =>
    h("tr", {}, ...Object.entries(columns).map(([name, draw]) => cell(name, draw(entry)))),
  );
  const element = h("table", {}, h("thead", {}, h("tr", {}, ...headings)), h("tbody", {}, ...rows));
  return h("div", { className: "card table", role: "group", ariaLabel: label, tabIndex: 0 }, element);
}

/**
 * A table that reads its list a page at a time.
 * @template T
 * @param {string} label
 * @param {string} path
 * @param {import("./api.js").Query} query
 * @param {Columns<T>} columns
 * @param {string} whenEmpty
 */
export async function pagedTable(label, path, query, columns, whenEmpty) {
  const [element, entries] = [h("div", { className: "stack" }), /** @type {T[]} */ ([])];
  /** @param {string} cursor */
  async function read(cursor) {
    const { data, nextCursor } = await page(path, { ...query, cursor, limit: "50" });
    entries.push(...data);
    element.replaceChildren(entries.length ? table(label, entries, columns) : empty(whenEmpty));
    if (nextCursor) element.append(row(button("Show more", "", () => read(nextCursor))));
  }
  await read("");
  return element;
}

/**
 * @param {string} name
 * @param {string[]} fields
 * @param {Record<string, unknown>[]} entries
 */
export function saveCsv(name, fields, entries) {
  /** @param {unknown} value */
  const cell = (value) => {
    const text = typeof value === "object" && value ? JSON.stringify(value) : String(value ?? "");
    // A spreadsheet would run text that starts like a formula. One that splits on semicolons or tabs ignores our quotes,
    // so for it a cell also starts after each of those, and on each line.
    const safe = text.replace(/(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r\n])/g, "'");
    return `"${safe.replaceAll('"', '""')}"`;
  };
  const rows = [fields, ...entries.map((entry) => fields.map((field) => entry[field]))];
  const file = new Blob(["\ufeff", ...rows.map((cells) => `${cells.map(cell).join(",")}\r\n`)], { type: "text/csv" });
  const link = h("a", { href: URL.createObjectURL(file), download: `${name}.csv` });
  link.click();
  URL.revokeObjectURL(link.href);
}

// The common parts of Markdown, as elements and text nodes. HTML in it stays text, and no image is fetched.
import { h } from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */

const FENCE = /^\s*(`{3,}|~{3,})[^`]*$/;
const HEADING = /^#{1,6} +(.*)/;
const RULE = /^ {0,3}([-*_])( *\1){2,} *$/;
const QUOTE = /^ {0,3}> ?/;
const ITEM = /^( {0,3})([-*+]|\d{1,9}[.)]) +/;
const UNDER_HEADINGS = /^[ |:-]*\|[ |:-]*$/;
/** Quotes and lists within each other, beyond which the rest is plain. */
const MAX_DEPTH = 8;

// Each span has a bound, so that a marker which is never closed costs little.
const INLINE = new RegExp(
  [
    /\\(?<escaped>[^\w\s]|_)/,
    /(?<ticks>`{1,3})(?<code>[^`][^]{0,2000}?)\k<ticks>/,
    /!?\[(?<label>[^[\]]{1,500})\]\((?<url>(?:[^\s()]|\([^\s()]*\)){1,2000})\)/,
    /(?:\*\*|(?<!\w)__)(?<strong>[^\s*_](?:[^]{0,1000}?\S)??|\*[^\s*][^]{0,1000}?\*)(?:\*\*|__(?!\w))/,
    /~~(?<del>\S[^]{0,1000}?)~~/,
    /(?<![\w*])(?<mark>[*_])(?<em>[^\s*_](?:[^]{0,1000}?\S)??)\k<mark>(?![\w*])/,
  ]
    .map(({ source }) => source)
    .join("|"),
  "g",
);

/**
 * @param {string} text It may stop anywhere, as a stream does.
 * @returns {HTMLElement[]}
 */
export const markdown = (text) => blocks(text.split(/\r?\n/), 0);

/** @type {(lines: string[], depth: number) => HTMLElement[]} */
function blocks(lines, depth) {
  if (depth > MAX_DEPTH) return [h("p", {}, lines.join("\n"))];
  const [made, state] = [/** @type {HTMLElement[]} */ ([]), { at: 0 }];
  /** @param {(line: string) => unknown} belongs */
  const takeWhile = (belongs) => {
    const start = state.at;
    while (state.at < lines.length && belongs(lines[state.at])) state.at++;
    return lines.slice(start, state.at);
  };
  const isTable = () => lines[state.at].includes("|") && UNDER_HEADINGS.test(lines[state.at + 1] ?? "");

  /** @param {RegExpExecArray} first */
  function list(first) {
    const [isOrdered, items] = [/\d/.test(first[2]), /** @type {HTMLElement[]} */ ([])];
    for (let item; (item = ITEM.exec(lines[state.at] ?? "")) && /\d/.test(item[2]) === isOrdered;) {
      const [indent, width, start] = [item[1].length, item[0].length, lines[state.at++].slice(item[0].length)];
      const rest = takeWhile((line) => !line.trim() || line.search(/\S/) > indent + 1);
      const inner = rest.map((line) => line.slice(Math.min(width, Math.max(line.search(/\S/), 0))));
      items.push(h("li", {}, ...blocks([start, ...inner], depth + 1)));
    }
    return isOrdered ? h("ol", { start: parseInt(first[2]) }, ...items) : h("ul", {}, ...items);
  }

  while (state.at < lines.length) {
    const line = lines[state.at];
    const [fence, heading, item] = [FENCE, HEADING, ITEM].map((pattern) => pattern.exec(line));
    if (!line.trim()) {
      state.at++;
    } else if (fence) {
      state.at++;
      const code = takeWhile((inner) => !(inner.trim().startsWith(fence[1]) && /^[`~\s]*$/.test(inner)));
      state.at++;
      made.push(h("pre", { className: "wrapped" }, h("code", {}, code.join("\n"))));
    } else if (heading || RULE.test(line)) {
      state.at++;
      made.push(heading ? h("h3", {}, ...inline(heading[1])) : h("hr", {}));
    } else if (QUOTE.test(line)) {
      const quoted = takeWhile((inner) => QUOTE.test(inner)).map((inner) => inner.replace(QUOTE, ""));
      made.push(h("blockquote", {}, ...blocks(quoted, depth + 1)));
    } else if (item) {
      made.push(list(item));
    } else if (isTable()) {
      made.push(table(takeWhile((inner) => inner.includes("|"))));
    } else {
      state.at++;
      const starts = (/** @type {string} */ inner) => [FENCE, HEADING, RULE, QUOTE, ITEM].some((it) => it.test(inner));
      const rest = takeWhile((inner) => inner.trim() && !starts(inner) && !isTable());
      made.push(h("p", {}, ...inline([line, ...rest].join("\n"))));
    }
  }
  return made;
}

/** @param {string[]} lines */
function table([headings, , ...rows]) {
  /** @type {(line: string, tag: "th" | "td") => HTMLElement} */
  const row = (line, tag) => {
    const cells = line
      .trim()
      .replace(/^\||\|$/g, "")
      .split(/(?<!\\)\|/);
    return h("tr", {}, ...cells.map((cell) => h(tag, {}, ...inline(cell.trim()))));
  };
  return h("table", {}, h("thead", {}, row(headings, "th")), h("tbody", {}, ...rows.map((line) => row(line, "td"))));
}

/** @type {(text: string, depth?: number) => Child[]} */
function inline(text, depth = 0) {
  if (depth > MAX_DEPTH) return [text];
  const made = /** @type {Child[]} */ ([]);
  let end = 0;
  for (const match of text.matchAll(INLINE)) {
    const { escaped, code, label, url, strong, del, em } = match.groups ?? {};
    const inner = () => inline(label ?? strong ?? del ?? em, depth + 1);
    made.push(text.slice(end, match.index));
    end = match.index + match[0].length;
    if (escaped) made.push(escaped);
    else if (code) made.push(h("code", {}, code));
    else if (!url) made.push(h(strong ? "strong" : del ? "del" : "em", {}, ...inner()));
    else if (!/^(https?:\/\/|mailto:)/i.test(url)) made.push(match[0]);
    else made.push(h("a", { href: url, title: url, target: "_blank", rel: "noopener noreferrer" }, ...inner()));
  }
  return [...made, text.slice(end)];
}

// What the relay's own pages share.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * Children are only ever added as nodes or text, so nothing from outside can become markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {Child[]} children
 */
export function h(tag, properties, ...children) {
  const element = document.createElement(tag);
  for (const child of children) {
    // A name from an earlier release may hold direction overrides, which could make it read as another.
    if (typeof child === "string") element.append(child.replace(/[\u202a-\u202e\u2066-\u2069]/g, ""));
    else if (child instanceof Node) element.append(child);
  }
  return Object.assign(element, properties);
}

/**
 * An element that the page's HTML has.
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`The page has no #${id}`);
  return element;
}

/**
 * @param {string} label
 * @param {() => string} text
 */
export function copyButton(label, text) {
  const onclick = async () => {
    const copied = await navigator.clipboard?.writeText(text()).then(
      () => true,
      () => false,
    );
    // A page that is not on HTTPS has no clipboard.
    if (!copied) return prompt("Copy this:", text());
    button.textContent = "Copied";
    return setTimeout(() => (button.textContent = label), 1500);
  };
  const button = h("button", { type: "button", className: "small", ariaLive: "polite", onclick }, label);
  return button;
}

/** @param {number} time Unix milliseconds. */
export function when(time) {
  const minutes = Math.round((time - Date.now()) / 60_000);
  const relative = new Intl.RelativeTimeFormat("en", { numeric: "auto" });
  let text = relative.format(Math.round(minutes / 1440), "day");
  if (Math.abs(minutes) < 1440) text = relative.format(Math.round(minutes / 60), "hour");
  if (Math.abs(minutes) < 60) text = minutes ? relative.format(minutes, "minute") : "just now";
  const date = new Date(time);
  return h("time", { dateTime: date.toISOString(), title: date.toLocaleString() }, text);
}

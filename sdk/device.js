// What this browser keeps, and what it calls itself.

/** @typedef {{ id: string, label?: string }} Device */

const DEVICE = "authai:device";

/** @type {string | undefined} */
let fallbackId;
/** @type {string | undefined} */
let ownId;

/**
 * A random id that lasts as long as `localStorage` does, and a label such as "Firefox on Linux".
 * @returns {Device}
 */
export function thisDevice() {
  const id = stored("localStorage", DEVICE) ?? (fallbackId ??= randomId());
  store("localStorage", DEVICE, id);
  return { id, label: deviceLabel() };
}

/** An id for this tab alone. It is stored only while the page is away, since a copied tab copies the storage. */
function tabId() {
  if (!ownId) {
    const id = (ownId = stored("sessionStorage", DEVICE) ?? randomId());
    const take = () => store("sessionStorage", DEVICE, null);
    take();
    globalThis.addEventListener?.("pageshow", take);
    globalThis.addEventListener?.("pagehide", () => store("sessionStorage", DEVICE, id));
  }
  return ownId;
}

function randomId() {
  return crypto.getRandomValues(new BigUint64Array(2)).join("");
}

function deviceLabel() {
  /** @type {(names: Record<string, string>) => string | undefined} */
  const first = (names) => Object.entries(names).find(([mark]) => globalThis.navigator?.userAgent.includes(mark))?.[1];
  const browser = first({
    Edg: "Edge",
    OPR: "Opera",
    Firefox: "Firefox",
    FxiOS: "Firefox",
    Chrome: "Chrome",
    CriOS: "Chrome",
    Safari: "Safari",
  });
  const system = first({
    iPhone: "iPhone",
    iPad: "iPad",
    Android: "Android",
    Windows: "Windows",
    Mac: "macOS",
    CrOS: "ChromeOS",
    Linux: "Linux",
  });
  return [browser ?? "A browser", system].filter(Boolean).join(" on ");
}

/** @type {(storage: "localStorage" | "sessionStorage", key: string) => string | null | undefined} */
function stored(storage, key) {
  try {
    return globalThis[storage].getItem(key);
  } catch {
    return undefined;
  }
}

/** @type {(storage: "localStorage" | "sessionStorage", key: string, value: string | null) => void} */
function store(storage, key, value) {
  try {
    if (value === null) globalThis[storage].removeItem(key);
    else globalThis[storage].setItem(key, value);
  } catch {
    // Where storage is blocked or full, the session lasts as long as the page.
  }
}

// #region Not in /widget.js, which joins the files.
export { deviceLabel, store, stored, tabId };
// #endregion

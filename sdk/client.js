// Signs a user in, with no UI. By default it talks to the relay that served it.

/**
 * @typedef {object} Provider
 * @property {string} id
 * @property {string} displayName
 * @property {boolean} [takesApiKey]
 * @property {string} [hint]
 */

/**
 * What the user must be shown.
 * @typedef {object} Code
 * @property {string} userCode
 * @property {string} verificationUrl
 * @property {number} expiresAt In the time of `Date.now()`.
 * @property {string} [hint]
 */

/** @typedef {{ id: string, label?: string }} Device */

/**
 * @typedef {object} Options
 * @property {string} [relay] The relay's URL. By default, where this module came from.
 * @property {string} [project]
 * @property {AbortSignal} [signal]
 */

/**
 * @typedef {object} SignInOptions
 * @property {string} provider
 * @property {string} [apiKey] For a provider that takes one.
 * @property {Device} [device] By default, this browser.
 * @property {(code: Code) => void} [onCode]
 * @property {(reachable: boolean) => void} [onConnection] Called after each poll. Polling goes on either way.
 */

/** @typedef {"refused" | "expired" | "network" | "origin" | "unavailable"} Reason */

const RELAY = new URL(".", import.meta.url).href;
const DEVICE = "authai:device";

/** @type {string | undefined} */
let fallbackId;
/** @type {string | undefined} */
let ownId;

/** Its message is written for the person who is signing in. */
export class SignInError extends Error {
  /**
   * @param {Reason} reason
   * @param {string} message
   */
  constructor(reason, message) {
    super(message);
    this.name = "SignInError";
    /** @type {Reason} */
    this.reason = reason;
  }
}

/**
 * @param {Options} [options]
 * @returns {Promise<Provider[]>}
 */
export async function listProviders(options = {}) {
  const query = options.project ? `?project=${encodeURIComponent(options.project)}` : "";
  return (await ask(options, `auth/providers${query}`)).providers;
}

/**
 * Signs in, and gives the JWT. It rejects with a `SignInError`, or with the signal's reason.
 * @param {SignInOptions & Options} options
 * @returns {Promise<string>}
 */
export async function signIn(options) {
  const { provider, project, apiKey, signal, device = thisDevice() } = options;
  const body = JSON.stringify({ provider, project, apiKey, device });
  const init = { method: "POST", headers: { "content-type": "application/json" }, body };
  if (apiKey !== undefined) return (await ask(options, "auth/key", init)).jwt;

  const { sessionId, userCode, verificationUrl, hint, expiresInMs, pollIntervalMs } = await ask(
    options,
    "auth/start",
    init,
  );
  const expiresAt = Date.now() + expiresInMs;
  options.onCode?.({ userCode, verificationUrl, expiresAt, hint });
  for (let wait = pollIntervalMs; ;) {
    await sleep(wait, signal);
    const response = await send(options, `auth/poll/${encodeURIComponent(sessionId)}`).catch(() => undefined);
    const answer = await response?.json().catch(() => undefined);
    signal?.throwIfAborted();
    if (answer?.status === "complete") return answer.jwt;
    if (answer?.status === "error" && response?.ok) throw new SignInError("refused", answer.error);
    if (answer?.status === "expired") throw new SignInError("expired", answer.error);
    if (answer?.status === "error")
      throw new SignInError("expired", "This sign-in has ended. Start again for a new code.");
    if (!answer?.status && Date.now() > expiresAt) throw unreachable();
    options.onConnection?.(answer?.status === "pending" || response?.status === 429);
    wait = Math.max(pollIntervalMs, 1000 * Number(response?.headers.get("retry-after")) || 0);
  }
}

/**
 * Ends a session at the relay. It gives `false` if the session had ended already.
 * @param {string} jwt
 * @param {Options} [options]
 * @returns {Promise<boolean>}
 */
export async function signOut(jwt, options = {}) {
  const init = { method: "POST", headers: { authorization: `Bearer ${jwt}` }, keepalive: true };
  const response = await send(options, "auth/revoke", init).catch(() => undefined);
  if (!response?.ok && response?.status !== 401) throw unreachable();
  return response.ok;
}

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
    addEventListener("pageshow", take);
    addEventListener("pagehide", () => store("sessionStorage", DEVICE, id));
  }
  return ownId;
}

function randomId() {
  return crypto.getRandomValues(new BigUint64Array(2)).join("");
}

function deviceLabel() {
  /** @type {(names: Record<string, string>) => string | undefined} */
  const first = (names) => Object.entries(names).find(([mark]) => navigator.userAgent.includes(mark))?.[1];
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

/** @type {(options: Options, path: string, init?: RequestInit) => Promise<Response>} */
function send({ relay = RELAY, signal }, path, init) {
  const timeout = AbortSignal.timeout(60_000);
  const url = `${relay.replace(/\/$/, "")}/${path}`;
  return fetch(url, { ...init, cache: "no-store", signal: signal ? AbortSignal.any([signal, timeout]) : timeout });
}

/** @type {(options: Options, path: string, init?: RequestInit) => Promise<any>} */
async function ask(options, path, init) {
  const response = await send(options, path, init).catch(() => undefined);
  const answer = await response?.json().catch(() => undefined);
  options.signal?.throwIfAborted();
  if (response?.ok && answer) return answer;
  if (response && answer?.error) {
    throw new SignInError(response.status >= 500 || response.status === 429 ? "unavailable" : "refused", answer.error);
  }
  // A browser does not say why a request failed. But any origin may fetch this module, and only listed ones the API.
  /** @type {(path: string) => Promise<boolean>} */
  const answers = (path) =>
    send(options, path, { method: "HEAD" }).then(
      (probe) => probe.ok,
      () => false,
    );
  if (!response && (await answers("widget.js")) && !(await answers("healthz"))) {
    throw new SignInError(
      "origin",
      `The sign-in service does not allow ${location.origin}. Its operator must list this origin.`,
    );
  }
  options.signal?.throwIfAborted();
  throw unreachable();
}

function unreachable() {
  return new SignInError("network", "The sign-in service cannot be reached. Check your connection.");
}

/** @type {(ms: number, signal?: AbortSignal) => Promise<void>} */
function sleep(ms, signal) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => (clearTimeout(timer), reject(signal?.reason));
    const timer = setTimeout(() => (signal?.removeEventListener("abort", abort), resolve()), ms);
    signal?.addEventListener("abort", abort, { once: true });
  });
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

// #region Not in /widget.js, which joins the two files.
export { RELAY, deviceLabel, send, sleep, store, stored, tabId };
// #endregion

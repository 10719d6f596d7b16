// Requests to the relay, their proofs, and their errors.

// #region Not in /widget.js, which joins the files.
import { prove } from "./keys.js";
// #endregion

/**
 * @typedef {object} Options
 * @property {string} [relay] The relay's URL. Only `/widget.js` can do without, since it knows where it came from.
 * @property {string} [project]
 * @property {AbortSignal} [signal]
 */

/** @typedef {"refused" | "expired" | "network" | "origin" | "unavailable"} Reason */

/**
 * What a request is made with: a JWT, the key that it is or will be bound to, or both.
 * @typedef {{ jwt?: string, key?: CryptoKeyPair }} Credentials
 */

// Not `new URL`, which bundlers take for an import.
const RELAY = String(import.meta.url).replace(/[^/?#]*([?#].*)?$/, "");

/** How far each relay's clock is ahead of ours. @type {Map<string, number>} */
const leads = new Map();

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
 * The time by the relay's clock, as far as its replies have told.
 * @param {Options} options
 */
function relayTime({ relay = RELAY }) {
  return Date.now() + (leads.get(relay) ?? 0);
}

/** @type {(options: Options, path: string, init?: RequestInit, credentials?: Credentials) => Promise<Response>} */
async function send(options, path, init, { jwt, key } = {}) {
  const { relay = RELAY, signal } = options;
  const url = `${relay.replace(/\/$/, "")}/${path}`;
  for (let isFirst = true; ; isFirst = false) {
    const [headers, timeout, lead] = [new Headers(init?.headers), AbortSignal.timeout(60_000), leads.get(relay) ?? 0];
    if (jwt) headers.set("authorization", `${key ? "DPoP" : "Bearer"} ${jwt}`);
    if (key) headers.set("dpop", await prove(key, init?.method ?? "GET", url, relayTime(options), jwt));
    const ending = signal ? AbortSignal.any([signal, timeout]) : timeout;
    const response = await fetch(url, { ...init, headers, cache: "no-store", signal: ending });
    const newLead = Date.parse(response.headers.get("date") ?? "") + 500 - Date.now();
    if (!Number.isNaN(newLead)) leads.set(relay, newLead);
    if (!key || response.status !== 401) return response;
    // The fault may be the proof's: it was made by a wrong clock, or the browser sent it twice when a connection broke.
    if (isFirst) continue;
    if (Math.abs(newLead - lead) > 20_000) throw unreachable();
    return response;
  }
}

/**
 * The JSON of a good reply.
 * @type {(options: Options, response?: Response) => Promise<any>}
 */
async function answerOf(options, response) {
  const answer = response?.status === 204 ? {} : await response?.json().catch(() => undefined);
  options.signal?.throwIfAborted();
  if (response?.ok && answer) return answer;
  if (response && answer?.error) {
    throw new SignInError(response.status >= 500 || response.status === 429 ? "unavailable" : "refused", answer.error);
  }
  if (!options.relay && !/widget/.test(import.meta.url)) {
    throw new SignInError("network", "The sign-in service cannot be reached, and this page has not set `relay`.");
  }
  // A browser does not say why a request failed. But any origin may fetch this module, and only listed ones the API.
  /** @type {(path: string) => Promise<boolean>} */
  const answers = (path) =>
    send(options, path, { method: "HEAD" }).then(
      (probe) => probe.ok,
      () => false,
    );
  if (!response && globalThis.location && (await answers("widget.js")) && !(await answers("healthz"))) {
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

// #region Not in /widget.js, which joins the files.
export { RELAY, answerOf, relayTime, send, sleep, unreachable };
// #endregion

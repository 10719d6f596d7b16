// Signs a user in or out, with no UI and no state.

// #region Not in /widget.js, which joins the files.
/** @import { Device } from "./device.js" */
/** @import { Options } from "./http.js" */
import { thisDevice } from "./device.js";
import { SignInError, answerOf, send, sleep, unreachable } from "./http.js";
import { claims } from "./keys.js";
// #endregion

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

/**
 * @typedef {object} SignInOptions
 * @property {string} provider
 * @property {string} [apiKey] For a provider that takes one.
 * @property {Device} [device] By default, this browser.
 * @property {CryptoKeyPair} [key] A P-256 key to bind the session to.
 * @property {(code: Code) => void} [onCode]
 * @property {(reachable: boolean) => void} [onConnection] Called after each poll. Polling goes on either way.
 */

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
 * @param {Options & { key?: CryptoKeyPair }} [options] `key` is for a bound session.
 * @returns {Promise<boolean>}
 */
export async function signOut(jwt, options = {}) {
  if (claims(jwt).cnf && !options.key) throw new TypeError("A bound session needs its key. Use the client's signOut.");
  const init = { method: "POST", keepalive: true };
  const response = await send(options, "auth/revoke", init, { jwt, key: options.key }).catch(() => undefined);
  if (!response?.ok && response?.status !== 401) throw unreachable();
  return response.ok;
}

/** @type {(options: Options & { key?: CryptoKeyPair }, path: string, init?: RequestInit) => Promise<any>} */
async function ask(options, path, init) {
  const response = await send(options, path, init, { key: options.key }).catch(() => undefined);
  if (options.key && response?.status === 401) {
    throw new SignInError(
      "refused",
      "The sign-in service does not know its URL. Its operator must set AUTH_AI_PUBLIC_URL.",
    );
  }
  return answerOf(options, response);
}

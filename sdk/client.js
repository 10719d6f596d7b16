// One browser's session: where it is kept, what other tabs do to it, and its short tokens.

// #region Not in /widget.js, which joins the files.
/** @import { Options } from "./http.js" */
/** @import { Provider, SignInOptions } from "./sign-in.js" */
import { deviceLabel, store, stored, tabId, thisDevice } from "./device.js";
import { SignInError, answerOf, relayTime, send, sleep, unreachable } from "./http.js";
import { claims, keptKey, newKey } from "./keys.js";
import { listProviders, signIn, signOut } from "./sign-in.js";
import { disown, storageName, storeJwt, storedJwts } from "./storage.js";
// #endregion

/**
 * @typedef {object} ClientOptions
 * @property {string} [relay] The relay's URL. Only `/widget.js` can do without.
 * @property {string} [project]
 * @property {boolean} [bound] Whether a new session is bound to a key in this browser. By default it is.
 * @property {"local" | "memory"} [storage] With `memory`, each tab has a session of its own until it is reloaded.
 */

/**
 * @typedef {object} State
 * @property {"loading" | "signedIn" | "signedOut"} status `loading` until a stored session has been tested.
 * @property {string} [provider]
 * @property {boolean} [restored] The session was found in storage, on load or from another tab.
 * @property {boolean} [lapsed] The last session ended by itself.
 */

/** @typedef {{ expiresInSeconds?: number, models?: string[] }} TokenOptions */
/** @typedef {{ id: string, label: string, createdAt: number, lastUsedAt: number, current: boolean }} SignedInDevice */
/** @typedef {{ name: string, usedPercent: number, resetsAt?: number, windowSeconds?: number }} Limit */
/** @typedef {{ plan?: string, limits: Limit[] }} Quota */

/**
 * A client that has read its stored session, and follows other tabs.
 * @param {ClientOptions} [options]
 */
export function createClient(options) {
  const client = new RelayClient(options);
  client.connect();
  return client;
}

/** Fires `change` when its `state` has. Making one touches nothing, so that is safe on a server. */
export class RelayClient extends EventTarget {
  /** @type {Options} */
  #options;
  /** What its JWT and its key are stored under. */
  #name;
  #bound = true;
  /** Whether storage is asked for, and whether this session is in it. */
  #wantsStorage = true;
  #persists = true;
  /** @type {string | null} */
  #jwt = null;
  /** The key of the last bound JWT that was used. @type {{ jwt: string, key: CryptoKeyPair } | undefined} */
  #binding;
  /** @type {State} */
  #state = { status: "loading" };
  /** By their options. @type {Map<string, Promise<{ token: string, renewAt: number }>>} */
  #tokens = new Map();
  /** @type {BroadcastChannel | undefined} */
  #tabs;
  /** @type {AbortController | undefined} */
  #life;
  #users = 0;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #expiry;

  /** @param {ClientOptions} [options] */
  constructor({ relay, project, bound = true, storage } = {}) {
    super();
    this.#options = { relay, project };
    this.#name = storageName(this.#options);
    this.#bound = bound;
    this.#persists = this.#wantsStorage = storage !== "memory";
  }

  /**
   * Changes these options, and keeps the session. A bound one that is in memory stays there.
   * @param {Pick<ClientOptions, "bound" | "storage">} options
   */
  configure({ bound = true, storage }) {
    this.#bound = bound;
    this.#wantsStorage = storage !== "memory";
    if (this.#persists === this.#wantsStorage || (!this.#persists && claims(this.#jwt).cnf)) return;
    this.#persists = this.#wantsStorage;
    if (this.#jwt) storeJwt(this.#options, this.#persists ? this.#jwt : null);
    if (this.#tabs) this.#follow();
  }

  /**
   * A new object after each change.
   * @returns {State}
   */
  get state() {
    return this.#state;
  }

  /**
   * The session's JWT, or `null`. A bound one works only through this client.
   * @returns {string | null}
   */
  get jwt() {
    return this.#jwt;
  }

  /**
   * Reads the stored session and follows other tabs, until the result is called.
   * @returns {() => void}
   */
  connect() {
    if (this.#users++ === 0) {
      const { signal } = (this.#life = new AbortController());
      if (globalThis.document) {
        if (!this.#persists) tabId();
        this.#tabs = new BroadcastChannel(this.#name);
        this.#tabs.onmessage = ({ data }) =>
          data === "signout" && !this.#persists ? this.#end().catch(() => {}) : this.#follow();
        addEventListener("storage", () => this.#follow(), { signal });
        document.addEventListener("visibilitychange", () => document.hidden || this.#verify(), { signal });
      }
      this.#restore(this.#stored());
      const unfinished = stored("localStorage", `${this.#name}#ending`);
      if (unfinished) this.#revoke(unfinished, this.#keyOf(unfinished)).catch(() => {});
    }
    let isOver = false;
    return () => {
      if (isOver) return;
      isOver = true;
      if (--this.#users > 0) return;
      this.#life?.abort();
      this.#tabs?.close();
      this.#tabs = undefined;
      clearTimeout(this.#expiry);
    };
  }

  /**
   * @param {AbortSignal} [signal]
   * @returns {Promise<Provider[]>}
   */
  providers = (signal) => listProviders({ ...this.#options, signal });

  /**
   * It rejects with a `SignInError`, or with the signal's reason.
   * @param {Omit<SignInOptions, "key"> & { signal?: AbortSignal }} options
   * @returns {Promise<void>}
   */
  signIn = async (options) => {
    const { key, persists } = await this.#prepare();
    // A tab that keeps its own JWT is a device of its own, or two tabs would sign each other out.
    const device = persists ? thisDevice() : { id: tabId(), label: deviceLabel() };
    const jwt = await signIn({ ...this.#options, device, ...options, key });
    this.#binding = key && { jwt, key };
    this.#persists = persists && this.#wantsStorage;
    this.#save(jwt, { restored: false });
  };

  /**
   * Forgets the session at once, here and in other tabs, and ends it at the relay. If the relay cannot be told, it
   * rejects with an error whose `retry` tries again.
   * @returns {Promise<void>}
   */
  signOut = async () => {
    // A JWT that was dead already says nothing about the sessions that other tabs have of their own.
    let wasAlive = true;
    try {
      wasAlive = await this.#end();
    } finally {
      if (wasAlive) this.#tabs?.postMessage("signout");
    }
  };

  /**
   * A short token for your backend. It is kept, and replaced once half of its time has gone.
   * @param {TokenOptions} [options]
   * @returns {Promise<string>}
   */
  token = async ({ expiresInSeconds, models } = {}) => {
    const body = JSON.stringify({ expiresInSeconds, models });
    const known = this.#tokens.get(body);
    const kept = await known;
    if (kept && relayTime(this.#options) < kept.renewAt) return kept.token;
    let next = this.#tokens.get(body);
    if (!next || next === known) {
      const init = { method: "POST", headers: { "content-type": "application/json" }, body };
      next = this.#ask("auth/token", init).then(({ token, expiresAt }) => ({
        token,
        renewAt: (relayTime(this.#options) + expiresAt) / 2,
      }));
      this.#tokens.set(body, next);
      next.catch(() => this.#tokens.get(body) === next && this.#tokens.delete(body));
    }
    return (await next).token;
  };

  /**
   * `fetch`, with a short token as the bearer token. After a 401 it gets another, and tries once more as the same user.
   * If nobody is signed in it gives a 401 itself, since an SDK would take a rejection for a lost network.
   * @param {RequestInfo | URL} input
   * @param {RequestInit} [init]
   * @returns {Promise<Response>}
   */
  fetch = async (input, init) => {
    const request = new Request(input, init);
    const attempt = async () => {
      const token = await unlessAborted(this.token(), request.signal).catch((error) => {
        if (error?.reason !== "expired") throw error;
      });
      if (!token) return Response.json({ error: { message: "You are not signed in." } }, { status: 401 });
      const copy = request.clone();
      copy.headers.set("authorization", `Bearer ${token}`);
      return fetch(copy);
    };
    // React runs a child's effect before that of the provider, which connects.
    if (!this.#life) await Promise.resolve();
    const jwt = this.#jwt;
    const response = await attempt();
    if (response.status !== 401 || !jwt || jwt !== this.#jwt) return response;
    this.#tokens.clear();
    return attempt();
  };

  /** @returns {Promise<Quota>} */
  quota = () => this.#ask("auth/quota");

  /** @returns {Promise<SignedInDevice[]>} */
  devices = async () => (await this.#ask("auth/sessions")).data;

  /**
   * @param {string} id
   * @returns {Promise<void>}
   */
  revokeDevice = async (id) => {
    await this.#ask(`auth/sessions/${encodeURIComponent(id)}`, { method: "DELETE" });
    await this.#verify();
  };

  /** @returns {Promise<void>} */
  revokeOtherDevices = async () => void (await this.#ask("auth/sessions", { method: "DELETE" }));

  /** @type {(path: string, init?: RequestInit) => Promise<any>} */
  async #ask(path, init) {
    if (!this.#life) await Promise.resolve();
    const jwt = this.#jwt;
    const response = jwt ? await this.#send(jwt, path, init) : undefined;
    if (jwt !== this.#jwt && this.#jwt) throw new SignInError("expired", "Someone else has signed in meanwhile.");
    if (!jwt || response?.status === 401) throw new SignInError("expired", "You are not signed in.");
    return answerOf(this.#options, response);
  }

  /**
   * Only a 401 ends a session. While the relay cannot be reached, it is taken to be good.
   * @type {(jwt: string, path: string, init?: RequestInit) => Promise<Response | undefined>}
   */
  async #send(jwt, path, init) {
    const key = await this.#keyOf(jwt);
    const response = await send(this.#options, path, init, { jwt, key }).catch(() => undefined);
    const isOver = response ? response.status === 401 : !(1000 * Number(claims(jwt).exp) > relayTime(this.#options));
    if (!isOver || this.#jwt !== jwt) return response;
    if (disown(jwt)) this.#adopt(null, { lapsed: this.#state.status !== "loading" });
    else this.#save(null, { lapsed: true });
    return response;
  }

  async #verify() {
    if (this.#jwt) await this.#send(this.#jwt, "auth/sessions").catch(() => {});
  }

  /** @param {string} jwt */
  async #keyOf(jwt) {
    if (!claims(jwt).cnf) return undefined;
    if (this.#binding?.jwt === jwt) return this.#binding.key;
    const key = await keptKey(this.#name).catch(() => {
      throw new SignInError("unavailable", "This browser's storage cannot be read. Reload the page.");
    });
    if (jwt === this.#jwt) this.#binding = { jwt, key };
    return key;
  }

  /** The key for a new session, and whether it can be stored. With no place for the key, it lasts as long as the page. */
  async #prepare() {
    if (!this.#bound) return { persists: this.#wantsStorage };
    if (!globalThis.crypto?.subtle) throw new SignInError("refused", "This page must be on HTTPS to sign in.");
    const kept = this.#wantsStorage ? await keptKey(this.#name).catch(() => undefined) : undefined;
    return { key: kept ?? (await newKey()), persists: Boolean(kept) };
  }

  /** `null` if storage has no JWT, and this client's own if it does not use storage. */
  #stored() {
    const found = this.#persists ? storedJwts(this.#options) : undefined;
    return found ? (found.at(0)?.jwt ?? null) : this.#jwt;
  }

  /** Takes on what another tab has stored. */
  #follow() {
    const jwt = this.#stored();
    if (jwt !== this.#jwt) this.#restore(jwt);
  }

  /** @param {string | null} jwt */
  async #restore(jwt) {
    const isKnown = jwt === this.#jwt && this.#state.status !== "loading";
    this.#adopt(jwt, isKnown ? undefined : { status: jwt ? "loading" : "signedOut" });
    if (!jwt) return;
    // A relay that stalls does not keep a user who has a session waiting.
    const patience = new AbortController();
    await Promise.race([this.#verify(), sleep(4000, patience.signal)]);
    patience.abort();
    if (this.#jwt === jwt && this.#state.status === "loading") this.#adopt(jwt, { restored: true });
  }

  /** @type {(jwt: string | null, about: Partial<State>) => void} */
  #save(jwt, about) {
    // Another tab may have signed in since, and its JWT is not ours to remove.
    if (this.#persists && (jwt || this.#stored() === this.#jwt)) storeJwt(this.#options, jwt);
    this.#adopt(jwt, about);
    this.#tabs?.postMessage("stored");
  }

  /** @type {(jwt: string | null, about?: Partial<State>) => void} With no `about`, the state stays. */
  #adopt(jwt, about) {
    clearTimeout(this.#expiry);
    const left = 1000 * Number(claims(jwt).exp) - relayTime(this.#options);
    if (this.#tabs && left > 0 && left < 2 ** 31 - 2000) this.#expiry = setTimeout(() => this.#verify(), left + 1000);
    if (jwt !== this.#jwt) this.#tokens.clear();
    this.#jwt = jwt;
    if (!about) return;
    this.#state = { status: jwt ? "signedIn" : "signedOut", provider: claims(jwt).prov, ...about };
    this.dispatchEvent(new Event("change"));
  }

  /**
   * Gives whether there was a session to end.
   * @returns {Promise<boolean>}
   */
  async #end(jwt = this.#jwt, key = this.#binding?.jwt === jwt ? this.#binding.key : undefined) {
    if (!jwt) return false;
    // A proof takes a moment, in which the page may leave. The next one then finishes the job.
    if (this.#persists && claims(jwt).cnf) store("localStorage", `${this.#name}#ending`, jwt);
    if (jwt === this.#jwt) this.#save(null, {});
    const wasAlive = await this.#revoke(jwt, key ?? this.#keyOf(jwt)).catch(() => {
      throw Object.assign(unreachable(), { retry: () => this.#end(jwt, key) });
    });
    if (!wasAlive && !this.#jwt) this.#adopt(null, { lapsed: true });
    return wasAlive;
  }

  /** @type {(jwt: string, key: CryptoKeyPair | Promise<CryptoKeyPair | undefined>) => Promise<boolean>} */
  async #revoke(jwt, key) {
    const wasAlive = await signOut(jwt, { ...this.#options, key: await key });
    if (stored("localStorage", `${this.#name}#ending`) === jwt) store("localStorage", `${this.#name}#ending`, null);
    return wasAlive;
  }
}

/** @type {<T>(work: Promise<T>, signal: AbortSignal) => Promise<T>} */
function unlessAborted(work, signal) {
  return new Promise((resolve, reject) => {
    work.then(resolve, reject);
    signal.throwIfAborted();
    signal.addEventListener("abort", () => reject(signal.reason));
  });
}

// One browser's session: where it is kept, what other tabs do to it, and its short tokens.

// #region Not in /widget.js, which joins the files.
/** @import { Options } from "./http.js" */
/** @import { Provider, SignInOptions } from "./sign-in.js" */
import { deviceLabel, store, stored, tabId, thisDevice } from "./device.js";
import { RELAY, SignInError, answerOf, relayTime, send, sleep, unreachable } from "./http.js";
import { keptKey, newKey } from "./keys.js";
import { listProviders, signIn, signOut } from "./sign-in.js";
// #endregion

/**
 * @typedef {object} ClientOptions
 * @property {string} [relay] The relay's URL. Only `/widget.js` can do without.
 * @property {string} [project]
 * @property {boolean} [bound] Whether a new session is bound to a key in this browser. By default it is.
 * @property {"local" | "memory"} [storage] With `memory`, each tab has a session of its own until it is reloaded.
 * @property {string | null} [jwt] A session to start with, if none is stored.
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

/** Where AuthAI's React SDK keeps its JWT. */
const AUTHAI_JWT = "authai:jwt";

/** @type {(jwt: string | null) => { prov?: string, app?: string, exp?: number, cnf?: object }} */
function claims(jwt) {
  try {
    return JSON.parse(atob(String(jwt).split(".")[1].replace(/-/g, "+").replace(/_/g, "/"))) ?? {};
  } catch {
    return {};
  }
}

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
  #persists = true;
  /** @type {string | null} */
  #jwt;
  /** A key that is not stored. @type {CryptoKeyPair | undefined} */
  #ownKey;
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
  constructor({ relay, project, bound = true, storage, jwt = null } = {}) {
    super();
    this.#options = { relay, project };
    this.#name = storageName(this.#options);
    [this.#bound, this.#persists, this.#jwt] = [bound, storage !== "memory", jwt];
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
      if (this.#state.status === "loading" && this.#jwt && !this.#stored())
        store("localStorage", this.#name, this.#jwt);
      this.#restore(this.#stored());
    }
    let isOver = false;
    return () => {
      if (isOver || ((isOver = true), --this.#users)) return;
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
    const key = this.#bound ? await this.#keyForSignIn() : undefined;
    // A tab that keeps its own JWT is a device of its own, or two tabs would sign each other out.
    const device = this.#persists ? thisDevice() : { id: tabId(), label: deviceLabel() };
    this.#save(await signIn({ ...this.#options, device, ...options, key }), { restored: false });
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
   * `fetch`, with a short token as the bearer token. After a 401 it gets another, and tries once more.
   * @param {RequestInfo | URL} input
   * @param {RequestInit} [init]
   * @returns {Promise<Response>}
   */
  fetch = async (input, init) => {
    const request = new Request(input, init);
    /** @type {(request: Request, token: string) => Promise<Response>} */
    const attempt = (request, token) => (request.headers.set("authorization", `Bearer ${token}`), fetch(request));
    const [token, kept] = [await this.token(), this.#tokens.get("{}")];
    const response = await attempt(request.clone(), token);
    if (response.status !== 401) return response;
    if (this.#tokens.get("{}") === kept) this.#tokens.delete("{}");
    const [jwt, another] = [this.#jwt, await this.token().catch((error) => error)];
    if (another instanceof Error && another.name === "SignInError" && this.#jwt) throw another;
    return typeof another === "string" && jwt === this.#jwt ? attempt(request, another) : response;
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
    // React runs a child's effect before that of the provider, which connects.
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
    const sending = this.#keyOf(jwt).then((key) => send(this.#options, path, init, { jwt, key }));
    const response = await sending.catch(() => undefined);
    const isOver = response ? response.status === 401 : !(1000 * Number(claims(jwt).exp) > relayTime(this.#options));
    if (isOver && this.#jwt === jwt) this.#save(null, { lapsed: true });
    return response;
  }

  async #verify() {
    if (this.#jwt) await this.#send(this.#jwt, "auth/sessions");
  }

  /** @param {string} jwt */
  async #keyOf(jwt) {
    return claims(jwt).cnf && (this.#ownKey ?? keptKey(this.#name));
  }

  async #keyForSignIn() {
    if (!globalThis.crypto?.subtle) throw new SignInError("refused", "This page must be on HTTPS to sign in.");
    const kept = this.#persists ? await keptKey(this.#name).catch(() => undefined) : undefined;
    // With no place for the key, the session lasts as long as the page.
    this.#persists = Boolean(kept);
    return kept ?? (this.#ownKey ??= await newKey());
  }

  /** `null` if storage has no JWT, and this client's own if it does not use storage. */
  #stored() {
    const own = this.#persists ? stored("localStorage", this.#name) : undefined;
    return own === undefined ? this.#jwt : (own ?? this.#inherited().at(0)?.jwt ?? null);
  }

  /** This project's JWTs under other names: AuthAI's, and that of a relay's URL with no final slash. */
  #inherited() {
    const found = [this.#name.slice(0, -1), AUTHAI_JWT].map((name) => ({
      name,
      jwt: stored("localStorage", name) ?? null,
    }));
    return found.filter(({ jwt }) => {
      const { prov, app = "default" } = claims(jwt);
      return prov && app === (this.#options.project || app);
    });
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
    if (this.#persists && (jwt || this.#stored() === this.#jwt)) {
      for (const { name } of this.#inherited()) store("localStorage", name, null);
      store("localStorage", this.#name, jwt);
    }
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
  async #end(jwt = this.#jwt) {
    if (!jwt) return false;
    if (jwt === this.#jwt) this.#save(null, {});
    const ending = this.#keyOf(jwt).then((key) => signOut(jwt, { ...this.#options, key }));
    const wasAlive = await ending.catch(() => {
      throw Object.assign(unreachable(), { retry: () => this.#end(jwt) });
    });
    if (!wasAlive && !this.#jwt) this.#adopt(null, { lapsed: true });
    return wasAlive;
  }
}

/** @param {Options} options */
function storageName({ relay = RELAY, project = "" }) {
  return `authai:jwt:${project}@${relay.replace(/\/?$/, "/")}`;
}

// #region Not in /widget.js, which joins the files.
export { storageName };
// #endregion

import type { Provider, SignInOptions } from "./sign-in.js";
export type ClientOptions = {
    /**
     * The relay's URL. Only `/widget.js` can do without.
     */
    relay?: string;
    project?: string;
    /**
     * Whether a new session is bound to a key in this browser. By default it is.
     */
    bound?: boolean;
    /**
     * With `memory`, each tab has a session of its own until it is reloaded.
     */
    storage?: "local" | "memory";
};
export type State = {
    /**
     * `loading` until a stored session has been tested.
     */
    status: "loading" | "signedIn" | "signedOut";
    provider?: string;
    /**
     * The session was found in storage, on load or from another tab.
     */
    restored?: boolean;
    /**
     * The last session ended by itself.
     */
    lapsed?: boolean;
};
export type TokenOptions = {
    expiresInSeconds?: number;
    models?: string[];
};
export type SignedInDevice = {
    id: string;
    label: string;
    createdAt: number;
    lastUsedAt: number;
    current: boolean;
};
export type Limit = {
    name: string;
    usedPercent: number;
    resetsAt?: number;
    windowSeconds?: number;
};
export type Quota = {
    plan?: string;
    limits: Limit[];
};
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
export declare function createClient(options?: ClientOptions): RelayClient;
/** Fires `change` when its `state` has. Making one touches nothing, so that is safe on a server. */
export declare class RelayClient extends EventTarget {
    #private;
    /** @param {ClientOptions} [options] */
    constructor({ relay, project, bound, storage }?: ClientOptions);
    /**
     * Changes these options, and keeps the session. A bound one that is in memory stays there.
     * @param {Pick<ClientOptions, "bound" | "storage">} options
     */
    configure({ bound, storage }: Pick<ClientOptions, "bound" | "storage">): void;
    /**
     * A new object after each change.
     * @returns {State}
     */
    get state(): State;
    /**
     * The session's JWT, or `null`. A bound one works only through this client.
     * @returns {string | null}
     */
    get jwt(): string | null;
    /**
     * Reads the stored session and follows other tabs, until the result is called.
     * @returns {() => void}
     */
    connect(): () => void;
    /**
     * @param {AbortSignal} [signal]
     * @returns {Promise<Provider[]>}
     */
    providers: (signal?: AbortSignal) => Promise<Provider[]>;
    /**
     * It rejects with a `SignInError`, or with the signal's reason.
     * @param {Omit<SignInOptions, "key"> & { signal?: AbortSignal }} options
     * @returns {Promise<void>}
     */
    signIn: (options: Omit<SignInOptions, "key"> & {
        signal?: AbortSignal;
    }) => Promise<void>;
    /**
     * Forgets the session at once, here and in other tabs, and ends it at the relay. If the relay cannot be told, it
     * rejects with an error whose `retry` tries again.
     * @returns {Promise<void>}
     */
    signOut: () => Promise<void>;
    /**
     * A short token for your backend. It is kept, and replaced once half of its time has gone.
     * @param {TokenOptions} [options]
     * @returns {Promise<string>}
     */
    token: ({ expiresInSeconds, models }?: TokenOptions) => Promise<string>;
    /**
     * `fetch`, with a short token as the bearer token. After a 401 it gets another, and tries once more as the same user.
     * If nobody is signed in it gives a 401 itself, since an SDK would take a rejection for a lost network.
     * @param {RequestInfo | URL} input
     * @param {RequestInit} [init]
     * @returns {Promise<Response>}
     */
    fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
    /** @returns {Promise<Quota>} */
    quota: () => Promise<Quota>;
    /** @returns {Promise<SignedInDevice[]>} */
    devices: () => Promise<SignedInDevice[]>;
    /**
     * @param {string} id
     * @returns {Promise<void>}
     */
    revokeDevice: (id: string) => Promise<void>;
    /** @returns {Promise<void>} */
    revokeOtherDevices: () => Promise<void>;
}

export type Options = {
    /**
     * The relay's URL. Only `/widget.js` can do without, since it knows where it came from.
     */
    relay?: string;
    project?: string;
    signal?: AbortSignal;
};
export type Reason = "refused" | "expired" | "network" | "origin" | "unavailable";
export type Credentials = {
    jwt?: string;
    key?: CryptoKeyPair;
};
/** Its message is written for the person who is signing in. */
export declare class SignInError extends Error {
    /** @type {Reason} */
    reason: Reason;
    /**
     * @param {Reason} reason
     * @param {string} message
     */
    constructor(reason: Reason, message: string);
}
export type Device = {
    id: string;
    label?: string;
};
/**
 * A random id that lasts as long as `localStorage` does, and a label such as "Firefox on Linux".
 * @returns {Device}
 */
export declare function thisDevice(): Device;
export type Provider = {
    id: string;
    displayName: string;
    takesApiKey?: boolean;
    hint?: string;
};
export type Code = {
    userCode: string;
    verificationUrl: string;
    /**
     * In the time of `Date.now()`.
     */
    expiresAt: number;
    hint?: string;
};
export type SignInOptions = {
    provider: string;
    /**
     * For a provider that takes one.
     */
    apiKey?: string;
    /**
     * By default, this browser.
     */
    device?: Device;
    /**
     * A P-256 key to bind the session to.
     */
    key?: CryptoKeyPair;
    onCode?: (code: Code) => void;
    /**
     * Called after each poll. Polling goes on either way.
     */
    onConnection?: (reachable: boolean) => void;
};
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
export declare function listProviders(options?: Options): Promise<Provider[]>;
/**
 * Signs in, and gives the JWT. It rejects with a `SignInError`, or with the signal's reason.
 * @param {SignInOptions & Options} options
 * @returns {Promise<string>}
 */
export declare function signIn(options: SignInOptions & Options): Promise<string>;
/**
 * Ends a session at the relay. It gives `false` if the session had ended already.
 * @param {string} jwt
 * @param {Options & { key?: CryptoKeyPair }} [options] `key` is for a bound session.
 * @returns {Promise<boolean>}
 */
export declare function signOut(jwt: string, options?: Options & {
    key?: CryptoKeyPair;
}): Promise<boolean>;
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
declare const Base: typeof HTMLElement;
/** Fires `signin`, with `{ jwt, provider, restored }` as its detail, and `signout`. Both bubble. */
export declare class AuthaiSignIn extends Base {
    #private;
    static observedAttributes: string[];
    constructor();
    /**
     * The session's JWT, or `null` when nobody is signed in.
     * @returns {string | null}
     */
    get jwt(): string | null;
    /**
     * What holds the session, with `token()` and `fetch`. One that you set takes the place of the attributes that
     * describe it.
     * @returns {RelayClient}
     */
    get client(): RelayClient;
    set client(client: RelayClient);
    /**
     * Forgets the JWT at once, here and in other tabs, and ends the session at the relay.
     * @returns {Promise<void>}
     */
    signOut(): Promise<void>;
    connectedCallback(): void;
    disconnectedCallback(): void;
    /**
     * @param {string} name
     * @param {string | null} before
     * @param {string | null} after
     */
    attributeChangedCallback(name: string, before: string | null, after: string | null): void;
}
export {};
// What JSDoc cannot say. It is added to the element's declarations.
export type SignInDetail = { jwt: string; provider: string; restored: boolean };

declare global {
    interface HTMLElementTagNameMap {
        "authai-sign-in": AuthaiSignIn;
    }
    interface GlobalEventHandlersEventMap {
        signin: CustomEvent<SignInDetail>;
        signout: CustomEvent<null>;
    }
}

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
export type Device = {
    id: string;
    label?: string;
};
export type Options = {
    /**
     * The relay's URL. By default, where this module came from.
     */
    relay?: string;
    project?: string;
    signal?: AbortSignal;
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
    onCode?: (code: Code) => void;
    /**
     * Called after each poll. Polling goes on either way.
     */
    onConnection?: (reachable: boolean) => void;
};
export type Reason = "refused" | "expired" | "network" | "origin" | "unavailable";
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
 * @param {Options} [options]
 * @returns {Promise<boolean>}
 */
export declare function signOut(jwt: string, options?: Options): Promise<boolean>;
/**
 * A random id that lasts as long as `localStorage` does, and a label such as "Firefox on Linux".
 * @returns {Device}
 */
export declare function thisDevice(): Device;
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
    attributeChangedCallback(name: string, before: string | null, after: string | null): undefined;
}
export {};

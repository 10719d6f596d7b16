import type { Device } from "./device.js";
import type { Options } from "./http.js";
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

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
declare const RELAY: string;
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
 * The time by the relay's clock, as far as its replies have told.
 * @param {Options} options
 */
declare function relayTime({ relay }: Options): number;
/** @type {(options: Options, path: string, init?: RequestInit, credentials?: Credentials) => Promise<Response>} */
declare function send(options: Options, path: string, init: RequestInit | undefined, { jwt, key }?: Credentials | undefined): Promise<Response>;
/**
 * The JSON of a good reply.
 * @type {(options: Options, response?: Response) => Promise<any>}
 */
declare function answerOf(options: Options, response: Response | undefined): Promise<any>;
declare function unreachable(): SignInError;
/** @type {(ms: number, signal?: AbortSignal) => Promise<void>} */
declare function sleep(ms: number, signal: AbortSignal | undefined): Promise<void>;
export { RELAY, answerOf, relayTime, send, sleep, unreachable };

/** @import { ClientOptions, Limit } from "./client.js" */
/** @import { Code, Provider } from "./sign-in.js" */
import { RelayClient } from "./client.js";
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

export type ServerOptions = {
    /**
     * The relay's URL.
     */
    relay: string;
    /**
     * Whose users to accept. By default, those of `default`.
     */
    project?: string;
    /**
     * The project's, if it requires one.
     */
    apiKey?: string;
    fetch?: typeof fetch;
};
export type User = {
    id: string;
    provider: string;
    previousIds?: string[];
};
export type ClientOptions = {
    baseURL: string;
    apiKey: string;
    defaultHeaders: Record<string, string>;
};
export type AnyRequest = {
    headers: Headers | Record<string, string | string[] | undefined>;
};
/** Its message is safe to show to the user. */
export declare class AuthError extends Error {
    /** Only `signIn` says that the token is no good. With `forbidden`, a new one would not help. */
    reason: "forbidden" | "later" | "signIn";
    /** What to answer with. */
    status: number;
    /** In seconds, if the relay has said. */
    retryAfter: number | undefined;
    /**
     * @param {"signIn" | "forbidden" | "later"} reason
     * @param {string} message
     * @param {ErrorOptions & { retryAfter?: number }} [options]
     */
    constructor(reason: "signIn" | "forbidden" | "later", message: string, options?: ErrorOptions & {
        retryAfter?: number;
    });
    /** @returns {Response} */
    toResponse(): Response;
}
/**
 * Asks the relay whose bearer token a request has. It rejects with an `AuthError`.
 * @param {AnyRequest} request
 * @param {ServerOptions} options
 * @returns {Promise<{ user: User, clientOptions: ClientOptions }>}
 */
export declare function authenticate({ headers }: AnyRequest, { relay, project, apiKey, fetch }: ServerOptions): Promise<{
    user: User;
    clientOptions: ClientOptions;
}>;

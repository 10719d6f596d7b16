import type { Options } from "./http.js";
/** @param {Options} options */
declare function storageName({ relay, project }: Options): string;
/**
 * This project's stored JWTs, the one to use first. A bound one has a name of its own, since a tab with a release that
 * cannot bind would take it for dead and remove it. The last two are the name for a URL with no final slash, and AuthAI's.
 * @param {Options} options
 * @returns {{ name: string, jwt: string }[] | undefined} Nothing, if the page may not use storage.
 */
declare function storedJwts(options: Options): {
    name: string;
    jwt: string;
}[] | undefined;
/** @type {(options: Options, jwt: string | null) => void} */
declare function storeJwt(options: Options, jwt: string | null): void;
/**
 * Stops reading a JWT that came from AuthAI's SDK, and gives whether it did come from there.
 * @param {string} jwt
 */
declare function disown(jwt: string): boolean;
export { disown, storageName, storeJwt, storedJwts };

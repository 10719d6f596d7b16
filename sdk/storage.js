// The names in `localStorage` under which a session's JWT is kept.

// #region Not in /widget.js, which joins the files.
/** @import { Options } from "./http.js" */
import { store, stored } from "./device.js";
import { RELAY } from "./http.js";
import { claims } from "./keys.js";
// #endregion

/** Where AuthAI's React SDK keeps its JWT. */
const AUTHAI_JWT = "authai:jwt";

/** A JWT of that SDK's which this relay has refused. It may be another relay's. @type {string | undefined} */
let foreignJwt;

/** @param {Options} options */
function storageName({ relay = RELAY, project = "" }) {
  return `authai:jwt:${project}@${relay.replace(/\/?$/, "/")}`;
}

/**
 * This project's stored JWTs, the one to use first. A bound one has a name of its own, since a tab with a release that
 * cannot bind would take it for dead and remove it. The last two are the name for a URL with no final slash, and AuthAI's.
 * @param {Options} options
 * @returns {{ name: string, jwt: string }[] | undefined} Nothing, if the page may not use storage.
 */
function storedJwts(options) {
  const own = storageName(options);
  if (stored("localStorage", own) === undefined) return undefined;
  return [`${own}#bound`, own, own.slice(0, -1), AUTHAI_JWT].flatMap((name) => {
    const jwt = stored("localStorage", name);
    const { prov, app = "default" } = claims(jwt);
    const isOurs = name.startsWith(own) || (prov && app === (options.project || app) && jwt !== foreignJwt);
    return jwt && isOurs ? [{ name, jwt }] : [];
  });
}

/** @type {(options: Options, jwt: string | null) => void} */
function storeJwt(options, jwt) {
  const own = storageName(options) + (claims(jwt).cnf ? "#bound" : "");
  if (jwt) store("localStorage", own, jwt);
  for (const { name } of storedJwts(options) ?? []) if (!jwt || name !== own) store("localStorage", name, null);
}

/**
 * Stops reading a JWT that came from AuthAI's SDK, and gives whether it did come from there.
 * @param {string} jwt
 */
function disown(jwt) {
  const isTheirs = jwt === stored("localStorage", AUTHAI_JWT);
  if (isTheirs) foreignJwt = jwt;
  return isTheirs;
}

// #region Not in /widget.js, which joins the files.
export { disown, storageName, storeJwt, storedJwts };
// #endregion

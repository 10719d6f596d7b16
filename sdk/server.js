// A backend's side. It uses only `fetch`, so it runs on edge runtimes too.

/**
 * @typedef {object} ServerOptions
 * @property {string} relay The relay's URL.
 * @property {string} [project] Whose users to accept. By default, those of `default`.
 * @property {string} [apiKey] The project's, if it requires one.
 * @property {typeof fetch} [fetch]
 */

/** @typedef {{ id: string, provider: string, previousIds?: string[] }} User */

/**
 * For `new OpenAI(…)` or `createRelay(…)`. The user's own plan pays.
 * @typedef {{ baseURL: string, apiKey: string, defaultHeaders: Record<string, string> }} ClientOptions
 */

/**
 * A `Request`, or Node's `IncomingMessage`.
 * @typedef {{ headers: Headers | Record<string, string | string[] | undefined> }} AnyRequest
 */

const STATUSES = { signIn: 401, forbidden: 403, later: 503 };

/** Its message is safe to show to the user. */
export class AuthError extends Error {
  /**
   * @param {"signIn" | "forbidden" | "later"} reason
   * @param {string} message
   * @param {ErrorOptions & { retryAfter?: number }} [options]
   */
  constructor(reason, message, options) {
    super(message, options);
    this.name = "AuthError";
    /** Only `signIn` says that the token is no good. With `forbidden`, a new one would not help. */
    this.reason = reason;
    /** What to answer with. */
    this.status = STATUSES[reason];
    /** In seconds, if the relay has said. */
    this.retryAfter = options?.retryAfter;
  }

  /** @returns {Response} */
  toResponse() {
    const headers = this.retryAfter ? { "retry-after": String(this.retryAfter) } : undefined;
    return Response.json({ error: this.message }, { status: this.status, headers });
  }
}

/**
 * Asks the relay whose bearer token a request has. It rejects with an `AuthError`.
 * @param {AnyRequest} request
 * @param {ServerOptions} options
 * @returns {Promise<{ user: User, clientOptions: ClientOptions }>}
 */
export async function authenticate({ headers }, { relay, project = "default", apiKey, fetch = globalThis.fetch }) {
  if (!relay) throw new TypeError("`relay` must be the relay's URL.");
  const base = relay.replace(/\/$/, "");
  const sent = isHeaders(headers) ? headers.get("authorization") : headers.authorization;
  const token = /^bearer +([\w.-]+)$/i.exec(String(sent))?.[1];
  if (!token) throw signInAgain();

  /** @type {Record<string, string>} */
  const defaultHeaders = apiKey ? { "x-authai-secret": apiKey } : {};
  const later = (/** @type {unknown} */ cause, retryAfter = 0) =>
    new AuthError("later", "The sign-in service is busy or cannot be reached. Try again.", {
      cause,
      retryAfter: retryAfter || undefined,
    });
  const response = await fetch(`${base}/auth/whoami`, {
    headers: { ...defaultHeaders, authorization: `Bearer ${token}` },
    redirect: "manual",
    signal: AbortSignal.timeout(10_000),
  }).catch((error) => Promise.reject(later(error)));
  const answer = await response.json().catch(() => undefined);
  if (response.status === 401 && answer?.error === "unauthorized") throw signInAgain();
  if (response.status === 403 && typeof answer?.error === "string") throw new AuthError("forbidden", answer.error);
  if (!response.ok || typeof answer?.user?.id !== "string" || typeof answer.project !== "string") {
    throw later(`${base} answered ${response.status}`, Number(response.headers.get("retry-after")));
  }
  if (answer.project !== project) throw signInAgain(`the token is of the project ${answer.project}, not ${project}`);
  return { user: answer.user, clientOptions: { baseURL: `${base}/v1`, apiKey: token, defaultHeaders } };
}

/** @param {string} [cause] */
const signInAgain = (cause) => new AuthError("signIn", "Sign in again.", { cause });

/**
 * @param {AnyRequest["headers"]} headers
 * @returns {headers is Headers}
 */
const isHeaders = (headers) => typeof headers.get === "function";

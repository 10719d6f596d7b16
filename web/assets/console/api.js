// The admin API, as the console calls it. Its cookie goes along, and no script can read it.

/**
 * @typedef {object} Operator
 * @property {string} id
 * @property {string} email
 * @property {string} name
 * @property {boolean} superadmin
 * @property {boolean} verified
 * @property {string | null} invitedBy
 * @property {boolean} hasPassword
 */
/** @typedef {{ passwords: boolean, mail: boolean, sso: boolean, github: boolean }} Methods */
/** @typedef {Pick<Project, "providers" | "models" | "rateLimit" | "requireApiKey" | "requireBoundSessions" | "suspended">} Ceiling */
/**
 * @typedef {object} Project
 * @property {string} id
 * @property {string} name
 * @property {string[]} origins
 * @property {string[] | null} providers
 * @property {string[] | null} models
 * @property {number} rateLimit
 * @property {boolean} requireApiKey
 * @property {boolean} requireBoundSessions
 * @property {boolean} requireApproval
 * @property {boolean} suspended
 * @property {Ceiling} ceiling
 * @property {string} role
 * @property {string[]} permissions
 */
/**
 * What a project's page is given.
 * @typedef {{ me: Operator, project: Project, path: string, may: (permission: string) => boolean }} Place
 */
/** @typedef {Record<string, string>} Query */

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {any} body
   */
  constructor(status, body) {
    const text = String(body?.error ?? `The relay answered with status ${status}.`);
    super(/^\w+ /.test(text) ? text[0].toUpperCase() + text.slice(1) : text);
    this.status = status;
    this.body = body;
  }
}

/** What was asked for has not been done: it waits for a second person. */
export class Waiting extends Error {
  /** @param {string} projectId */
  constructor(projectId) {
    super("This waits for approval.");
    this.projectId = projectId;
  }
}

/** @param {string} path Under `/api`. */
export const urlOf = (path) => new URL(`../../api${path}`, import.meta.url).href;

/**
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
export async function call(method, path, body) {
  const headers = { "X-Console": "1", ...(body ? { "Content-Type": "application/json" } : {}) };
  const response = await fetch(urlOf(path), { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The relay could not be reached. Try again.");
  });
  const answer = await response.json().catch(() => null);
  if (!response.ok || !answer) throw new Refusal(response.status, answer);
  if (response.status === 202) throw new Waiting(answer.projectId);
  return answer;
}

/**
 * @param {string} path
 * @param {Query} query
 * @returns {Promise<{ data: any[], nextCursor: string | null }>}
 */
export const page = (path, query) => call("GET", `${path}?${new URLSearchParams(query)}`);

/**
 * Every page of a list.
 * @param {string} path
 * @param {Query} [query]
 */
export async function all(path, query) {
  const entries = [];
  for (let cursor = /** @type {string | null} */ (""); cursor !== null;) {
    const { data, nextCursor } = await page(path, { ...query, cursor, limit: "1000" });
    entries.push(...data);
    cursor = nextCursor;
  }
  return entries;
}

/** @returns {Promise<Methods>} */
export const methods = () => call("GET", "/auth/methods");

/** @param {unknown} error */
export const isLoggedOut = (error) => error instanceof Refusal && error.status === 401;

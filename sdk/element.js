// <authai-sign-in>, the sign-in as an element.

// #region Not in /widget.js, which joins the two files.
/** @import { Code, Options, Provider } from "./client.js" */
import { listProviders, signIn, signOut, thisDevice } from "./client.js";
import { RELAY, deviceLabel, send, sleep, store, stored, tabId } from "./client.js";
// #endregion

/** @type {(jwt: string) => { prov?: string, exp?: number }} */
function claims(jwt) {
  try {
    return JSON.parse(atob(jwt.split(".")[1].replace(/-/g, "+").replace(/_/g, "/"))) ?? {};
  } catch {
    return {};
  }
}

/**
 * Children are only ever added as nodes or text, so nothing from outside can become markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {(Node | string | undefined)[]} children
 */
function h(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== undefined));
  return element;
}

/** @type {(label: string, onclick: () => unknown, className?: string) => HTMLButtonElement} */
const button = (label, onclick, className = "") =>
  h("button", { type: "button", onclick, className, part: "button" }, label);

const STYLE = `
:host {
  --_bg: var(--authai-background, #fff); --_text: var(--authai-text, #171a24); --_muted: var(--authai-muted, #596075);
  --_line: var(--authai-border, #d5d9e3); --_accent: var(--authai-accent, #4f46e5); --_on: var(--authai-on-accent, #fff);
  --_danger: var(--authai-danger, #b42318); --_radius: var(--authai-radius, 14px);
  display: block; max-width: var(--authai-width, 24rem); color: var(--_text); color-scheme: light;
  font: var(--authai-font, 15px/1.5 Inter, system-ui, sans-serif); text-align: start;
}
:host([hidden]) { display: none }
:host([theme=dark]) { DARK }
@media (prefers-color-scheme: dark) { :host(:not([theme=light])) { DARK } }
* { box-sizing: border-box; margin: 0; overflow-wrap: anywhere }
section { padding: 1.25em; border: 1px solid var(--_line); border-radius: var(--_radius); background: var(--_bg) }
.stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: .75em }
.row { display: flex; flex-wrap: wrap; gap: .6em; align-items: center; justify-content: space-between }
h2 { font-size: 1.1em; line-height: 1.3; outline: 0 }
label { display: grid; gap: .3em; font-weight: 550 }
button, a, input {
  min-height: 2.9em; padding: .65em 1em; border: 1px solid var(--_line); border-radius: calc(var(--_radius) * .6);
  background: none; color: inherit; font: inherit; text-decoration: none;
}
input { min-width: 0; border-color: var(--_muted); font-weight: 400 }
button, a { font-weight: 550; text-align: center; cursor: pointer }
button:hover, .code { background: color-mix(in srgb, var(--_text) 5%, var(--_bg)) }
.primary, .primary:hover { border-color: transparent; background: var(--_accent); color: var(--_on) }
.small { min-height: 2.3em; padding: .2em .8em; font-size: .9em }
:is(button, a, input):focus-visible { outline: 2px solid var(--_accent); outline-offset: 2px }
.code { padding: .7em 1em; border-radius: calc(var(--_radius) * .6) }
code { font: 650 1.5em/1.3 ui-monospace, Menlo, Consolas, monospace; letter-spacing: .06em; user-select: all }
.muted { color: var(--_muted); font-size: .9em }
.warning { padding-inline-start: .8em; border-inline-start: 3px solid var(--_accent); font-size: .9em }
[role=alert] { color: var(--_danger) }
[role=status] { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%) }
`.replaceAll(
  "DARK",
  `--_bg: var(--authai-background, #181b24); --_text: var(--authai-text, #e9ebf2); --_muted: var(--authai-muted, #a2a9bc);
  --_line: var(--authai-border, #363c4e); --_accent: var(--authai-accent, #a5a8ff); --_on: var(--authai-on-accent, #12132b);
  --_danger: var(--authai-danger, #ff9c92); color-scheme: dark;`,
);

// A server that renders React has no DOM, and can still import this module.
const Base = /** @type {typeof HTMLElement} */ (globalThis.HTMLElement ?? Object);

/** Fires `signin`, with `{ jwt, provider, restored }` as its detail, and `signout`. Both bubble. */
export class AuthaiSignIn extends Base {
  static observedAttributes = ["project", "providers", "storage", "relay", "app-name"];

  /** @type {string | null} */
  #jwt = null;
  /** Where `#jwt` belongs. */
  #key = "";
  /** Whether listeners have been told of `#jwt`. */
  #announced = false;
  /** @type {Provider[]} */
  #providers = [];
  /** Ends what the view on show is doing. */
  #view = new AbortController();
  /** Ends all that the element listens to. @type {AbortController | undefined} */
  #life;
  /** @type {BroadcastChannel | undefined} */
  #tabs;
  #content = h("div", { className: "stack" });
  /** Whether the choice of providers, or the session, is on show. */
  #isHome = false;
  /** Whether the last session ended by itself, which the user is told. */
  #lapsed = false;
  #expiry = 0;
  #status = h("p", { role: "status" });

  constructor() {
    super();
    const [root, sheet] = [this.attachShadow({ mode: "open" }), new CSSStyleSheet()];
    sheet.replaceSync(STYLE);
    root.adoptedStyleSheets = [sheet];
    root.append(h("section", { part: "card" }, this.#content, this.#status));
  }

  /**
   * The session's JWT, or `null` when nobody is signed in.
   * @returns {string | null}
   */
  get jwt() {
    return this.#jwt;
  }

  /**
   * Forgets the JWT at once, here and in other tabs, and ends the session at the relay.
   * @returns {Promise<void>}
   */
  async signOut() {
    // A JWT that was dead already says nothing about the sessions that other tabs have of their own.
    if (await this.#end()) this.#tabs?.postMessage("signout");
  }

  connectedCallback() {
    if (!this.#life) this.#start();
  }

  disconnectedCallback() {
    // An element that is only being moved is connected again by then, and its sign-in goes on.
    queueMicrotask(() => this.isConnected || this.#stop());
  }

  /**
   * @param {string} name
   * @param {string | null} before
   * @param {string | null} after
   */
  attributeChangedCallback(name, before, after) {
    if (!this.#life || before === after) return;
    if (name === "providers" || name === "app-name") return void (this.#isHome && this.#home());
    if (name === "storage" && this.#jwt) store("localStorage", this.#key, this.#persists ? this.#jwt : null);
    this.#stop();
    this.#start();
  }

  #start() {
    const { signal } = (this.#life = new AbortController());
    const { relay = RELAY, project = "" } = this.#options();
    const key = `authai:jwt:${project}@${relay}`;
    const found = this.#persists ? stored("localStorage", key) : void tabId();
    this.#adopt(found === undefined && key === this.#key ? this.#jwt : (found ?? null));
    this.#key = key;

    this.#tabs = new BroadcastChannel(key);
    this.#tabs.onmessage = ({ data }) => (data === "signout" && !this.#persists ? this.#end() : this.#follow());
    addEventListener("storage", () => this.#follow(), { signal });
    document.addEventListener("visibilitychange", () => document.hidden || this.#verify(), { signal });
    this.#load();
  }

  #stop() {
    this.#life?.abort();
    this.#view.abort();
    this.#tabs?.close();
    clearTimeout(this.#expiry);
    this.#life = this.#tabs = undefined;
  }

  get #persists() {
    return this.getAttribute("storage") !== "memory";
  }

  /** @returns {Options} */
  #options() {
    return { relay: this.getAttribute("relay") ?? undefined, project: this.getAttribute("project") ?? undefined };
  }

  get #app() {
    const name = this.getAttribute("app-name");
    return name ? `${name} (${location.host})` : location.host;
  }

  async #load() {
    const signal = this.#show(h("p", { className: "muted" }, "Loading…"));
    const listing = listProviders({ ...this.#options(), signal }).then(
      (providers) => void (this.#providers = providers),
      (error) => error,
    );
    // A relay that stalls does not keep a user who has a session waiting.
    const patience = this.#jwt ? [sleep(4000).then(() => [])] : [];
    const [failure] = await Promise.race([Promise.all([listing, this.#verify()]), ...patience]);
    if (this.#life && this.#jwt && !this.#announced) this.#announce(true);
    if (signal.aborted) return;
    if (failure && !this.#jwt) this.#fail(failure, () => this.#load());
    else this.#home();
  }

  /** Only a 401 ends a session. While the relay cannot be reached, it is taken to be good. */
  async #verify() {
    const jwt = this.#jwt;
    if (!jwt) return;
    const response = await send(this.#options(), "auth/sessions", {
      headers: { authorization: `Bearer ${jwt}` },
    }).catch(() => undefined);
    const isOver = response ? response.status === 401 : !(1000 * Number(claims(jwt).exp) > Date.now());
    if (isOver && this.#jwt === jwt) {
      this.#lapsed = true;
      this.#save(null);
      this.#load();
    }
  }

  /** Takes on what another tab has stored. */
  #follow() {
    const jwt = this.#persists ? stored("localStorage", this.#key) : undefined;
    if (jwt === undefined || jwt === this.#jwt) return;
    this.#adopt(jwt);
    this.#load();
  }

  /** @param {string | null} jwt */
  #save(jwt) {
    // Another tab may have signed in since, and its JWT is not ours to remove.
    if (this.#persists && (jwt || stored("localStorage", this.#key) === this.#jwt))
      store("localStorage", this.#key, jwt);
    this.#adopt(jwt);
    this.#tabs?.postMessage("stored");
  }

  /** @param {string | null} jwt */
  #adopt(jwt) {
    clearTimeout(this.#expiry);
    const left = 1000 * Number(claims(jwt ?? "").exp) - Date.now();
    if (left > 0 && left < 2 ** 31 - 2000) this.#expiry = setTimeout(() => this.#verify(), left + 1000);
    if (jwt === this.#jwt) return;
    [this.#jwt, this.#announced] = [jwt, false];
    this.#lapsed &&= !jwt;
    if (!jwt) {
      this.dispatchEvent(new CustomEvent("signout", { bubbles: true, composed: true }));
    }
  }

  /** @param {boolean} restored */
  #announce(restored) {
    this.#announced = true;
    const detail = { jwt: this.#jwt, provider: claims(this.#jwt ?? "").prov, restored };
    this.dispatchEvent(new CustomEvent("signin", { detail, bubbles: true, composed: true }));
  }

  /** Gives whether there was a session to end. */
  async #end(jwt = this.#jwt) {
    if (!jwt) return false;
    if (jwt === this.#jwt) this.#save(null);
    const signal = this.#home();
    this.#status.textContent = "Signed out.";
    const wasAlive = await signOut(jwt, this.#options()).catch(() => {
      const message = "You are signed out here, but the sign-in service could not be told.";
      if (!signal.aborted) this.#fail(new Error(message), () => this.#end(jwt));
      return true;
    });
    if (!signal.aborted && !(wasAlive && this.#providers.length)) {
      this.#lapsed = !wasAlive;
      this.#load();
    }
    return wasAlive;
  }

  /** Replaces the view, and gives the signal that ends with it. @param {(Node | undefined)[]} nodes */
  #show(...nodes) {
    const hadFocus = Boolean(this.shadowRoot?.activeElement);
    this.#view.abort();
    this.#view = new AbortController();
    [this.#isHome, this.#status.textContent] = [false, ""];
    this.#fill(nodes, hadFocus);
    return this.#view.signal;
  }

  /**
   * @param {(Node | undefined)[]} nodes
   * @param {boolean} takeFocus So that a keyboard or screen reader is not left on a button that has gone.
   */
  #fill(nodes, takeFocus = Boolean(this.shadowRoot?.activeElement)) {
    this.#content.replaceChildren(...nodes.filter((node) => node !== undefined));
    const first = this.#content.querySelector("input") ?? this.#content.querySelector("h2, p");
    if (takeFocus && first instanceof HTMLElement) {
      if (first.localName !== "input") first.tabIndex = -1;
      first.focus();
    }
  }

  #home() {
    const signal = this.#drawHome();
    this.#isHome = true;
    return signal;
  }

  #drawHome() {
    if (this.#jwt) {
      const id = claims(this.#jwt).prov;
      const name = this.#providers.find((provider) => provider.id === id)?.displayName ?? id;
      const text = h("p", {}, "Signed in with ", h("strong", {}, name));
      return this.#show(
        h(
          "div",
          { className: "row" },
          text,
          button("Sign out", () => this.signOut(), "small"),
        ),
      );
    }
    const wanted = this.getAttribute("providers")?.match(/[^\s,]+/g);
    const offered =
      wanted?.flatMap((id) => this.#providers.filter((provider) => provider.id === id)) ?? this.#providers;
    return this.#show(
      h("h2", {}, "Sign in with your AI account"),
      this.#lapsed ? h("p", { role: "alert" }, "Your session has ended. Sign in again.") : undefined,
      h("p", { className: "muted" }, `${this.#app} is asking to use your plan for its AI features.`),
      ...offered.map((one) => button(one.displayName, () => (one.takesApiKey ? this.#askKey(one) : this.#begin(one)))),
      offered.length ? undefined : h("p", {}, "No provider is available for this app."),
    );
  }

  /** @param {Provider} provider */
  #askKey(provider) {
    const input = h("input", { type: "password", required: true, autocomplete: "off", spellcheck: false });
    /** @param {Event} event */
    const onsubmit = (event) => (event.preventDefault(), this.#begin(provider, input.value));
    this.#show(
      h("h2", {}, provider.displayName),
      h(
        "p",
        { className: "muted" },
        `${this.#app} will make calls with this key. It is stored encrypted. `,
        provider.hint,
      ),
      h(
        "form",
        { className: "stack", onsubmit },
        h("label", {}, "API key", input),
        h("button", { className: "primary", part: "button" }, "Sign in"),
      ),
      button("Cancel", () => this.#home()),
    );
  }

  /**
   * @param {Provider} provider
   * @param {string} [apiKey]
   */
  async #begin(provider, apiKey) {
    const again = () => (apiKey === undefined ? this.#begin(provider) : this.#askKey(provider));
    const signal = this.#show(
      h("h2", {}, `Contacting ${provider.displayName}…`),
      button("Cancel", () => this.#home()),
    );
    const lost = h(
      "div",
      { className: "stack" },
      h("p", { role: "alert" }, "The connection is lost. Still trying…"),
      button("Start again", again),
    );
    try {
      const jwt = await signIn({
        ...this.#options(),
        provider: provider.id,
        apiKey,
        signal,
        // A tab that keeps its own JWT is a device of its own, or two tabs would sign each other out.
        device: this.#persists ? thisDevice() : { id: tabId(), label: deviceLabel() },
        onCode: (code) => this.#showCode(provider, code, signal),
        onConnection: (reachable) => {
          if (reachable !== lost.isConnected) return;
          if (!reachable) return this.#content.append(lost);
          const rest = [...this.#content.children].filter((child) => child !== lost);
          if (lost.matches(":focus-within")) this.#fill(rest);
          else lost.remove();
        },
      });
      this.#save(jwt);
      this.#home();
      this.#status.textContent = "Signed in.";
      this.#announce(false);
    } catch (error) {
      if (!signal.aborted) this.#fail(error, again);
    }
  }

  /**
   * @param {Provider} provider
   * @param {Code} code
   * @param {AbortSignal} signal
   */
  #showCode(provider, { userCode, verificationUrl, expiresAt, hint }, signal) {
    const [code, left] = [h("code", {}, userCode), h("span", { role: "timer", className: "muted" })];
    const tick = () => {
      const seconds = Math.max(0, Math.round((expiresAt - Date.now()) / 1000));
      left.textContent = `Waiting for you. ${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")} left`;
    };
    const timer = setInterval(tick, 1000);
    signal.addEventListener("abort", () => clearInterval(timer));
    tick();

    const copy = button(
      "Copy code",
      async () => {
        // A page that is not on HTTPS has no clipboard, and there the code is selected instead.
        const copied = await navigator.clipboard?.writeText(userCode).then(
          () => true,
          () => false,
        );
        if (!copied) getSelection()?.selectAllChildren(code);
        copy.textContent = this.#status.textContent = copied ? "Copied" : "Selected";
      },
      "small",
    );
    const link = {
      href: verificationUrl,
      target: "_blank",
      rel: "noopener noreferrer",
      className: "primary",
      part: "button",
    };
    this.#fill([
      h("h2", {}, `Enter this code at ${provider.displayName}`),
      h("div", { className: "row code" }, code, copy),
      h("a", link, `Open ${new URL(verificationUrl).host}`),
      hint ? h("p", { className: "muted" }, hint) : undefined,
      h(
        "p",
        { className: "warning" },
        `This gives ${this.#app} the use of your plan. Enter a code only if you started the sign-in yourself, never one that someone sent you.`,
      ),
      h(
        "div",
        { className: "row" },
        left,
        button("Cancel", () => this.#home(), "small"),
      ),
    ]);
  }

  /**
   * @param {unknown} error
   * @param {() => unknown} retry
   */
  #fail(error, retry) {
    this.#show(
      h("h2", {}, "That did not work"),
      h("p", { role: "alert" }, error instanceof Error ? error.message : String(error)),
      button("Try again", retry, "primary"),
      this.#providers.length ? button("Back", () => this.#home()) : undefined,
    );
  }
}

if (globalThis.customElements && !customElements.get("authai-sign-in"))
  customElements.define("authai-sign-in", AuthaiSignIn);

// <authai-sign-in>, the sign-in as an element.

// #region Not in /widget.js, which joins the files.
/** @import { ClientOptions, Limit } from "./client.js" */
/** @import { Code, Provider } from "./sign-in.js" */
import { RelayClient } from "./client.js";
import { sleep } from "./http.js";
import { storageName } from "./storage.js";
import { STYLE } from "./style.js";
// #endregion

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

/** @param {Limit} limit */
function meter({ name, usedPercent }) {
  const label = name.replaceAll("_", " ");
  const words = h("span", { className: "row muted" }, h("bdi", {}, label), `${Math.round(usedPercent)}% used`);
  const bar = h("meter", {
    max: 100,
    low: 75,
    high: 90,
    optimum: 0,
    value: usedPercent,
    ariaLabel: label,
    part: "meter",
  });
  return h("div", { className: "limit" }, words, bar);
}

// A server that renders React has no DOM, and can still import this module.
const Base = /** @type {typeof HTMLElement} */ (globalThis.HTMLElement ?? Object);

/** Fires `signin`, with `{ jwt, provider, restored }` as its detail, and `signout`. Both bubble. */
export class AuthaiSignIn extends Base {
  static observedAttributes = ["project", "providers", "storage", "relay", "app-name", "bound", "quota"];

  /** @type {RelayClient | undefined} */
  #client;
  /** Where that keeps its session, unless the page has given it. */
  #name = "";
  /** The JWT that listeners know of, and the one that the element has seen last. @type {string | null} */
  #announced = null;
  /** @type {string | null} */
  #seen = null;
  /** @type {Provider[]} */
  #providers = [];
  /** Ends what the view on show is doing. */
  #view = new AbortController();
  /** Ends all that the element listens to. @type {AbortController | undefined} */
  #life;
  #content = h("div", { className: "stack" });
  /** Whether the choice of providers, or the session, is on show. */
  #isHome = false;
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
    return this.#client?.jwt ?? null;
  }

  /**
   * What holds the session, with `token()` and `fetch`. One that you set takes the place of the attributes that
   * describe it.
   * @returns {RelayClient}
   */
  get client() {
    return (this.#client ??= this.#newClient());
  }

  set client(client) {
    [this.#client, this.#name] = [client, ""];
    if (this.#life) (this.#stop(), this.#start());
  }

  /**
   * Forgets the JWT at once, here and in other tabs, and ends the session at the relay.
   * @returns {Promise<void>}
   */
  signOut() {
    return this.#end(this.client.signOut);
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
    if (before === after) return;
    if (["providers", "app-name", "quota"].includes(name)) return void (this.#life && this.#isHome && this.#home());
    if (!this.#name) return;
    if (this.#name === storageName(this.#options)) return this.client.configure(this.#options);
    this.#client = this.#newClient();
    if (this.#life) (this.#stop(), this.#start());
  }

  /** @returns {ClientOptions} */
  get #options() {
    return {
      relay: this.getAttribute("relay") ?? undefined,
      project: this.getAttribute("project") ?? undefined,
      storage: this.getAttribute("storage") === "memory" ? "memory" : "local",
      bound: (this.getAttribute("bound") ?? "false") !== "false",
    };
  }

  #newClient() {
    this.#name = storageName(this.#options);
    return new RelayClient(this.#options);
  }

  #start() {
    const { signal } = (this.#life = new AbortController());
    signal.addEventListener("abort", this.client.connect());
    this.client.addEventListener("change", () => this.#update(), { signal });
    this.#tell();
    this.#load();
  }

  #stop() {
    this.#life?.abort();
    this.#view.abort();
    this.#life = undefined;
  }

  get #app() {
    const name = this.getAttribute("app-name");
    return name ? `${name} (${location.host})` : location.host;
  }

  #update() {
    const { status, restored, lapsed } = this.client.state;
    const [wasSignedIn, isNews] = [Boolean(this.#seen), this.#seen !== this.jwt];
    if (status === "loading" || !this.#providers.length) {
      // A session that has just been restored has a `#load` waiting for it.
      if (!restored) this.#load();
    } else if (isNews || restored || (lapsed && this.#isHome)) {
      // Any other change leaves a sign-in that is under way on show.
      this.#home();
      this.#status.textContent = status === "signedIn" ? "Signed in." : wasSignedIn ? "Signed out." : "";
    }
    this.#tell();
  }

  /** Fires the events that are due. */
  #tell() {
    const { status, provider, restored } = this.client.state;
    const [jwt, seen, announced] = [this.jwt, this.#seen, this.#announced];
    this.#seen = jwt;
    if (status !== "loading") this.#announced = jwt;
    if (seen && !jwt) this.dispatchEvent(new CustomEvent("signout", { bubbles: true, composed: true }));
    if (status !== "signedIn" || jwt === announced) return;
    this.dispatchEvent(
      new CustomEvent("signin", { detail: { jwt, provider, restored }, bubbles: true, composed: true }),
    );
  }

  async #load() {
    const { client } = this;
    const signal = this.#show(h("p", { className: "muted" }, "Loading…"));
    const listing = client.providers(signal).then(
      (providers) => void (this.#providers = providers),
      (error) => error,
    );
    const tested = new Promise((resolve) => {
      if (client.state.status === "loading") client.addEventListener("change", resolve, { signal });
      else resolve(null);
    });
    // A relay that stalls does not keep a user who has a session waiting.
    const [failure] = await Promise.all([Promise.race([listing, ...(this.jwt ? [sleep(4000)] : [])]), tested]);
    if (signal.aborted) return;
    if (failure && !this.jwt) this.#fail(failure, () => this.#load());
    else this.#home();
  }

  /** @param {() => Promise<unknown>} signOut */
  async #end(signOut) {
    await signOut().catch(({ retry }) => {
      const message = "You are signed out here, but the sign-in service could not be told.";
      if (!this.jwt) this.#fail(new Error(message), () => (this.#load(), this.#end(retry)));
    });
  }

  /**
   * Fills `into` now, and each minute while the page is in view.
   * @param {HTMLElement} into
   * @param {AbortSignal} signal
   */
  #showQuota(into, signal) {
    const draw = async () => {
      const quota = document.hidden ? undefined : await this.client.quota().catch(() => undefined);
      if (quota) into.replaceChildren(...quota.limits.map(meter));
    };
    const timer = setInterval(draw, 60_000);
    signal.addEventListener("abort", () => clearInterval(timer));
    document.addEventListener("visibilitychange", draw, { signal });
    draw();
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
    const { provider: id, lapsed } = this.client.state;
    if (this.jwt) {
      const name = this.#providers.find((provider) => provider.id === id)?.displayName ?? id;
      const text = h("p", {}, "Signed in with ", h("strong", {}, name));
      const [leave, limits] = [button("Sign out", () => this.signOut(), "small"), h("div", { className: "stack" })];
      const signal = this.#show(h("div", { className: "row" }, text, leave), limits);
      if (this.getAttribute("quota") !== "off") this.#showQuota(limits, signal);
      return signal;
    }
    const wanted = this.getAttribute("providers")?.match(/[^\s,]+/g);
    const offered =
      wanted?.flatMap((id) => this.#providers.filter((provider) => provider.id === id)) ?? this.#providers;
    return this.#show(
      h("h2", {}, "Sign in with your AI account"),
      lapsed ? h("p", { role: "alert" }, "Your session has ended. Sign in again.") : undefined,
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
      await this.client.signIn({
        provider: provider.id,
        apiKey,
        signal,
        onCode: (code) => this.#showCode(provider, code, signal),
        onConnection: (reachable) => {
          if (reachable !== lost.isConnected) return;
          if (!reachable) return this.#content.append(lost);
          const rest = [...this.#content.children].filter((child) => child !== lost);
          if (lost.matches(":focus-within")) this.#fill(rest);
          else lost.remove();
        },
      });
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

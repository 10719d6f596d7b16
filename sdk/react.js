"use client";
// A provider, a hook and the sign-in, for React 18 and later.
import {
  createContext,
  createElement,
  useContext,
  useEffect,
  useMemo,
  useRef,
  useState,
  useSyncExternalStore,
} from "react";
import { RelayClient } from "./client.js";
import { AuthaiSignIn } from "./element.js";

/** @import { ReactElement, ReactNode, CSSProperties } from "react" */
/** @import { ClientOptions, State } from "./client.js" */

/** @typedef {State & Pick<RelayClient, "fetch" | "token" | "signIn" | "signOut"> & { client: RelayClient }} Session */

/**
 * @typedef {object} SignInProps
 * @property {string} [appName] Shown, with the page's host, as the app that is asking.
 * @property {string[]} [providers] The ids to offer, in order. By default, all.
 * @property {"light" | "dark"} [theme]
 * @property {boolean} [quota] Whether it shows how much of the plan is used. By default it does.
 * @property {string} [className]
 * @property {CSSProperties} [style]
 */

const Context = createContext(/** @type {RelayClient | undefined} */ (undefined));
/** What a server renders, and so what the browser must render first. @type {State} */
const LOADING = { status: "loading" };

/**
 * @param {ClientOptions & { relay: string, children?: ReactNode }} props
 * @returns {ReactElement}
 */
export function RelayProvider({ relay, project, bound, storage, children }) {
  const client = useMemo(() => new RelayClient({ relay, project, bound, storage }), [relay, project, bound, storage]);
  useEffect(() => client.connect(), [client]);
  return createElement(Context.Provider, { value: client }, children);
}

/**
 * The functions stay the same from one render to the next.
 * @returns {Session}
 */
export function useRelay() {
  const client = useContext(Context);
  if (!client) throw new Error("useRelay and <SignIn> need a <RelayProvider> above them.");
  const subscribe = useMemo(
    () => (/** @type {() => void} */ listener) => {
      client.addEventListener("change", listener);
      return () => client.removeEventListener("change", listener);
    },
    [client],
  );
  const state = useSyncExternalStore(
    subscribe,
    () => client.state,
    () => LOADING,
  );
  const { fetch, token, signIn, signOut } = client;
  return { ...state, client, fetch, token, signIn, signOut };
}

/**
 * @param {SignInProps} props
 * @returns {ReactElement}
 */
export function SignIn({ appName, providers, theme, quota = true, className, style }) {
  const { client } = useRelay();
  const place = useRef(/** @type {HTMLDivElement | null} */ (null));
  // Made here and not by React, so that it has its client before it is connected.
  const [element, setElement] = useState(/** @type {AuthaiSignIn | undefined} */ (undefined));
  useEffect(() => {
    const made = Object.assign(new (customElements.get("authai-sign-in") ?? AuthaiSignIn)(), { client });
    place.current?.append(made);
    setElement(/** @type {AuthaiSignIn} */ (made));
    return () => made.remove();
  }, [client]);
  useEffect(() => {
    const attributes = {
      "app-name": appName,
      providers: providers?.join(" "),
      theme,
      quota: quota ? undefined : "off",
    };
    for (const [name, value] of Object.entries(attributes)) {
      if (value === undefined) element?.removeAttribute(name);
      else element?.setAttribute(name, value);
    }
  });
  return createElement("div", { ref: place, className, style });
}

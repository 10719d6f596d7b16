import { RelayClient } from "./client.js";
import type { ReactElement, ReactNode, CSSProperties } from "react";
import type { ClientOptions, State } from "./client.js";
export type Session = State & Pick<RelayClient, "fetch" | "token" | "signIn" | "signOut"> & {
    client: RelayClient;
};
export type SignInProps = {
    /**
     * Shown, with the page's host, as the app that is asking.
     */
    appName?: string;
    /**
     * The ids to offer, in order. By default, all.
     */
    providers?: string[];
    theme?: "light" | "dark";
    /**
     * Whether it shows how much of the plan is used. By default it does.
     */
    quota?: boolean;
    className?: string;
    style?: CSSProperties;
};
/**
 * @param {ClientOptions & { relay: string, children?: ReactNode }} props
 * @returns {ReactElement}
 */
export declare function RelayProvider({ relay, project, bound, storage, children }: ClientOptions & {
    relay: string;
    children?: ReactNode;
}): ReactElement;
/**
 * The functions stay the same from one render to the next.
 * @returns {Session}
 */
export declare function useRelay(): Session;
/**
 * @param {SignInProps} props
 * @returns {ReactElement}
 */
export declare function SignIn({ appName, providers, theme, quota, className, style }: SignInProps): ReactElement;

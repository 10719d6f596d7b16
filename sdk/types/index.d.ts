export { RelayClient, createClient } from "./client.js";
export { thisDevice } from "./device.js";
export { SignInError } from "./http.js";
export { listProviders, signIn, signOut } from "./sign-in.js";
export type ClientOptions = import("./client.js").ClientOptions;
export type Quota = import("./client.js").Quota;
export type SignedInDevice = import("./client.js").SignedInDevice;
export type State = import("./client.js").State;
export type TokenOptions = import("./client.js").TokenOptions;
export type Code = import("./sign-in.js").Code;
export type Provider = import("./sign-in.js").Provider;
/** @typedef {import("./client.js").ClientOptions} ClientOptions */
/** @typedef {import("./client.js").Quota} Quota */
/** @typedef {import("./client.js").SignedInDevice} SignedInDevice */
/** @typedef {import("./client.js").State} State */
/** @typedef {import("./client.js").TokenOptions} TokenOptions */
/** @typedef {import("./sign-in.js").Code} Code */
/** @typedef {import("./sign-in.js").Provider} Provider */

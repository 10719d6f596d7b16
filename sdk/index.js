// The browser's side, with no UI.
export { RelayClient, createClient } from "./client.js";
export { thisDevice } from "./device.js";
export { SignInError } from "./http.js";
export { listProviders, signIn, signOut } from "./sign-in.js";

/** @typedef {import("./client.js").ClientOptions} ClientOptions */
/** @typedef {import("./client.js").Quota} Quota */
/** @typedef {import("./client.js").SignedInDevice} SignedInDevice */
/** @typedef {import("./client.js").State} State */
/** @typedef {import("./client.js").TokenOptions} TokenOptions */
/** @typedef {import("./sign-in.js").Code} Code */
/** @typedef {import("./sign-in.js").Provider} Provider */

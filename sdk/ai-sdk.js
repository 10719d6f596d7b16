// A provider for the AI SDK. It speaks Responses, which carries reasoning through a tool loop, and stores nothing.
import { createOpenAI } from "@ai-sdk/openai";
import { customProvider, wrapLanguageModel } from "ai";

/** @import { LanguageModelMiddleware } from "ai" */

/**
 * The `clientOptions` of `authenticate`. In a page, give `baseURL` and the client's `fetch`.
 * @typedef {object} ProviderOptions
 * @property {string} baseURL The relay's URL, with `/v1`.
 * @property {string} [apiKey] A short token or a JWT.
 * @property {Record<string, string>} [defaultHeaders]
 * @property {typeof fetch} [fetch]
 */

/** @typedef {ReturnType<typeof wrapLanguageModel>} Model */
/** @typedef {((id?: string) => Model) & ReturnType<typeof customProvider>} RelayProvider */

/** @type {LanguageModelMiddleware} */
const withoutStoredState = {
  specificationVersion: "v3",
  async transformParams({ params }) {
    const given = params.providerOptions?.openai;
    // The SDK tells a model that reasons by OpenAI's names, and drops the effort for any other.
    const reasons = given?.reasoningEffort || given?.reasoningSummary ? { forceReasoning: true } : {};
    return {
      ...params,
      providerOptions: { ...params.providerOptions, openai: { store: false, ...reasons, ...given } },
    };
  },
};

/**
 * `relay()` is the account's default model, and `relay(id)` any other.
 * @param {ProviderOptions} options
 * @returns {RelayProvider}
 */
export function createRelay({ baseURL, apiKey = "none", defaultHeaders, fetch = globalThis.fetch }) {
  // The SDK's own default is OpenAI's address, which must never get a user's token.
  if (!baseURL) throw new TypeError("`baseURL` must be the relay's URL, with /v1.");
  const openai = createOpenAI({
    baseURL,
    apiKey,
    headers: defaultHeaders,
    fetch: (url, init) => fetch(url, askingForReasoning(url, init)),
  });
  const languageModel = (id = "default") =>
    wrapLanguageModel({ model: openai.responses(id), middleware: withoutStoredState });
  const rest = customProvider({ fallbackProvider: openai });
  return Object.assign((/** @type {string | undefined} */ id) => languageModel(id), rest, { languageModel });
}

/**
 * Asks for what a model thinks: a summary to show, and its sealed form to send back. The relay leaves out what a
 * model does not take.
 * @param {RequestInfo | URL} url
 * @param {RequestInit} [init]
 */
function askingForReasoning(url, init) {
  if (!String(url).endsWith("/responses") || typeof init?.body !== "string") return init;
  const body = JSON.parse(init.body);
  const include = [...new Set([...(body.include ?? []), "reasoning.encrypted_content"])];
  return { ...init, body: JSON.stringify({ ...body, include, reasoning: { summary: "auto", ...body.reasoning } }) };
}

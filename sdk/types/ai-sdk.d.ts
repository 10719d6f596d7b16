import { customProvider, wrapLanguageModel } from "ai";
export type ProviderOptions = {
    /**
     * The relay's URL, with `/v1`.
     */
    baseURL: string;
    /**
     * A short token or a JWT.
     */
    apiKey?: string;
    defaultHeaders?: Record<string, string>;
    fetch?: typeof fetch;
};
export type Model = ReturnType<typeof wrapLanguageModel>;
export type RelayProvider = ((id?: string) => Model) & ReturnType<typeof customProvider>;
/**
 * `relay()` is the account's default model, and `relay(id)` any other.
 * @param {ProviderOptions} options
 * @returns {RelayProvider}
 */
export declare function createRelay({ baseURL, apiKey, defaultHeaders, fetch }: ProviderOptions): RelayProvider;

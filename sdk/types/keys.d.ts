/** No script can export its private half. */
declare const newKey: () => Promise<CryptoKeyPair>;
/**
 * The key that IndexedDB has under this name, which is made at first use.
 * @param {string} name
 * @returns {Promise<CryptoKeyPair>}
 */
declare function keptKey(name: string): Promise<CryptoKeyPair>;
/** @type {(key: CryptoKeyPair, method: string, url: string, now: number, jwt?: string) => Promise<string>} */
declare function prove({ publicKey, privateKey }: CryptoKeyPair, method: string, url: string, now: number, jwt: string | undefined): Promise<string>;
/** @type {(jwt?: string | null) => { prov?: string, app?: string, exp?: number, cnf?: object }} */
declare function claims(jwt: string | null | undefined): {
    prov?: string;
    app?: string;
    exp?: number;
    cnf?: object;
};
export { claims, keptKey, newKey, prove };

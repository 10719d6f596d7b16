// The key that a session is bound to, and its proofs (RFC 9449).

const ES256 = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** No script can export its private half. */
const newKey = () => crypto.subtle.generateKey(ES256, false, ["sign"]);

/**
 * The key that IndexedDB has under this name, which is made at first use.
 * @param {string} name
 * @returns {Promise<CryptoKeyPair>}
 */
async function keptKey(name) {
  const spare = await newKey();
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("authai-relay", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("keys");
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => {
      // One transaction, so that two tabs get one key.
      const transaction = opening.result.transaction("keys", "readwrite");
      const found = transaction.objectStore("keys").get(name);
      found.onsuccess = () => found.result ?? transaction.objectStore("keys").add(spare, name);
      transaction.oncomplete = () => resolve(found.result ?? spare);
      transaction.onabort = () => reject(transaction.error);
      opening.result.close();
    };
  });
}

/** @type {(key: CryptoKeyPair, method: string, url: string, now: number, jwt?: string) => Promise<string>} */
async function prove({ publicKey, privateKey }, method, url, now, jwt) {
  const bytes = (/** @type {string} */ text) => new TextEncoder().encode(text);
  const { kty, crv, x, y } = await crypto.subtle.exportKey("jwk", publicKey);
  const { origin, pathname } = new URL(url, globalThis.location?.href);
  const ath = jwt && base64url(await crypto.subtle.digest("SHA-256", bytes(jwt)));
  const header = { typ: "dpop+jwt", alg: "ES256", jwk: { kty, crv, x, y } };
  const payload = { jti: crypto.randomUUID(), htm: method, htu: origin + pathname, iat: Math.floor(now / 1000), ath };
  const signed = [header, payload].map((part) => base64url(bytes(JSON.stringify(part)))).join(".");
  return `${signed}.${base64url(await crypto.subtle.sign(ES256, privateKey, bytes(signed)))}`;
}

/** @type {(jwt?: string | null) => { prov?: string, app?: string, exp?: number, cnf?: object }} */
function claims(jwt) {
  try {
    return JSON.parse(atob(String(jwt).split(".")[1].replace(/-/g, "+").replace(/_/g, "/"))) ?? {};
  } catch {
    return {};
  }
}

/** @param {ArrayBuffer | Uint8Array} data */
function base64url(data) {
  const text = btoa(String.fromCharCode(...new Uint8Array(data)));
  return text.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

// #region Not in /widget.js, which joins the files.
export { claims, keptKey, newKey, prove };
// #endregion

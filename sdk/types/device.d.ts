export type Device = {
    id: string;
    label?: string;
};
/**
 * A random id that lasts as long as `localStorage` does, and a label such as "Firefox on Linux".
 * @returns {Device}
 */
export declare function thisDevice(): Device;
/** An id for this tab alone. It is stored only while the page is away, since a copied tab copies the storage. */
declare function tabId(): string;
declare function deviceLabel(): string;
/** @type {(storage: "localStorage" | "sessionStorage", key: string) => string | null | undefined} */
declare function stored(storage: "localStorage" | "sessionStorage", key: string): string | null | undefined;
/** @type {(storage: "localStorage" | "sessionStorage", key: string, value: string | null) => void} */
declare function store(storage: "localStorage" | "sessionStorage", key: string, value: string | null): void;
export { deviceLabel, store, stored, tabId };

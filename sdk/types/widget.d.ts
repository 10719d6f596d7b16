export * from "./element.js";
export * from "./index.js";

// The element, with all that the relay serves as /widget.js.
export * from "./element.js";
export * from "./index.js";

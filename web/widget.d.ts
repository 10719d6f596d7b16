// For the type checker. The relay serves /widget.js from the files in sdk/.
export * from "../sdk/widget.js";

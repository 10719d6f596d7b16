import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", "fuzz/target/"] },
  js.configs.recommended,
  { files: ["tests/**", "examples/**", "benches/**"], languageOptions: { globals: globals.node } },
  { files: ["sdk/**", "web/**", "tests/browser/**"], languageOptions: { globals: globals.browser } },
];

import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", "fuzz/target/"] },
  js.configs.recommended,
  { files: ["tests/**", "examples/**", "benches/**"], languageOptions: { globals: globals.node } },
  {
    files: ["**/*.jsx"],
    languageOptions: { globals: globals.browser, parserOptions: { ecmaFeatures: { jsx: true } } },
  },
  { files: ["sdk/**", "web/**", "tests/browser/**"], languageOptions: { globals: globals.browser } },
];

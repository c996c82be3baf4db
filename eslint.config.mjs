import js from "@eslint/js";
import globals from "globals";

// The site's scripts are classic scripts, which a browser also loads from file://.
export default [
  js.configs.recommended,
  {
    files: ["_static/**/*.js"],
    languageOptions: { sourceType: "script", globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "max-len": ["error", 100],
      "no-var": "error",
      "prefer-const": ["error", { destructuring: "all" }],
    },
  },
];

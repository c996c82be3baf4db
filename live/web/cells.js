// The script that a page with code cells loads. It adds their buttons, and fetches nothing.

import { Notebook } from "./notebook.js";

const [data, script] = [document.getElementById("live-cells"), document.currentScript];
if (data && script instanceof HTMLScriptElement)
  new Notebook(JSON.parse(data.textContent ?? ""), new URL(".", script.src).href);

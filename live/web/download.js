// Downloads that report their progress and are checked by hash. This runs in the worker.

/** @import {Download} from "./protocol.js" */

const REPORT_MS = 100;
const networkFetch = fetch;
/** @type {Map<string, string>} A file's address, and that of its checked copy in memory. */
const copies = new Map();

// Pyodide fetches its files itself. It gets the checked copies.
self.fetch = (address, options) =>
  networkFetch(copies.get(String(address).split("?")[0]) ?? address, options);

/** A module or WebAssembly is refused under another type, whatever the server thinks it is. */
const TYPES = { mjs: "text/javascript", wasm: "application/wasm" };

/**
 * @param {Download} file
 * @param {(bytes: number) => void} count
 */
async function copy({ url, hash }, count) {
  const address = url.split("?")[0];
  const name = address.slice(address.lastIndexOf("/") + 1);
  const response = await networkFetch(url, { referrerPolicy: "no-referrer" }).catch(() => null);
  if (!response) throw new Error(`${new URL(url).host} cannot be reached`);
  if (!response.ok || !response.body) throw new Error(`${name} gave error ${response.status}`);
  const pieces = [];
  for (const reader = response.body.getReader(); ;) {
    const { value } = await reader.read();
    if (!value) break;
    pieces.push(value);
    count(value.length);
  }
  const type = Object.entries(TYPES).find(([ending]) => name.endsWith(ending))?.[1];
  const inMemory = URL.createObjectURL(new Blob(pieces, { type }));
  // Unlike crypto.subtle, this also works over plain http, as in a classroom's network.
  await networkFetch(inMemory, { integrity: `sha256-${hash}` }).catch(() => {
    throw new Error(`${name} is not the file that this page was built with`);
  });
  copies.set(address, inMemory);
  return inMemory;
}

/**
 * Download all the files, and return the addresses of their copies.
 * @param {Download[]} files
 * @param {(bytes: number) => void} report
 */
export async function download(files, report) {
  let [bytes, reported, over] = [0, 0, false];
  /** @param {number} more */
  function count(more) {
    bytes += more;
    if (over || performance.now() - reported < REPORT_MS) return;
    reported = performance.now();
    report(bytes);
  }
  report(0);
  return Promise.all(files.map((file) => copy(file, count))).finally(() => (over = true));
}

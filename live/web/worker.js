// The worker that holds Python. It answers the page's requests one at a time.

/** @import {Answer, Download, Event, Request} from "./protocol.js" */
/** @import {Lockfile, PyodideAPI} from "pyodide" */
import { download } from "./download.js";

/** @type {PyodideAPI} */
let pyodide;
/** @type {Lockfile} */
let lock;
/** @type {{run(request: string): boolean, draw(request: string): boolean}} */
let session;
let distribution = "";

const post = (/** @type {Event | Answer} */ message) => self.postMessage(message);
const megabytes = (/** @type {number} */ bytes) => (bytes / 1e6).toFixed(1);

/**
 * @param {Record<string, Download>} files
 * @param {string} address of Pyodide's distribution
 */
async function start(files, address) {
  const total = Object.values(files).reduce((sum, file) => sum + (file.size ?? 0), 0);
  const addresses = await download(Object.values(files), (bytes) => {
    const text = `Loading Python: ${megabytes(bytes)} of ${megabytes(total)} MB`;
    post({ type: "progress", text, share: bytes / total });
  });
  const copy = Object.fromEntries(Object.keys(files).map((name, n) => [name, addresses[n]]));
  post({ type: "progress", text: "Starting Python…" });
  const indexURL = new URL(".", self.location.href).href;
  distribution = address;
  lock = await (await fetch(copy["pyodide-lock.json"])).json();
  lock.packages.numpy.file_name = indexURL + lock.packages.numpy.file_name;
  /** @type {typeof import("pyodide")} */
  const { loadPyodide } = await import(copy["pyodide.mjs"]);
  pyodide = await loadPyodide({
    indexURL,
    createPyodideModule: (await import(copy["pyodide.asm.mjs"])).default,
    lockFileContents: lock,
    packageBaseUrl: address || indexURL,
    packages: ["numpy"],
    stdout: () => {},
  });
  post({ type: "progress", text: "Importing NumPy and isaclib…" });
  const sources = await (await fetch(copy["book.zip"])).arrayBuffer();
  pyodide.unpackArchive(sources, "zip", { extractDir: "/book" });
  pyodide.FS.mkdirTree("/book/chapters");
  pyodide.FS.chdir("/book/chapters");
  pyodide.runPython("import sys; sys.path.append('/book')");
  session = pyodide
    .pyimport("live.session")
    .start((/** @type {string} */ event) => post(JSON.parse(event)));
  return true;
}

/**
 * Install packages from the distribution. None is installed until all have arrived.
 * @param {string[]} packages
 */
async function install(packages) {
  const names = new Set(packages);
  const canonical = (/** @type {string} */ name) => name.toLowerCase().replace(/[_.]/g, "-");
  for (const name of names) lock.packages[name].depends.forEach((n) => names.add(canonical(n)));
  const files = [...names]
    .map((name) => lock.packages[name])
    .filter((entry) => !(entry.name in pyodide.loadedPackages))
    .map((entry) => ({ url: distribution + entry.file_name, hash: base64(entry.sha256) }));
  const host = new URL(distribution).host;
  await download(files, (bytes) =>
    post({ type: "progress", text: `Fetching from ${host}: ${megabytes(bytes)} MB so far` }),
  );
  post({ type: "progress", text: "Installing…" });
  /** @type {string[]} */
  const errors = [];
  await pyodide.loadPackage(packages, {
    messageCallback: () => {},
    errorCallback: (error) => errors.push(error),
  });
  if (errors.length) throw new Error(errors.join(" "));
  return true;
}

/** @param {string} hex */
function base64(hex) {
  return btoa(hex.replace(/../g, (byte) => String.fromCharCode(parseInt(byte, 16))));
}

/** @param {Request} request */
function answer(request) {
  if (request.type === "start") return start(request.files, request.address);
  if (request.type === "fetch") return install(request.packages);
  return session[request.type](JSON.stringify(request));
}

self.onmessage = async ({ data }) => {
  try {
    post({ type: "done", value: await answer(data) });
  } catch (error) {
    const text = error instanceof Error ? error.message : String(error);
    post({ type: "failed", reason: text.trim().split("\n").at(-1)?.slice(0, 300) ?? "" });
  }
};

// The page's side of the worker: it starts Python when first asked, queues work and stops it.

/** @import {Answer, Book, Event, Request} from "./protocol.js" */
/** @typedef {(event: Event) => void} Listener */

export class Stopped extends Error {}

export class Python {
  /** @type {Worker | null} */
  #worker = null;
  /** @type {Promise<unknown>} */
  #queue = Promise.resolve();
  /** @type {(error: Error) => void} */
  #abandon = () => {};
  #stops = 0;
  /** @type {Set<string>} The modules that the reader has fetched. A restart loads them again. */
  fetched = new Set();
  /** @type {Set<string>} */
  #installed = new Set();

  /**
   * @param {Book} book
   * @param {string} base the address of the folder that holds the book's `files`
   */
  constructor(book, base) {
    this.book = book;
    this.base = base;
  }

  /**
   * The address of one of the site's files, which changes whenever the file does.
   * @param {string} name
   */
  address(name) {
    return `${this.base}${name}?v=${this.book.files[name].hash.replace(/\W/g, "").slice(0, 10)}`;
  }

  /**
   * Do `work` when all earlier work is over. A stop before then cancels it.
   * @template T
   * @param {() => Promise<T>} work
   */
  inTurn(work) {
    const stops = this.#stops;
    const result = this.#queue.then(() =>
      stops === this.#stops ? work() : Promise.reject(new Stopped()),
    );
    this.#queue = result.catch(() => {});
    return result;
  }

  /**
   * Start Python unless it is running, and install these modules unless it has them.
   * @param {string[]} modules
   * @param {Listener} listen
   */
  async prepare(modules, listen) {
    const { files, downloads, address, offered } = this.book;
    if (!this.#worker) {
      this.#worker = new Worker(this.address("worker.js"), { type: "module" });
      const wanted = downloads.map((name) => [name, { ...files[name], url: this.address(name) }]);
      await this.ask({ type: "start", files: Object.fromEntries(wanted), address }, listen);
    }
    const missing = modules.filter((module) => !this.#installed.has(module));
    if (missing.length)
      await this.ask({ type: "fetch", packages: missing.map((m) => offered[m]) }, listen);
    for (const module of missing) [this.fetched, this.#installed].forEach((set) => set.add(module));
  }

  /**
   * @param {Request} request
   * @param {Listener} listen
   * @returns {Promise<boolean>}
   */
  ask(request, listen) {
    return new Promise((resolve, reject) => {
      const worker = this.#worker;
      if (!worker) return reject(new Stopped());
      this.#abandon = reject;
      /** @param {string} reason */
      const fail = (reason) => {
        if (request.type !== "fetch") this.#end(); // after a failed fetch, Python is as it was
        const what = {
          start: `Python could not be loaded: ${reason}. Try again, or reload the page.`,
          fetch: `The fetch failed: ${reason}. The cells that need only NumPy still run.`,
          run: `Python crashed (${reason}). It starts afresh with the next run.`,
        };
        reject(new Error(what[request.type === "draw" ? "run" : request.type]));
      };
      worker.onerror = (event) => fail(event.message || "its worker did not start");
      worker.onmessage = (/** @type {MessageEvent<Event | Answer>} */ { data }) => {
        if (data.type === "done") resolve(data.value);
        else if (data.type === "failed") fail(data.reason);
        else listen(data);
      };
      worker.postMessage(request);
    });
  }

  /** End Python, since a page without special headers cannot interrupt it. */
  stop() {
    this.#stops += 1;
    this.#end();
    this.#abandon(new Stopped());
  }

  #end() {
    if (this.#worker) this.#worker.onmessage = null;
    this.#worker?.terminate();
    this.#worker = null;
    this.#installed.clear();
  }
}

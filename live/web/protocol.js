// The data that pass between the build, the page, the worker and live/session.py. Types only.

/**
 * What was seen when a cell ran: `Cell` in live/graph.py.
 * @typedef {object} Facts
 * @property {string} stored
 * @property {string} source
 * @property {string[]} tags
 * @property {string} seen
 * @property {string[]} changes
 * @property {Record<string, string[]>} kinds
 * @property {string[]} imports
 */

/**
 * A code cell of the book. `index` counts all cells; `needs` and the events count code cells.
 * @typedef {Omit<Facts, "source" | "seen"> & {index: number, needs: number[], packages: string[]}}
 *   BookCell
 */

/**
 * What _ext/live_cells.py writes into a page.
 * @typedef {object} Book
 * @property {BookCell[]} cells
 * @property {string} notebook the address of the page's notebook
 * @property {Record<string, {size: number, hash: string}>} files those beside the script
 * @property {string[]} downloads the files that Python needs
 * @property {string} address of Pyodide's distribution
 * @property {Record<string, string>} offered its package for each module that can be fetched
 * @property {Record<string, string>} titles each module's name for a reader
 */

/**
 * @typedef {{url: string, size?: number, hash: string}} Download
 * @typedef {{label: string, texts: string[], start: number}} Slider
 * @typedef {{type: "text", stream: "stdout" | "stderr" | "note", text: string}} TextEvent
 * @typedef {{type: "figure", png: string, caption: string, alt: string, sliders?: Slider[],
 *   explorer?: number}} FigureEvent
 * @typedef {{type: "error", title: string, message: string, traceback: string, check: boolean,
 *   missing: string | null}} ErrorEvent
 * @typedef {TextEvent | FigureEvent | ErrorEvent
 *   | {type: "progress", text: string, share?: number}
 *   | {type: "begin", cell: number, waiting: number}
 *   | {type: "end", facts: Facts, needs: number[][]}
 *   | {type: "frame", png: string}} Event
 * @typedef {{type: "done", value: boolean} | {type: "failed", reason: string}} Answer
 * @typedef {{type: "start", files: Record<string, Download>, address: string}
 *   | {type: "fetch", packages: string[]}
 *   | {type: "run", cells: Facts[], target: number}
 *   | {type: "draw", cell: number, explorer: number, steps: number[]}} Request
 */

export {};

// The reader's edits, in the browser's local storage.
//
// An edit is filed under its page and the text of the book's cell. So it follows a cell that a new
// edition moves, and is never put into a cell that it was not made for.

/** @import {Facts} from "./protocol.js" */
/** @typedef {{source: string, facts?: Pick<Facts, "seen" | "changes" | "kinds">}} Edit */

const PREFIX = `isac-edit:${location.pathname}:`;

/** @param {string[]} sources the book's cells */
export function keysOf(sources) {
  return sources.map((source, number) => {
    const twins = sources.slice(0, number).filter((other) => other === source).length;
    let hash = 0;
    for (const letter of source) hash = (Math.imul(hash, 31) + letter.charCodeAt(0)) >>> 0;
    return `${PREFIX}${hash.toString(36)}-${twins}`;
  });
}

/**
 * @param {string} key
 * @returns {Edit | null}
 */
export function load(key) {
  try {
    const edit = JSON.parse(localStorage.getItem(key) ?? "null");
    return typeof edit?.source === "string" ? edit : null;
  } catch {
    return null;
  }
}

/**
 * Store an edit, or with null forget it. False if the browser refuses.
 * @param {string} key
 * @param {Edit | null} edit
 */
export function save(key, edit) {
  try {
    if (edit) localStorage.setItem(key, JSON.stringify(edit));
    else localStorage.removeItem(key);
    return true;
  } catch {
    return false;
  }
}

/**
 * The keys of this page's edits whose cells the book no longer has.
 * @param {string[]} keys those of its cells
 */
export function orphans(keys) {
  try {
    return Object.keys(localStorage).filter((k) => k.startsWith(PREFIX) && !keys.includes(k));
  } catch {
    return [];
  }
}

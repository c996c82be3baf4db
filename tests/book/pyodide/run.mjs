// Run pytest under the site's Pyodide, in Node.js: node run.mjs CHECKOUT WHEEL PYTEST ARGUMENTS...
// PYTEST is a folder that holds pytest and the packages that it needs.

import { loadPyodide } from "pyodide";

const [checkout, wheel, tools, ...options] = process.argv.slice(2);
const pyodide = await loadPyodide({ env: { PYTHONDONTWRITEBYTECODE: "1", COLUMNS: "200" } });
await pyodide.loadPackage(wheel);
pyodide.mountNodeFS("/book", checkout);
pyodide.mountNodeFS("/tools", tools);
pyodide.FS.chdir("/book");
pyodide.runPython("import sys; sys.path += ['/tools', '/book', '/book/tests/book/pyodide']");
process.exit(Number(pyodide.pyimport("pytest").main(pyodide.toPy(options))));

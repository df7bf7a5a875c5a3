// Python, in a module worker. It answers one job at a time, through mlmc_site/browser/worker.py.

let serve;
let wanted = true;

// Pass a message to the page, and pause so that its messages can arrive. Is the job still wanted?
function tell(message) {
  postMessage(message);
  return new Promise((resolve) => setTimeout(() => resolve(wanted)));
}

// Python calls `report` with its progress, and `show` with each of a lab's replies.
const page = {
  report: (fraction) => tell({ fraction }),
  show: (reply) => tell({ view: JSON.parse(reply).view }),
};

// Pyodide would report neither the progress of its downloads nor all of their failures.
async function download(folder, sizes) {
  const total = Object.values(sizes).reduce((a, b) => a + b);
  let done = 0;
  const count = (chunk, stream) => {
    postMessage({ text: "Fetching Python…", fraction: (done += chunk.length) / total });
    stream.enqueue(chunk);
  };
  const one = async (name) => {
    const response = await fetch(folder + name);
    if (!response.ok) throw new Error(`${name}: error ${response.status}`);
    const counted = response.body.pipeThrough(new TransformStream({ transform: count }));
    const bytes = await new Response(counted).arrayBuffer();
    if (bytes.byteLength !== sizes[name]) throw new Error(`${name} is damaged`);
    return [folder + name, bytes];
  };
  return new Map(await Promise.all(Object.keys(sizes).map(one)));
}

async function start({ folder, sizes, packages }) {
  const files = await download(folder, sizes);
  postMessage({ text: "Starting Python…" });
  // Pyodide now fetches the same files, so answer from memory. It needs no others.
  self.fetch = async (address) => {
    if (!files.has(String(address))) throw new Error("This Python makes no requests.");
    return new Response(files.get(String(address)), {
      headers: { "Content-Type": "application/wasm" },
    });
  };
  const { loadPyodide } = await import(`${folder}pyodide.mjs`);
  const pyodide = await loadPyodide({ indexURL: folder });
  const extractDir = pyodide.runPython("import site; site.getsitepackages()[0]");
  for (const name of packages)
    pyodide.unpackArchive(files.get(folder + name), "zip", { extractDir });
  files.clear();
  serve = pyodide.pyimport("mlmc_site.browser.worker").serve;
}

self.onmessage = async ({ data }) => {
  wanted = !data.stop;
  try {
    if (data.runtime) postMessage({ answer: (await start(data.runtime)) ?? null });
    if (data.job) postMessage({ answer: JSON.parse(await serve(JSON.stringify(data.job), page)) });
  } catch (error) {
    postMessage({
      failure: String(error.message ?? error)
        .trim()
        .split("\n")
        .pop(),
    });
  }
};

// Used by both labs and exercises: a client for Python's worker, and a status line.
/* exported Python, Status, button, cannotStart, element, loadLibrary, SITE_ROOT */
"use strict";

const SITE_ROOT = new URL("../../", document.currentScript.src);
const WORKER = new URL(
  `worker.js${new URL(document.currentScript.src).search}`,
  document.currentScript.src,
);

// Why Python cannot start here, if that is known before trying.
function cannotStart() {
  if (!window.mlmcRuntime) return "This copy of the site was built without Python for the browser.";
  if (location.protocol === "file:") {
    return "A page that is opened from a file cannot start Python. The command “make serve” serves it.";
  }
  return window.Worker && window.WebAssembly ? "" : "This browser cannot run Python.";
}

// Make a DOM element. A child that is a string becomes text, and is never parsed as HTML.
function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else made.setAttribute(name, value);
  }
  made.append(...children);
  return made;
}

const button = (text, onclick) => element("button", { type: "button", onclick }, text);

const libraries = new Map();

function loadLibrary(name) {
  const address = new URL(window.mlmcRuntime.folder + name, SITE_ROOT);
  const load = (onload, fail) => {
    const onerror = () => {
      libraries.delete(name);
      fail(new Error(`${name} could not be fetched`));
    };
    const [tag, source] = name.endsWith(".css")
      ? ["link", { rel: "stylesheet", href: address }]
      : ["script", { src: address }];
    document.head.append(element(tag, { ...source, onload, onerror }));
  };
  if (!libraries.has(name)) libraries.set(name, new Promise(load));
  return libraries.get(name);
}

// One job runs and at most one waits: a newer one takes its place. A dropped job gives null.
class Python {
  #worker;
  #running;
  #waiting;
  #deadline;
  #ready = false;

  // `patience` is how many milliseconds an unwanted job gets to end, before its worker is ended.
  constructor(patience) {
    this.patience = patience;
  }

  run(job, report) {
    return new Promise((resolve, reject) => {
      this.#waiting?.resolve(null);
      this.#waiting = { job, report, resolve, reject };
      if (!this.#worker) this.#start();
      else if (this.#running) this.#interrupt();
      else this.#next();
    });
  }

  stop() {
    for (const request of [this.#waiting, this.#running]) request?.resolve(null);
    this.#waiting = null;
    if (!this.#running) return;
    this.#running.report = () => {};
    this.#interrupt();
  }

  #start() {
    const runtime = { ...window.mlmcRuntime };
    runtime.folder = new URL(runtime.folder, SITE_ROOT).href;
    this.#waiting.report({ text: "Fetching Python…" });
    this.#worker = new Worker(WORKER, { type: "module" });
    this.#worker.onmessage = ({ data }) => this.#hear(data);
    this.#worker.onerror = () => this.#hear({ failure: "its worker did not start" });
    this.#worker.postMessage({ runtime });
  }

  #hear(message) {
    if ("failure" in message) {
      const error = Object.assign(new Error(message.failure), { atStart: !this.#ready });
      (this.#running ?? this.#waiting)?.reject(error);
      if (!this.#running) this.#waiting = null;
      this.#end();
    } else if ("answer" in message) {
      this.#running?.resolve(message.answer);
      this.#ready = true;
      this.#next();
    } else {
      (this.#running ?? this.#waiting)?.report(message);
    }
  }

  #next() {
    if (!this.#ready) return;
    this.#deadline = clearTimeout(this.#deadline);
    [this.#running, this.#waiting] = [this.#waiting, null];
    if (!this.#running) return;
    this.#running.report({});
    this.#worker.postMessage({ job: this.#running.job });
  }

  #interrupt() {
    this.#worker.postMessage({ stop: true });
    this.#deadline ??= setTimeout(() => this.#end(), this.patience);
  }

  #end() {
    this.#deadline = clearTimeout(this.#deadline);
    this.#worker.terminate();
    this.#running?.resolve(null);
    [this.#worker, this.#running, this.#ready] = [null, null, false];
    if (this.#waiting) this.#start();
  }
}

// A progress bar, a Stop button and some words. Quick work shows none of them.
class Status {
  #timer;

  constructor(onStop) {
    this.bar = element("progress", { hidden: "", "aria-label": "Progress" });
    this.button = Object.assign(button("Stop", onStop), { hidden: true });
    this.words = element("span", { class: "mlmc-status", role: "status" });
    this.parts = [this.button, this.bar, this.words];
  }

  busy = ({ text = "Working…", fraction }) => {
    if (fraction === undefined) this.bar.removeAttribute("value");
    else this.bar.value = fraction;
    this.text = text;
    const show = () => {
      this.bar.hidden = this.button.hidden = false;
      if (this.words.textContent !== this.text) this.words.textContent = this.text;
    };
    if (text !== "Working…" || !this.bar.hidden) show();
    else this.#timer ??= setTimeout(show, 250);
  };

  say(text) {
    this.#timer = clearTimeout(this.#timer);
    // Move the keyboard focus before hiding the button, or the focus would be lost.
    if (document.activeElement === this.button) this.button.parentNode.firstChild.focus();
    this.bar.hidden = this.button.hidden = true;
    this.words.textContent = text;
  }
}

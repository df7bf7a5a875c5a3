// Put an editor and a Check button in the place of an exercise's starter cell.
// mlmc_site/interactive.py writes the markup.
/* global Python, SITE_ROOT, Status, button, cannotStart, drawPanels, element, loadLibrary */
/* global prismEditor */
"use strict";

// A student's code never checks for Stop, so its worker is ended at once. Labs use another worker.
const marker = new Python(0);
const KEYS = "Ctrl+Enter checks. Tab indents; to leave the editor, press Esc and then Tab.";
const CHANGED = "You have changed the code since it was checked. Press Check again.";
const NOT_KEPT = "This browser will not keep your text, so copy it before you leave.";

// A hint comes wrapped for a notebook, and the page may be narrower.
const unwrapped = (text) =>
  text.replace(/^Exercise \d+\.\d+: (.{60,}\n(?=\S))+/gm, (hint) => hint.replaceAll("\n", " "));

// The parts of a sentence in which `backticks` mark code.
const withCode = (text) =>
  text.split("`").map((part, k) => (k % 2 ? element("code", {}, part) : part));

// Load libraries. The result is a sentence if that fails, and is otherwise empty.
const failureToLoad = (...names) =>
  Promise.all(names.map(loadLibrary)).then(
    () => "",
    (error) => `${error.message}.`,
  );

function makeEditor(place, value, label, check) {
  const { createEditor, defaultKeymap, editHistory, editorCommands } = prismEditor;
  const settings = { language: "python", value, tabSize: 4, wordWrap: true };
  const editor = createEditor(place, settings, editorCommands(defaultKeymap, []), editHistory());
  editor.textarea.ariaLabel = label;
  let before;
  const takeKey = (event) => {
    const checks = event.key === "Enter" && (event.ctrlKey || event.metaKey || event.shiftKey);
    if (checks || (event.key === "Tab" && before !== "typing")) event.stopPropagation();
    if (checks) check(event.preventDefault());
    if (!["Shift", "Tab"].includes(event.key)) before = event.key === "Escape" ? "" : "typing";
  };
  place.addEventListener("keydown", takeKey, true);
  // Tab indents only after typing or a click, so that a reader can also tab past the editor.
  editor.textarea.addEventListener("blur", () => (before = ""));
  editor.textarea.addEventListener("pointerup", () => (before = "typing"));
  return editor;
}

// Text that is kept in the browser, and shared by the site's tabs. `onChange` hears of other tabs.
class Stored {
  #text = null; // for a browser that refuses to keep it
  #isRefused = false;

  constructor(key, onChange, onRefusal) {
    Object.assign(this, { key, onRefusal });
    window.addEventListener("storage", (event) => event.key === key && onChange());
    // A page that the Back button restores has missed those events.
    window.addEventListener("pageshow", (event) => event.persisted && onChange());
  }

  read() {
    if (!this.#isRefused) this.#use(() => (this.#text = localStorage.getItem(this.key)));
    return this.#text;
  }

  write(text) {
    this.#text = text;
    this.#use(() =>
      text === null ? localStorage.removeItem(this.key) : localStorage.setItem(this.key, text),
    );
  }

  #use(action) {
    try {
      action();
      this.#isRefused = false;
    } catch {
      this.#isRefused = true;
      this.onRefusal();
    }
  }
}

// What a check found. The verdict comes first, so that long output cannot hide it.
class Results {
  #panels = [];
  verdict = element("pre", { class: "mlmc-verdict", role: "status" });
  printed = element("pre", { class: "mlmc-printed", tabindex: 0, "aria-label": "Printed output" });
  grid = element("div", { class: "mlmc-panels" });
  parts = [this.verdict, this.printed, this.grid];

  constructor() {
    new MutationObserver(() => this.#draw()).observe(document.documentElement, {
      attributeFilter: ["data-theme"],
    });
  }

  show({ output = "", panels = [] }) {
    this.printed.textContent = output.trimEnd();
    this.#panels = panels;
    this.#draw();
  }

  say(words) {
    // A screen reader would read the same words again.
    if (this.verdict.textContent !== words) this.verdict.textContent = words;
  }

  #draw() {
    if (window.Chart) drawPanels(this.grid, this.#panels);
  }
}

class Exercise {
  #running; // the job whose reply is awaited
  #checked; // the last reply, and the code that it is about
  #isFollowing = false;

  constructor(root) {
    const { number, starter, earlier, note } = JSON.parse(root.dataset.exercise);
    Object.assign(this, { root, number, starter, earlier });
    this.status = new Status(() => this.stop("Stopped."));
    this.results = new Results();
    this.undo = button("Bring back my answer", () => this.bringBack());
    const place = element("div", { class: "mlmc-editor" });
    const actions = [
      button("Check", () => this.check()),
      button("Start again", () => this.startAgain()),
      this.undo,
      ...this.status.parts,
    ];
    if (note) root.append(element("p", { class: "mlmc-limit" }, ...withCode(note)));
    root.append(place, element("div", { class: "mlmc-actions" }, ...actions));
    root.append(...this.results.parts);
    this.status.say(KEYS);

    // Readers have answers under this key, so it must never change.
    const key = `mlmc-lab ${SITE_ROOT.pathname} exercise ${number}`;
    const warn = () => this.status.say(NOT_KEPT);
    this.answer = new Stored(key, () => this.followOtherTab(), warn);
    this.removed = new Stored(`${key} removed`, () => this.render(), warn);
    const label = `Your answer to exercise ${number}`;
    this.editor = makeEditor(place, this.answer.read() ?? starter, label, () => this.check());
    this.editor.on("update", (text) => {
      if (!this.#isFollowing) this.answer.write(text === starter ? null : text);
      this.render();
    });
    this.render();
  }

  // This tab must not store what it receives: the other tab may have typed more since then.
  followOtherTab() {
    this.#isFollowing = true;
    this.editor.setOptions({ value: this.answer.read() ?? this.starter });
    this.#isFollowing = false;
  }

  async check() {
    const job = { number: this.number, earlier: this.earlier, code: this.editor.value };
    // A second click would otherwise end the worker, and start Python all over again.
    if (this.#running?.code === job.code) return;
    this.#running = job;
    this.forgetResults();
    let [reply, words] = [null, "Stopped."];
    try {
      reply = await marker.run(job, this.status.busy);
    } catch (error) {
      const fault = error.atStart ? "could not be loaded" : "has crashed";
      words = `Python ${fault} (${error.message}). Your text is kept: press Check to try again.`;
    }
    if (reply) words = reply.panels.length ? await failureToLoad("chart.js") : "";
    if (this.#running !== job) return;
    this.#running = null;
    this.#checked = reply && { ...reply, code: job.code };
    this.status.say(words);
    this.results.show(reply ?? {});
    this.render();
  }

  stop(words) {
    if (this.#running) marker.stop(); // otherwise the worker may be checking another exercise
    this.#running = null;
    this.status.say(words);
    this.forgetResults();
  }

  forgetResults() {
    this.#checked = null;
    this.results.show({});
    this.render();
  }

  // The answers that were taken out of the editor, with the newest last.
  removedAnswers() {
    return JSON.parse(this.removed.read() ?? "[]").filter((text) => text !== this.editor.value);
  }

  startAgain() {
    this.stop("");
    this.replaceAnswer(this.starter, [...this.removedAnswers(), this.editor.value]);
  }

  // The editor's text goes to the back of the queue, so that this button loses nothing either.
  bringBack() {
    const answers = [this.editor.value, ...this.removedAnswers()];
    this.stop("");
    this.replaceAnswer(answers.pop(), answers);
  }

  replaceAnswer(text, removed) {
    this.removed.write(JSON.stringify(removed.filter((each) => each !== this.starter)));
    prismEditor.insertText(this.editor, text, 0, this.editor.value.length); // Ctrl+Z can undo it
  }

  // A verdict is about the code that was checked. A hint stays, since the reader is acting on it.
  render() {
    const { verdict = "ready", message = "", code = this.editor.value } = this.#checked ?? {};
    const isChanged = code !== this.editor.value;
    const hint = verdict === "correct" ? "" : `\n\nThe last check said:\n${message}`;
    this.results.say(unwrapped(isChanged ? CHANGED + hint : message));
    this.root.dataset.state = this.#running ? "busy" : isChanged ? "changed" : verdict;
    this.undo.hidden = !this.removedAnswers().length;
  }
}

document.addEventListener("DOMContentLoaded", async () => {
  const roots = document.querySelectorAll(".mlmc-exercise");
  const reason = cannotStart() || (await failureToLoad("editor.js", "editor.css"));
  for (const root of roots) {
    if (reason)
      root.append(
        element(
          "p",
          { class: "mlmc-status" },
          `${reason} You can do this exercise in the notebook.`,
        ),
      );
    else new Exercise(root);
  }
});

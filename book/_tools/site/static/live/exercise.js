// Put an editor and a Check button in the place of an exercise's starter cell.
// mlmc_site/interactive.py writes the markup.
/* global Python, SITE_ROOT, Status, button, cannotStart, element, loadLibrary, prismEditor */
"use strict";

// A student's code never checks for Stop, so its worker is ended at once. Labs use another worker.
const marker = new Python(0);
const KEYS = "Ctrl+Enter checks. Tab indents; to leave the editor, press Esc and then Tab.";

// A hint comes wrapped for a notebook, and the page may be narrower.
const unwrapped = (text) =>
  text.replace(/^Exercise \d+\.\d+: (.{60,}\n(?=\S))+/gm, (hint) => hint.replaceAll("\n", " "));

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

function connectExercise(root) {
  const { number, starter, earlier } = JSON.parse(root.dataset.exercise);
  const key = `mlmc-lab ${SITE_ROOT.pathname} exercise ${number}`;
  const status = new Status(() => marker.stop());
  const place = element("div", { class: "mlmc-editor" });
  const output = element("pre", { class: "mlmc-verdict", role: "status" });
  let checks = 0;
  let checked;

  function inStorage(action) {
    try {
      return action(localStorage);
    } catch {
      status.say("This browser will not keep your text, so copy it before you leave.");
    }
  }

  async function check() {
    // A second click would otherwise end the worker, and start Python all over again.
    if (root.dataset.state === "busy" && editor.value === checked) return;
    const mine = ++checks;
    checked = editor.value;
    root.dataset.state = "busy";
    output.textContent = "";
    let [reply, words] = [null, "Stopped."];
    try {
      reply = await marker.run({ earlier, code: checked }, status.busy);
    } catch (error) {
      const fault = error.atStart ? "could not be loaded" : "has crashed";
      words = `Python ${fault} (${error.message}). Your text is kept: press Check to try again.`;
    }
    if (mine !== checks) return;
    output.textContent = unwrapped(reply?.output.trimEnd() ?? "");
    root.dataset.state = reply?.verdict ?? "stopped";
    status.say(reply ? "" : words);
  }

  function reset() {
    prismEditor.insertText(editor, starter, 0, editor.value.length);
    output.textContent = "";
    status.say("Ctrl+Z in the editor brings your text back.");
  }

  const actions = [button("Check", check), button("Start again", reset), ...status.parts];
  root.append(place, element("div", { class: "mlmc-actions" }, ...actions), output);
  status.say(KEYS);
  const kept = inStorage((storage) => storage.getItem(key));
  const editor = makeEditor(place, kept ?? starter, `Your answer to exercise ${number}`, check);
  editor.on("update", (text) =>
    inStorage((storage) =>
      text === starter ? storage.removeItem(key) : storage.setItem(key, text),
    ),
  );
  // Follow edits made in another tab, or the next keystroke here would overwrite them.
  window.addEventListener("storage", (event) => {
    if (event.key === key) editor.setOptions({ value: event.newValue ?? starter });
  });
  root.dataset.state = "ready";
}

document.addEventListener("DOMContentLoaded", async () => {
  const roots = document.querySelectorAll(".mlmc-exercise");
  const load = () => Promise.all(["editor.js", "editor.css"].map(loadLibrary));
  const reason =
    cannotStart() ||
    (await load().then(
      () => "",
      (error) => `${error.message}.`,
    ));
  for (const root of roots) {
    if (reason)
      root.append(
        element(
          "p",
          { class: "mlmc-status" },
          `${reason} You can do this exercise in the notebook.`,
        ),
      );
    else connectExercise(root);
  }
});

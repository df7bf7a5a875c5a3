// Cover the result of a prediction until the reader answers or skips, and remember the answer.
// The choices are <details> elements, so without this script they work and nothing is covered.
"use strict";

// The outputs between a question and its last caption or "What to notice", and those two.
function resultsOf(answers) {
  const number = answers.className.match(/mlmc-cover-(\d+)/)?.[1];
  const commentary = [...document.querySelectorAll(`.mlmc-commentary-${number}`)];
  const precedes = (a, b) => a.compareDocumentPosition(b) & Node.DOCUMENT_POSITION_FOLLOWING;
  const outputs = [...document.querySelectorAll(".cell_output")].filter(
    (output) => precedes(answers, output) && commentary.some((end) => precedes(output, end)),
  );
  return [...outputs, ...commentary];
}

function addTextBox(answers) {
  const label = document.createElement("label");
  label.className = "mlmc-own-answer mlmc-screen-only";
  const box = Object.assign(document.createElement("textarea"), { rows: 2 });
  label.append("Write your answer here, or just decide on it.", box);
  answers.before(label);
  return box;
}

// A browser may forbid storage. The question then works, and is asked again on the next visit.
function answerStore(key) {
  return {
    read() {
      try {
        return JSON.parse(localStorage.getItem(key)) ?? {};
      } catch {
        return {};
      }
    },
    update(change) {
      try {
        localStorage.setItem(key, JSON.stringify({ ...this.read(), ...change }));
      } catch {
        // See above.
      }
    },
  };
}

function setUpQuestion(answers) {
  // The key is the text, so that an answer is not kept for a question that has been rewritten.
  const text = answers.closest("blockquote").textContent.replace(/\s+/g, " ");
  const store = answerStore(`mlmc-question:${location.pathname}:${text}`);
  const saved = store.read();
  const results = resultsOf(answers);
  const folds = [...answers.children];
  const cover = (isCovered) => results.forEach((e) => e.classList.toggle("mlmc-covered", isCovered));

  function commit(fold) {
    if (answers.querySelector(".mlmc-chosen")) return;
    fold.classList.add("mlmc-chosen");
    store.update({ chosen: folds.indexOf(fold) });
  }

  cover(true);
  for (const fold of folds) {
    fold.style.display = "";
    // A search in the page can open a fold too, but that is not the reader's answer.
    fold.querySelector("summary").addEventListener("click", () => commit(fold));
    fold.addEventListener("toggle", () => fold.open && cover(false));
  }
  if (folds[saved.chosen]) {
    folds[saved.chosen].open = true;
    commit(folds[saved.chosen]);
  }
  if (answers.querySelector(".mlmc-commit")) {
    const box = addTextBox(answers);
    box.value = saved.text ?? "";
    box.addEventListener("input", () => store.update({ text: box.value }));
  }

  // A reader who follows a link to a figure has asked to see it.
  function uncoverTarget() {
    const target = document.getElementById(location.hash.slice(1));
    if (!results.includes(target?.closest(".mlmc-covered"))) return;
    cover(false);
    target.scrollIntoView();
  }
  uncoverTarget();
  window.addEventListener("hashchange", uncoverTarget);
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".mlmc-answers").forEach(setUpQuestion);
});

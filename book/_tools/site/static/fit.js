// Fit code, equations and tables to the width of the page. This only marks them up, and
// book.css does the fitting, so that it follows a resized window and works in print.
"use strict";

const PHONE_COLUMN = 330; // pixels
const PHONE_CHARACTERS = 66; // in the smallest type

// MathJax 3 cannot break a line. It does mark an operator by the space that it leaves before it.
const isRelation = (atom) => atom.matches('mjx-mo[space="4"]');
const isOperator = (atom) => atom.matches('mjx-mo[space="3"], mjx-mo[space="4"]');
const isQuad = (atom) => parseFloat(atom.querySelector(":scope > mjx-mspace")?.style.width) >= 1;

// Where a line may break, from the best place to the worst.
const BREAKS = [
  (atom, before) => isQuad(before),
  (atom, before, depth) => depth === 0 && isRelation(atom) && !isOperator(before),
  (atom, before, depth) => depth === 0 && isOperator(atom) && !isOperator(before),
  (atom, before) => isOperator(atom) && !isOperator(before),
];

function nesting(atom) {
  const count = (glyphs) => atom.querySelectorAll(glyphs).length;
  return count(".mjx-c28, .mjx-c5B, .mjx-c7B") - count(".mjx-c29, .mjx-c5D, .mjx-c7D");
}

// Nest the symbols in <mlmc-run> groups. A browser breaks inside a group only if it is too wide.
function group(parent, [mayBreak, ...worse]) {
  parent.classList.add("mlmc-wraps");
  if (!mayBreak) return;
  let run, before;
  let depth = 0;
  for (const atom of [...parent.children]) {
    if (!run || mayBreak(atom, before, depth)) {
      run = parent.appendChild(document.createElement("mlmc-run"));
    }
    run.append(atom);
    depth += nesting(atom);
    before = atom;
  }
  for (const child of parent.children) group(child, worse);
}

function letWrap(equation) {
  const aligned = equation.querySelector(":scope > mjx-mtable:only-child");
  aligned?.classList.add("mlmc-aligned");
  const cells = aligned?.querySelectorAll(":scope > * > * > mjx-mtr > mjx-mtd");
  for (const line of cells ?? [equation]) group(line, BREAKS);
}

// A browser may break the line between a formula and the comma after it.
function keepPunctuation(formula) {
  const text = formula.nextSibling;
  const marks = text?.nodeType === Node.TEXT_NODE && text.data.match(/^[,.;:?)]+/);
  if (!marks) return;
  text.splitText(marks[0].length);
  const unbroken = formula.parentNode.insertBefore(document.createElement("span"), formula);
  unbroken.style.whiteSpace = "nowrap";
  unbroken.append(formula, text);
}

// The package writes a table's headings as ordinary cells, which survive JupyterLab's export.
function markHeadings(table) {
  const row = table.createTHead().appendChild(table.rows[0]);
  for (const cell of [...row.cells]) {
    const heading = document.createElement("th");
    heading.style.cssText = cell.style.cssText;
    heading.textContent = cell.textContent;
    cell.replaceWith(heading);
  }
}

// Measured at the width of a phone, whatever the window's is.
function letStack(table) {
  table.classList.add("mlmc-narrowest");
  const isWide = table.offsetWidth > PHONE_COLUMN;
  table.classList.remove("mlmc-narrowest");
  if (!isWide || !table.tHead) return;
  table.classList.add("mlmc-cards");
  const headings = [...table.tHead.rows[0].cells];
  for (const cell of table.querySelectorAll("td")) {
    const label = cell.insertBefore(document.createElement("mlmc-label"), cell.firstChild);
    label.append(...headings[cell.cellIndex].cloneNode(true).childNodes);
  }
}

// A wrapped line of Python must go on to the right of where it began, or it reads as a new one.
function letHang(code) {
  const lines = code.innerHTML.trimEnd().split("\n"); // Pygments closes its tags on each line
  code.innerHTML = lines.map((line) => `<mlmc-line>${line}</mlmc-line>`).join("\n");
  for (const line of code.children) {
    line.style.setProperty("--indent", `${line.textContent.search(/[^ ]|$/) + 2}ch`);
  }
}

window.addEventListener("load", async () => {
  document.querySelectorAll(".bd-article :not(.output) > .highlight > pre").forEach(letHang);
  for (const printed of document.querySelectorAll(".output.stream pre")) {
    const lengths = printed.textContent.split("\n").map((line) => line.length);
    printed.style.setProperty("--characters", Math.max(...lengths));
    printed.classList.toggle("mlmc-long-lines", Math.max(...lengths) > PHONE_CHARACTERS);
  }
  document.querySelectorAll(".mlmc-table table").forEach(markHeadings);
  await window.MathJax?.startup?.promise;
  for (const maths of document.querySelectorAll(".math mjx-math")) {
    if (maths.hasAttribute("display") || maths.children.length > 8) letWrap(maths);
  }
  document.querySelectorAll(".bd-article span.math:not(:has(.mlmc-wraps))").forEach(keepPunctuation);
  document.querySelectorAll(".bd-article table").forEach(letStack);
  document.body.classList.add("mlmc-fitted");
});

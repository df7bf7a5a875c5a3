// Sphinx's search finds pages. This makes a result open at the best passage of its page, with the
// words highlighted, and puts a numbered thing first if the reader asked for it by its number.
// The theme loads Sphinx's Search, Stemmer and stopwords on every page.
/* global Search, Stemmer, stopwords */
"use strict";

(() => {
  const WORD = /\d+(?:\.\d+)+|[\p{L}\p{N}_]+/gu; // "4.2" is one word
  const PASSAGES = "h1, h2, h3, h4, p, li, dt, tr, pre, figcaption, summary";
  const NUMBERED_ANCHOR = /^#[a-z]+-\d+-\d+$/;

  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

  // Return a function that says which word of the query a word matches, or -1. As in Sphinx's
  // index, "paths" matches "path", and the start of a word matches the whole of it.
  function matcher(query) {
    const stemmer = new Stemmer();
    const words = (plain(query).match(WORD) ?? []).filter((word) => !stopwords.includes(word));
    const stems = words.map((word) => stemmer.stemWord(word));
    const isPart = (stem, word) => stem.length > 3 && /^\D/.test(stem) && word.includes(stem);
    return (text) => {
      const word = plain(text);
      const own = stemmer.stemWord(word);
      return stems.findIndex((stem) => stem === own || isPart(stem, word));
    };
  }

  // Each word under `root` that matches, with its range and the passage that holds it.
  function findWords(root, query) {
    const match = matcher(query);
    const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
    const found = [];
    while (walker.nextNode()) {
      const text = walker.currentNode;
      if (text.parentElement.closest(".math, script, style, noscript, textarea")) continue;
      for (const { 0: word, index } of text.data.matchAll(WORD)) {
        const term = match(word);
        if (term < 0) continue;
        const range = new Range();
        range.setStart(text, index);
        range.setEnd(text, index + word.length);
        found.push({ term, range, passage: text.parentElement.closest(PASSAGES) ?? text.parentElement });
      }
    }
    return found;
  }

  // The best passage has the most words of the query, then the exact phrase, and is not folded.
  function rankPassages(found, query) {
    const phrase = (text) => plain(text).match(WORD)?.join(" ") ?? "";
    const ranked = [...Map.groupBy(found, (word) => word.passage)].map(([passage, words]) => {
      const count = new Set(words.map((word) => word.term)).size;
      const isExact = phrase(passage.textContent).includes(phrase(query));
      const score = 4 * count + 2 * isExact + !passage.closest("details");
      return { passage, range: words[0].range, score };
    });
    return ranked.sort((a, b) => b.score - a.score);
  }

  // The page of results. A result is [page, title, anchor, description, score, file].

  // Results for "Theorem 4.2", "fig. 1.2", "(5.7)" or "4.2", from the entries that search.py made.
  function numberedResults(query) {
    const asked = plain(query).match(/^\s*([a-z]*)[.\s]*(\(?)(\d+\.\d+)[).\s]*$/);
    if (!asked) return [];
    const start = asked[1] || (asked[2] ? "eq" : "");
    const { indexentries, docnames, titles, filenames } = Search._index;
    return Object.entries(indexentries)
      .filter(([name]) => name.startsWith(start) && name.endsWith(` ${asked[3]}`))
      .map(([name, [[page, anchor]]]) => {
        const title = `${name[0].toUpperCase()}${name.slice(1)}, in ${titles[page]}`;
        return [docnames[page], title, `#${anchor}`, null, 100, filenames[page]];
      });
  }

  function improveResults() {
    const { _performSearch: search, htmlToText } = Search;
    Search._performSearch = (query, ...terms) => {
      // Sphinx would list every theorem for the word "theorem". It shows the last result first.
      const others = search(query, ...terms).filter((result) => !NUMBERED_ANCHOR.test(result[2]));
      const find = `?${new URLSearchParams({ find: query })}`;
      return [...others, ...numberedResults(query)].map((result) => result.with(2, find + result[2]));
    };
    // The summary of a result quotes the passage at which the result will open.
    Search.htmlToText = (html, link) => {
      const { hash, searchParams } = new URL(link, location);
      if (hash) return htmlToText(html, hash);
      const query = searchParams.get("find");
      const article = new DOMParser().parseFromString(html, "text/html").querySelector(".bd-article");
      const [best] = rankPassages(findWords(article, query), query);
      return (best?.passage ?? article).textContent;
    };
  }

  // The page that a result opens.

  // Open the folds around an element, unless something else hides it. Say whether it now shows.
  function unfold(element) {
    // To open one of a question's choices would answer the question for the reader.
    const closed = document.querySelectorAll("details:not([open], .mlmc-answers *)");
    const folds = [...closed].filter((fold) => fold.contains(element));
    for (const fold of folds) fold.open = true;
    const shows = element.checkVisibility();
    for (const fold of folds) fold.open = shows;
    return shows;
  }

  const shownAround = (element) => (element.checkVisibility() ? element : shownAround(element.parentElement));

  function showPassage(query, shouldScroll) {
    const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
    const found = findWords(target ?? document.querySelector(".bd-article"), query);
    // Sphinx's own highlighter would split the text into elements, which breaks TeX and code.
    CSS.highlights.set("mlmc-found", new Highlight(...found.map((word) => word.range)));
    if (!shouldScroll) return;
    if (target) {
      unfold(target);
      target.scrollIntoView({ behavior: "instant" });
      return;
    }
    const ranked = rankPassages(found, query);
    if (ranked.length === 0) return;
    const place = ranked.find(({ passage }) => unfold(passage))?.range ?? shownAround(ranked[0].passage);
    scrollBy({ top: place.getBoundingClientRect().top - innerHeight / 3, behavior: "instant" });
  }

  function openResult(query) {
    let hasMoved = false;
    for (const type of ["wheel", "pointerdown", "keydown"]) addEventListener(type, () => (hasMoved = true));
    showPassage(query, true);
    // Setting the maths moves the passage, and fit.js replaces the text of the code.
    new MutationObserver((_, observer) => {
      if (!document.body.matches(".mlmc-fitted")) return;
      observer.disconnect();
      showPassage(query, !hasMoved);
    }).observe(document.body, { attributeFilter: ["class"] });
    addEventListener("keydown", ({ key }) => key === "Escape" && CSS.highlights.delete("mlmc-found"));
  }

  // Take the query out of the address at once, because the playground reads its settings there.
  const address = new URL(location);
  const query = address.searchParams.get("find");
  if (query) {
    address.searchParams.delete("find");
    history.replaceState(null, "", address);
  }
  document.addEventListener("DOMContentLoaded", () => {
    improveResults();
    if (query) openResult(query);
  });
})();

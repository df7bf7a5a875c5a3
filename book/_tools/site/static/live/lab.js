// Run a lab: make its controls, send their values to Python, and show what comes back.
// mlmc_site/kernel/labs.py writes the markup.
/* global Python, Status, button, cannotStart, drawPanels, element, loadLibrary */
"use strict";

// Each returns a control's parts, and a function that shows a value in it.
const CONTROLS = {
  Slider({ low, high, step, log }, changed) {
    const place = log ? Math.log10 : Number;
    const value = (at) => (log ? Number((10 ** at).toPrecision(2)) : Number(at));
    const ends = { min: place(low), max: place(high) + (log ? step : 0), step };
    const oninput = () => changed(Math.min(value(input.value), high));
    const input = element("input", { type: "range", ...ends, oninput });
    const output = element("span", { class: "mlmc-value", "aria-hidden": true });
    const show = (x) => {
      if (Math.min(value(input.value), high) !== x) input.value = place(x);
      output.textContent = log && x < 0.01 ? x.toExponential() : x.toLocaleString("en");
      input.ariaValueText = output.textContent;
    };
    return [[input, output], show];
  },
  Menu({ options }, changed) {
    const items = options.map((option) => element("option", {}, option));
    const select = element("select", { oninput: () => changed(select.value) }, ...items);
    return [[select], (value) => (select.value = value)];
  },
  Field(_, changed) {
    let shown; // Enter on an unchanged line fires no event of its own
    const asTyped = { spellcheck: false, autocapitalize: "off", autocomplete: "off" };
    const input = element("input", {
      type: "text",
      ...asTyped,
      onchange: () => changed(input.value),
      onkeydown: ({ key }) => key === "Enter" && input.value === shown && changed(shown),
    });
    return [[input], (value) => (shown = input.value = value)];
  },
};

// A link may hold anything, so only what a control could have produced is taken from it.
function fromLink(control, text) {
  if (control.kind === "Field") return text.replace(/[\r\n]/g, " ");
  if (control.kind === "Menu") return control.options.includes(text) ? text : null;
  const x = text.trim() === "" ? NaN : Number(text);
  const fits = x >= control.low && x <= control.high && (control.step !== 1 || Number.isInteger(x));
  return fits ? x : null;
}

const ignore = () => {};

// Its state is "busy" until the first view comes, "sampling" until the last, and then "ready".
class Lab {
  python = new Python(2000);
  status = new Status(() => this.stop());
  requests = 0;

  constructor(root) {
    Object.assign(this, { root }, JSON.parse(root.dataset.lab));
    this.values = { ...this.settings };
    this.fields = Object.keys(this.controls).filter((name) => this.controls[name].kind === "Field");
    this.build();
    if (cannotStart()) return this.fallBack(cannotStart());
    const bytes = Object.values(window.mlmcRuntime.sizes).reduce((a, b) => a + b);
    const size = `up to ${Math.ceil(bytes / 1e6 + 1.5)} MB`; // 1.5 MB for the scripts
    this.setState("still", `A still, until your first touch fetches Python (${size}).`);
    if (this.fields.length) this.readAddress();
    this.showValues();
    root.addEventListener("click", ({ target }) => {
      if (root.dataset.state === "still" && !target.closest("button, .mlmc-consent"))
        this.request();
    });
    const redraw = () => this.view && drawPanels(this.grid, this.view.panels);
    new MutationObserver(redraw).observe(document.documentElement, {
      attributeFilter: ["data-theme"],
    });
    window.addEventListener("resize", redraw);
  }

  build() {
    const rows = Object.entries(this.controls).map(([name, control]) => this.row(name, control));
    this.form = element("fieldset", { class: "mlmc-controls", "aria-label": "Controls" }, ...rows);
    this.buttons = [
      ...(this.fields.length ? [button("Run", () => this.request())] : []),
      button("New sample", () => this.change("seed", this.values.seed + 1)),
    ];
    this.retry = button("Try again", () => this.request());
    this.consent = element("div", { class: "mlmc-consent", role: "alert", hidden: "" });
    this.headline = element("p", { class: "mlmc-headline", "aria-live": "polite" });
    this.notes = element("ul");
    this.grid = element("div", { class: "mlmc-panels", role: "group", "aria-label": this.alt });
    const actions = element(
      "div",
      { class: "mlmc-actions" },
      ...this.buttons,
      this.retry,
      ...this.status.parts,
    );
    this.answer = element(
      "div",
      { class: "mlmc-answer", hidden: "" },
      this.headline,
      this.notes,
      this.grid,
    );
    this.root.prepend(
      element("div", { class: "mlmc-screen-only" }, this.consent, this.form, actions, this.answer),
    );
  }

  row(name, control) {
    const [parts, show] = CONTROLS[control.kind](control, (value) => this.change(name, value));
    const id = `mlmc-mistake-${this.name}-${name}`;
    const mistake = element("span", { class: "mlmc-mistake", role: "alert", id });
    Object.assign(parts[0], { name, ariaLabel: control.label });
    parts[0].setAttribute("aria-describedby", id);
    Object.assign(control, { show, mistake, input: parts[0] });
    const label = element("label", {}, element("span", {}, control.label), ...parts);
    return element("div", { class: control.wide ? "mlmc-wide" : "" }, label, mistake);
  }

  change(name, value) {
    const changes = { [name]: value, ...this.controls[name]?.sets?.[value] };
    Object.assign(this.values, changes);
    for (const each in changes) this.controls[each]?.show(changes[each]);
    this.request();
  }

  showValues() {
    for (const name in this.controls) this.controls[name].show(this.values[name]);
  }

  setState(state, words) {
    this.root.dataset.state = state;
    this.answer.ariaBusy = state === "sampling"; // a screen reader then reads only the last view
    this.retry.hidden = state !== "failed" || cannotStart() !== "";
    this.form.disabled = state === "asking";
    for (const each of this.buttons) each.hidden = state === "asking" || state === "failed";
    if (words !== undefined) this.status.say(words);
  }

  fallBack(reason) {
    this.answer.hidden = true;
    this.setState("failed", `${reason} These pictures were drawn in advance.`);
  }

  stop() {
    this.requests += 1;
    this.python.stop();
    if (this.root.dataset.state === "sampling")
      this.setState("ready", "Stopped. The picture shows the samples so far.");
    else this.setState("stopped", "Stopped. The picture still shows the previous settings.");
  }

  async request() {
    const number = ++this.requests;
    if (this.fields.length) this.writeAddress();
    this.setState("busy");
    try {
      const job = { lab: this.name, values: { ...this.values } };
      const charts = loadLibrary("chart.js");
      const report = (message) => {
        if ("view" in message) charts.then(() => this.sampled(message.view, number), ignore);
        else if (number === this.requests) this.report(message);
      };
      const [reply] = await Promise.all([this.python.run(job, report), charts]);
      if (number === this.requests) this.conclude(reply);
    } catch (error) {
      if (number !== this.requests) return;
      this.python.stop();
      if (error.atStart === false)
        this.setState("stopped", `Python has crashed (${error.message}).`);
      else this.fallBack(`Python could not be loaded (${error.message}).`);
    }
  }

  report(message) {
    const isSampling = this.root.dataset.state === "sampling";
    this.status.busy(isSampling ? { ...message, text: "Drawing more samples…" } : message);
  }

  // While a slider is dragged, a view that is a moment old is better than none.
  sampled(view, number) {
    if (!view) return;
    this.present(view);
    if (number !== this.requests || this.root.dataset.state !== "busy") return;
    this.setState("sampling");
    this.report({ fraction: 0 });
  }

  present(view) {
    this.view = view;
    this.answer.hidden = false;
    this.headline.textContent = view.headline;
    this.notes.replaceChildren(...view.notes.map((note) => element("li", {}, note)));
    drawPanels(this.grid, view.panels);
  }

  conclude({ view, mistakes = {}, error = "Not run: see the message above." }) {
    for (const [name, { mistake, input }] of Object.entries(this.controls)) {
      mistake.textContent = mistakes[name] ?? "";
      input.ariaInvalid = name in mistakes;
    }
    this.setState(view ? "ready" : "stopped", view ? "" : error);
  }

  get code() {
    return JSON.stringify(this.fields.map((name) => this.values[name]));
  }

  // The reader's own code needs no consent after a reload. Storage may be forbidden.
  ownCode(code) {
    try {
      if (code) sessionStorage.setItem(`mlmc-lab ${location.pathname}`, code);
      return sessionStorage.getItem(`mlmc-lab ${location.pathname}`);
    } catch {
      return null;
    }
  }

  writeAddress() {
    const changed = Object.entries(this.values).filter(
      ([name, value]) => value !== this.settings[name],
    );
    const address = Object.assign(new URL(location), { search: new URLSearchParams(changed) });
    this.ownCode(this.code);
    // Safari allows only so many changes of address in a minute, and a slider makes more.
    clearTimeout(this.writing);
    this.writing = setTimeout(() => history.replaceState(null, "", address), 100);
  }

  readAddress() {
    const link = new URLSearchParams(location.search);
    const seed = { kind: "Slider", low: 0, high: 2 ** 31, step: 1 };
    const given = Object.entries({ ...this.controls, seed }).filter(([name]) => link.has(name));
    if (!given.length) return;
    const refused = given.filter(([name, control]) => fromLink(control, link.get(name)) === null);
    for (const [name, control] of given)
      this.values[name] = fromLink(control, link.get(name)) ?? this.values[name];
    const examples = Object.values(this.controls).flatMap(({ sets }) => Object.values(sets ?? {}));
    const isOurs = (name) =>
      [this.settings, ...examples].some((each) => each[name] === this.values[name]);
    const foreign = this.code === this.ownCode() ? [] : this.fields.filter((name) => !isOurs(name));
    const ignored = refused.map(
      ([name]) => ` Its ${name} is not one that can be chosen, and was left out.`,
    );
    this.root.classList.add("mlmc-linked");
    const words = `The controls are as in the link, but the picture is not yet.${ignored.join("")}`;
    if (foreign.length) this.ask(foreign, words);
    else this.setState("still", `${words} Press Run.`);
  }

  ask(names, words) {
    const close = (then) => () => {
      this.consent.hidden = true;
      then();
      this.buttons[0].focus();
    };
    const discard = () => {
      this.values = { ...this.settings };
      this.root.classList.remove("mlmc-linked");
      this.showValues();
      this.writeAddress();
      this.setState("still", "The link's code was discarded.");
    };
    const lines = names.map((name) => `${this.controls[name].label}: ${this.values[name]}`);
    this.consent.append(
      element(
        "p",
        {},
        "This link brings Python code of its own, which has not been run. Code can do more than arithmetic, so read it first.",
      ),
      element("pre", {}, lines.join("\n")),
      button(
        "Run this code",
        close(() => this.request()),
      ),
      button("Discard it", close(discard)),
    );
    this.consent.hidden = false;
    this.setState("asking", words);
  }
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".mlmc-live").forEach((root) => new Lab(root));
});

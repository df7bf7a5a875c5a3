// Run a lab: make its controls, send their values to Python, and show what comes back.
// mlmc_site/kernel/labs.py writes the markup.
/* global Address, Python, Status, button, cannotStart, drawPanels, element, loadLibrary */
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
    const own = element("option", { value: "", hidden: "", disabled: "" }, "your own case");
    const show = (value) => {
      if (value === "") select.append(own);
      else own.remove();
      select.value = value;
    };
    return [[select], show];
  },
  Field(_, changed) {
    let shown; // so that the change event after Enter does not send the text again
    const asTyped = { spellcheck: false, autocapitalize: "off", autocomplete: "off" };
    const input = element("input", {
      type: "text",
      ...asTyped,
      onchange: () => input.value !== shown && changed(input.value),
      onkeydown: ({ key }) => key === "Enter" && changed(input.value),
    });
    return [[input], (value) => (shown = input.value = value)];
  },
};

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
    if (this.fields.length) this.address = new Address(this);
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
    // Notes change their length during sampling, so they go below the panels. Notes about typed
    // code go above, because the reader must check them before trusting the panels.
    const parts = this.fields.length ? [this.notes, this.grid] : [this.grid, this.notes];
    this.answer = element("div", { class: "mlmc-answer", hidden: "" }, this.headline, ...parts);
    this.root.prepend(element("div", {}, this.consent, this.form, actions, this.answer));
  }

  row(name, control) {
    const [parts, show] = CONTROLS[control.kind](control, (value) => this.change(name, value));
    const id = `mlmc-mistake-${this.name}-${name}`;
    const mistake = element("span", { class: "mlmc-mistake", role: "alert", id });
    Object.assign(parts[0], { name, ariaLabel: control.label });
    parts[0].setAttribute("aria-describedby", id);
    parts[0].addEventListener("input", () => this.showMistake(name, ""));
    Object.assign(control, { show, mistake, input: parts[0] });
    const label = element("label", {}, element("span", {}, control.label), ...parts);
    return element("div", { class: control.wide ? "mlmc-wide" : "" }, label, mistake);
  }

  change(name, value) {
    const changes = { [name]: value, ...this.controls[name]?.sets?.[value] };
    Object.assign(this.values, changes);
    this.showValues(Object.keys(changes));
    this.request();
  }

  // A menu of examples names one only while the fields hold that example.
  showValues(names = Object.keys(this.controls)) {
    for (const [name, { show, sets }] of Object.entries(this.controls)) {
      const example = sets?.[this.values[name]];
      const isEdited = (field) => field in example && example[field] !== this.values[field];
      if (example) show(this.fields.some(isEdited) ? "" : this.values[name]);
      else if (names.includes(name)) show(this.values[name]);
    }
  }

  showMistake(name, message) {
    this.controls[name].mistake.textContent = message;
    this.controls[name].input.ariaInvalid = message !== "";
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
    // What runs is what is on the screen, even if a field has not yet announced its change.
    for (const name of this.fields) this.values[name] = this.controls[name].input.value;
    this.showValues([]);
    this.address?.keepOwnCase();
    for (const name in this.controls) this.showMistake(name, "");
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
    for (const name in mistakes) this.showMistake(name, mistakes[name]);
    this.setState(view ? "ready" : "stopped", view ? "" : error);
  }
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".mlmc-live").forEach((root) => new Lab(root));
});

// The table of cases by arms, with its filters and breakdowns. cells.py writes the data.
// Users' text is only ever put into text nodes.
"use strict";

const ROWS_AT_ONCE = 50, FIRST_ARMS = 6, SNIPPET = 160;
const byId = id => document.getElementById(id);
const { about, cases: stored } = JSON.parse(byId("data").textContent);
const form = document.querySelector("#cells form"), controls = form.elements;
const cases = stored.map(([id, fields, pulls], place) => ({ id, fields, place, cells: byArm(pulls) }));
const picked = new Set([...about.arms.keys()].slice(0, FIRST_ARMS));
let view; // What the controls ask for, the cases that fit, and how many of them are drawn.

function byArm(pulls) {
  const cells = new Map();
  for (const [arm, reward, output, reason, error, measures] of pulls) {
    if (!cells.has(arm)) cells.set(arm, []);
    const faults = Object.entries(about.faults).filter(([at]) => measures[at]).map(([, words]) => `The reply was ${words}.`);
    cells.get(arm).push({ reward, output, reason, measures, hasFailed: error !== null, error: error ?? (faults.join(" ") || null) });
  }
  return cells;
}

// The mean of a cell's repeats, or NaN if none has a reward. Sorting keeps their order from changing the sum.
function score(each, arm) {
  const rewards = (each.cells.get(arm) ?? []).map(pull => pull.reward).filter(reward => reward !== null);
  return rewards.sort().reduce((sum, reward) => sum + reward, 0) / rewards.length;
}

function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat(2).filter(Boolean));
  return made;
}

const DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4, maximumFractionDigits: 0, roundingPriority: "morePrecision" });
const inUnit = (value, [before, after]) => (value < 0 ? "-" : "") + before + DIGITS.format(Math.abs(value)) + after;
const counted = (number, noun) => `${DIGITS.format(number)} ${noun}${number === 1 ? "" : "s"}`;
const pickedArms = () => [...picked].sort((one, other) => one - other);
const nameOf = arm => element("bdi", {}, about.arms[arm]);

// Filtering

const fails = pull => pull.hasFailed || about.sign * (pull.reward - view.mark) < 0;
const isFound = text => text !== null && view.pattern.test(text);
const isFoundIn = pulls => pulls.some(pull => [pull.output, pull.reason, pull.error].some(isFound));
const isFoundInCase = each => isFound(each.id) || each.fields.some(([, text]) => isFound(text));
const lead = (each, arm, other) => about.sign * (score(each, arm) - score(each, other));
const gap = each => lead(each, view.arm, view.other);
const beats = (each, arm) => lead(each, arm, view.arm) > 0;
const beaters = each => [...each.cells.keys()].filter(arm => beats(each, arm));
const hasError = (each, arm) => each.cells.get(arm).some(pull => pull.error !== null);

// Each kind of filter has the arms that get columns, and the cases that it keeps. It may order them, mark the better
// arms, say which arms are why a case is kept, and sum up what it found.
const KINDS = {
  all: { arms: pickedArms, keeps: () => true },
  errors: { arms: pickedArms, keeps: each => [...each.cells.keys()].some(arm => hasError(each, arm)), isCause: hasError },
  failures: {
    arms: () => [view.arm, ...pickedArms()],
    keeps: each => each.cells.get(view.arm)?.some(fails),
    rank: each => (Number.isNaN(score(each, view.arm)) ? -Number.MAX_VALUE : about.sign * score(each, view.arm)),
    words: found => [nameOf(view.arm), ` failed on ${DIGITS.format(found.length)} of its `,
      `${counted(view.among.filter(each => each.cells.has(view.arm)).length, "case")} here. The worst come first.`],
  },
  losses: {
    arms: () => [view.arm, ...pickedArms()],
    keeps: each => beaters(each).length > 0,
    rank: each => -Math.max(...beaters(each).map(arm => lead(each, arm, view.arm))),
    isBetter: beats,
    isCause: beats,
    words: () => ["A ▲ marks an arm that beat ", nameOf(view.arm), ". The widest gaps come first."],
  },
  differences: {
    arms: () => [view.arm, view.other],
    keeps: each => Math.abs(gap(each)) > 0,
    rank: each => -Math.abs(gap(each)),
    isBetter: (each, arm) => (arm === view.arm) === (gap(each) > 0),
    words: found => [nameOf(view.arm), ` did better on ${DIGITS.format(found.filter(each => gap(each) > 0).length)}, and `,
      nameOf(view.other), ` on ${DIGITS.format(found.filter(each => gap(each) < 0).length)}. The widest gaps come first.`],
  },
};

function update() {
  const kind = KINDS[controls.kind.value], query = controls.query.value.trim();
  const [column, value] = controls.among.value.split(" ").map(Number);
  const literal = query.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&").replace(/\s+/g, "\\s+");
  view = {
    kind,
    arm: Number(controls.arm.value),
    other: Number(controls.other.value),
    mark: controls.mark.valueAsNumber,
    pattern: query ? new RegExp(`(${literal})`, "i") : null,
    drawn: 0,
  };
  view.arms = [...new Set(kind.arms())];
  view.among = cases
    .filter(each => !controls.among.value || about.breakdowns[column].ofCase[each.place] === value)
    .filter(each => !query || isFoundInCase(each) || [...each.cells.values()].some(isFoundIn));
  view.found = view.among.filter(kind.keeps);
  if (kind.rank) view.found.sort((one, other) => kind.rank(one) - kind.rank(other));

  for (const label of form.querySelectorAll("[data-for]")) label.hidden = !label.dataset.for.includes(controls.kind.value);
  byId("found").replaceChildren(`${DIGITS.format(view.found.length)} of ${counted(cases.length, "case")}. `, ...(kind.words?.(view.found) ?? []));
  byId("table").replaceChildren(heading("case", view.arms));
  drawMore();
}

// The table

function heading(first, arms) {
  const names = arms.map(arm => element("th", { scope: "col" }, nameOf(arm)));
  return element("thead", {}, element("tr", {}, element("th", { scope: "col" }, first), names));
}

function drawMore() {
  const rows = view.found.slice(view.drawn, view.drawn + ROWS_AT_ONCE).map(row);
  byId("table").append(...rows);
  view.drawn += rows.length;
  byId("more").hidden = view.drawn === view.found.length;
  return rows;
}

function marked(text) {
  return (view.pattern ? text.split(view.pattern) : [text]).map((part, at) => (at % 2 ? element("mark", {}, part) : part));
}

// The start of a text, or the part around what was searched for.
function snippet(text, kind = "") {
  if (!text) return null;
  const start = view.pattern ? Math.max(text.search(view.pattern) - SNIPPET / 8, 0) : 0;
  const part = (start ? "…" : "") + text.slice(start, start + SNIPPET) + (text.length > start + SNIPPET ? "…" : "");
  return element("p", { class: `snippet ${kind}`, dir: "auto" }, marked(part));
}

function badge(value, hasFailed) {
  const words = value === null || Number.isNaN(value) ? "no score" : inUnit(value, about.unit);
  return element("strong", { class: hasFailed ? "failed" : "" }, hasFailed && "✗ ", words);
}

function cell(each, arm) {
  const pulls = each.cells.get(arm), name = element("small", { class: "arm" }, nameOf(arm));
  if (!pulls) return element("td", { class: "untried" }, name, "not tried");
  const shown = (view.pattern && pulls.find(pull => isFoundIn([pull]))) || pulls.find(fails) || pulls[0];
  return element("td", { class: pulls.some(fails) ? "failed" : "" }, name, badge(score(each, arm), pulls.some(fails)),
    view.kind.isBetter?.(each, arm) && element("span", { class: "better", role: "img", "aria-label": "better" }, " ▲"),
    pulls.length > 1 && element("small", {}, ` in ${pulls.length} tries`),
    snippet(shown.error, "failed"), snippet(shown.output), snippet(shown.reason, "note"));
}

// Name the arms that have no column, though they are why a case is listed.
function elsewhere(each) {
  const isCause = arm => (view.pattern ? isFoundIn(each.cells.get(arm)) : view.kind.isCause?.(each, arm));
  const arms = [...each.cells.keys()].filter(arm => !view.arms.includes(arm) && isCause(arm));
  if (!arms.length) return null;
  return element("p", { class: "note" }, "Open it for ", nameOf(arms[0]), arms.length > 1 && ` and ${arms.length - 1} more`, ".");
}

function row(each) {
  const button = element("button", { type: "button", "aria-expanded": false }, element("bdi", {}, marked(each.id)));
  const longest = each.fields.reduce((best, field) => (field[1].length > best[1].length ? field : best), ["", ""]);
  const main = (view.pattern && each.fields.find(([, text]) => isFound(text))) || longest;
  const rest = each.fields.filter(field => field !== main).map(([name, text]) => `${name}: ${text.slice(0, SNIPPET / 4)}`);
  const head = element("th", { scope: "row" }, button, snippet(main[1]), snippet(rest.join(" · "), "note"), elsewhere(each));
  const body = element("tbody", {}, element("tr", {}, head, view.arms.map(arm => cell(each, arm))));
  button.addEventListener("click", () => {
    const opens = body.rows.length === 1;
    button.setAttribute("aria-expanded", opens);
    if (opens) body.append(opened(each));
    else body.deleteRow(1);
  });
  return body;
}

// All of a case: its fields, and every pull of every arm.
function opened(each) {
  const arms = new Set([...view.arms, ...[...each.cells.keys()].sort((one, other) => one - other)]);
  const fields = each.fields.map(([name, text]) => [element("dt", {}, element("bdi", {}, name)), element("dd", { dir: "auto" }, marked(text))]);
  const cards = [...arms].map(arm => (each.cells.get(arm) ?? []).map(pull => card(arm, pull)));
  return element("tr", { class: "opened" }, element("td", { colspan: view.arms.length + 1 },
    element("dl", { class: "fields" }, fields), element("div", { class: "charts" }, cards)));
}

function card(arm, pull) {
  const measures = about.measures.flatMap(([name, unit], at) => (pull.measures[at] === null || at in about.faults ? [] : `${name} ${inUnit(pull.measures[at], unit)}`));
  return element("div", { class: "card" },
    element("p", {}, nameOf(arm), ": ", badge(pull.reward, fails(pull))),
    pull.error && element("pre", { class: "error", dir: "auto" }, marked(pull.error)),
    pull.output && element("pre", { dir: "auto" }, marked(pull.output)),
    pull.reason && element("p", { class: "reason", dir: "auto" }, element("small", {}, "Reason: "), marked(pull.reason)),
    element("p", { class: "note" }, measures.join(" · ")));
}

// Breakdowns

const valuesOf = breakdown => [...breakdown.values.entries()]
  .sort(([, [one]], [, [other]]) => one.localeCompare(other, "en", { numeric: true }))
  .map(([code, [name, size]]) => ({ code, name: name.trim() || "(empty)", size }));

function breakdownTable(breakdown) {
  const arms = pickedArms();
  const worths = breakdown.arms.flatMap(row => arms.filter(arm => arm in row).map(arm => about.sign * row[arm][0]));
  const figure = (code, arm) => {
    const [mean, words, size] = breakdown.arms[code][arm] ?? [], name = element("small", { class: "arm" }, nameOf(arm));
    if (!size) return element("td", { class: "untried" }, name, "not tried");
    const isBetter = worth => worth > about.sign * mean;
    const isBest = !arms.some(other => isBetter(about.sign * breakdown.arms[code][other]?.[0]));
    const shade = `background: rgb(179 38 30 / ${0.22 * worths.filter(isBetter).length / worths.length})`;
    return element("td", { style: shade }, name, element(isBest ? "strong" : "span", {}, words), element("div", { class: "note" }, `on ${counted(size, "case")}`));
  };
  const rows = valuesOf(breakdown).map(({ code, name, size }) => element("tr", {},
    element("th", { scope: "row" }, element("bdi", {}, name), element("div", { class: "note" }, counted(size, "case"))),
    arms.map(arm => figure(code, arm))));
  return element("table", { class: "by-arm" }, heading(breakdown.column, arms), element("tbody", {}, rows));
}

function drawBreakdowns() {
  byId("breakdowns").querySelectorAll(".scroll").forEach((place, at) => place.replaceChildren(breakdownTable(about.breakdowns[at])));
  byId("picker").firstChild.textContent = `Arms in the tables: ${picked.size} of ${DIGITS.format(about.arms.length)}`;
}

// Setting up

about.arms.forEach((name, arm) => {
  const box = element("input", { type: "checkbox" });
  box.checked = picked.has(arm);
  box.addEventListener("change", () => {
    if (box.checked) picked.add(arm);
    else picked.delete(arm);
    drawBreakdowns();
    update();
  });
  byId("picker").lastChild.append(element("label", {}, box, nameOf(arm)));
  controls.arm.add(new Option(name, arm));
  controls.other.add(new Option(name, arm, false, arm === 1));
});
about.breakdowns.forEach((breakdown, at) => {
  byId("breakdowns").append(element("details", at ? {} : { open: "" },
    element("summary", {}, "Scores by ", element("bdi", {}, breakdown.column)),
    element("p", { class: "note" }, "Each is a plain mean of the cases that the arm met, with each row's best in bold and worse ones redder. Arms met different cases, and a figure from few is rough."),
    element("div", { class: "scroll" })));
  for (const { code, name } of valuesOf(breakdown)) controls.among.add(new Option(`${breakdown.column}: ${name}`, `${at} ${code}`));
});
controls.among.parentNode.hidden = !about.breakdowns.length;
controls.mark.value = about.passMark;
form.addEventListener("input", update);
form.addEventListener("submit", event => event.preventDefault());
byId("more").addEventListener("click", () => drawMore()[0].querySelector("button").focus());
drawBreakdowns();
update();
byId("cells").hidden = false;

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
    cells.get(arm).push({ reward, output, reason, error, measures });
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
const nameOf = arm => element("bdi", {}, about.arms[arm]);

// Filtering

const fails = pull => pull.error !== null || about.sign * (pull.reward - view.mark) < 0;
const isFound = text => text !== null && view.pattern.test(text);
const isFoundIn = pulls => pulls.some(pull => [pull.output, pull.reason, pull.error].some(isFound));
const isFoundInCase = each => isFound(each.id) || each.fields.some(([, text]) => isFound(text));
const gap = each => about.sign * (score(each, view.arm) - score(each, view.other));

const KINDS = {
  all: { arms: () => [], keeps: () => true },
  errors: { arms: () => [], keeps: each => [...each.cells.values()].flat().some(pull => pull.error !== null) },
  failures: {
    arms: () => [view.arm],
    keeps: each => each.cells.get(view.arm)?.some(fails),
    rank: each => (Number.isNaN(score(each, view.arm)) ? -Number.MAX_VALUE : about.sign * score(each, view.arm)),
    words: found => [nameOf(view.arm), ` failed on ${DIGITS.format(found.length)} of its `,
      `${counted(view.among.filter(each => each.cells.has(view.arm)).length, "case")} here. The worst come first.`],
  },
  differences: {
    arms: () => [view.arm, view.other],
    keeps: each => Math.abs(gap(each)) > 0,
    rank: each => -Math.abs(gap(each)),
    words: found => [nameOf(view.arm), ` did better on ${DIGITS.format(found.filter(each => gap(each) > 0).length)}, and `,
      nameOf(view.other), ` on ${DIGITS.format(found.filter(each => gap(each) < 0).length)}. The widest gaps come first.`],
  },
};

function update() {
  const kind = KINDS[controls.kind.value], query = controls.query.value.trim();
  const [column, value] = controls.among.value.split(" ").map(Number);
  const literal = query.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&").replace(/\s+/g, "\\s+");
  view = {
    arm: Number(controls.arm.value),
    other: Number(controls.other.value),
    mark: controls.mark.valueAsNumber,
    pattern: query ? new RegExp(`(${literal})`, "i") : null,
    drawn: 0,
  };
  view.arms = [...new Set([...kind.arms(), ...[...picked].sort((one, other) => one - other)])];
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
    pulls.length > 1 && element("small", {}, ` in ${pulls.length} tries`),
    snippet(shown.error, "failed"), snippet(shown.output), snippet(shown.reason, "note"));
}

// Name the arms that have no column, though they are why a case is listed.
function elsewhere(each) {
  const isCause = pulls => (view.pattern ? isFoundIn(pulls) : controls.kind.value === "errors" && pulls.some(pull => pull.error !== null));
  const arms = [...each.cells.keys()].filter(arm => !view.arms.includes(arm) && isCause(each.cells.get(arm)));
  if (!arms.length) return null;
  return element("p", { class: "note" }, "Open it for ", nameOf(arms[0]), arms.length > 1 && ` and ${arms.length - 1} more`, ".");
}

function row(each) {
  const button = element("button", { type: "button", "aria-expanded": false }, element("bdi", {}, marked(each.id)));
  const longest = each.fields.reduce((best, [, text]) => (text.length > best.length ? text : best), "");
  const text = (view.pattern && each.fields.find(([, text]) => isFound(text))?.[1]) || longest;
  const head = element("th", { scope: "row" }, button, snippet(text), elsewhere(each));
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
  const measures = about.measures.flatMap(([name, unit], at) => (pull.measures[at] === null ? [] : `${name} ${inUnit(pull.measures[at], unit)}`));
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
  const arms = [...picked].sort((one, other) => one - other);
  const figure = (code, arm) => {
    const [mean, size] = breakdown.arms[code][arm] ?? [], name = element("small", { class: "arm" }, nameOf(arm));
    if (!size) return element("td", { class: "untried" }, name, "not tried");
    return element("td", {}, name, element("strong", {}, mean), element("div", { class: "note" }, `on ${counted(size, "case")}`));
  };
  const rows = valuesOf(breakdown).map(({ code, name, size }) => element("tr", {},
    element("th", { scope: "row" }, element("bdi", {}, name), " ", element("small", {}, counted(size, "case"))),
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
    element("p", { class: "note" }, "Each is a plain mean of the cases that the arm met. Arms met different cases, and a figure from few is rough."),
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

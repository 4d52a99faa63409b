"use strict";
// The queue's live updates, selecting rows, and the keyboard. Every form works without this file.

const one = (selector, within = document) => within.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const keys = { "?": () => one("#keys").showModal(), "/": () => one(".bar input").select() };

function keepLive(isBusy, afterUpdate) {
  const light = one(".live");
  const show = (tone, text) => {
    light.className = `live toned ${tone}`;
    light.textContent = text;
  };
  // `as_of` differs on every load, and says nothing of whether the rows do.
  const content = (part) => part.innerHTML.replace(/<input[^>]* name="as_of"[^>]*>/, "");
  const loaded = new Map(all("[data-live]").map((part) => [part.id, content(part)]));
  async function refresh() {
    if (!document.hidden && !isBusy()) {
      try {
        const response = await fetch(location.href, { signal: AbortSignal.timeout(20000) });
        if (!response.ok) throw new Error(response.statusText);
        const page = new DOMParser().parseFromString(await response.text(), "text/html");
        for (const part of isBusy() ? [] : all("[data-live]", page)) {
          if (loaded.get(part.id) === content(part)) continue;
          loaded.set(part.id, content(part));
          document.getElementById(part.id).replaceChildren(...part.childNodes);
          afterUpdate();
        }
        show("pass", "Live");
      } catch {
        show("fail", "Not updating: the console or its store does not answer");
      }
    }
    if (isBusy()) show("plain", "Paused while rows are selected");
    setTimeout(refresh, 3000);
  }
  show("pass", "Live");
  setTimeout(refresh, 3000);
}

function workTheQueue(form) {
  const bulk = one("#bulk");
  const rows = () => all("[data-row]", form);
  const boxes = () => all("[data-row] [type=checkbox]", form);
  const everything = () => one("[name=all]", form);
  const current = () => rows().find((row) => row.dataset.row === currentKey);
  let currentKey = null;
  let lastClicked = null;

  function selected() {
    const ticked = everything()?.checked ? [everything()] : boxes().filter((box) => box.checked);
    const sum = ticked.reduce((total, box) => total + Number(box.dataset.count), 0);
    // A subject may be in several groups, so their sum is only a bound.
    const bound = ticked.length > 1 && ticked[0].name.startsWith("group:");
    return { count: Math.min(sum, Number(everything()?.dataset.count ?? 0)), bound };
  }

  function show() {
    for (const row of rows()) row.ariaCurrent = row === current() ? "true" : null;
    const subjects = rows().map((row) => one("a", row).pathname).filter((path) => path !== "/");
    sessionStorage.queue = JSON.stringify({ address: location.href, subjects });
    if (!bulk) return;
    const { count, bound } = selected();
    bulk.hidden = count === 0;
    one("#selected").textContent = `${bound ? "Up to " : ""}${count.toLocaleString("en")} selected`;
    for (const box of all("[data-page]", form)) {
      box.hidden = false;
      box.checked = boxes().every((each) => each.checked);
    }
  }

  function tick(chosen, checked) {
    for (const box of chosen) box.checked = checked;
    if (!checked && everything()) everything().checked = false;
    show();
  }

  function move(by) {
    const listed = rows();
    const row = listed[Math.max(0, Math.min(listed.length - 1, listed.indexOf(current()) + by))];
    if (!row) return;
    currentKey = row.dataset.row;
    document.activeElement.blur();
    row.scrollIntoView({ block: "nearest" });
    show();
  }

  form.addEventListener("click", ({ target, shiftKey }) => {
    if (target.type !== "checkbox") return;
    const listed = boxes();
    if (!listed.includes(target)) return tick(listed, target.checked);
    const ends = [target, shiftKey && listed.includes(lastClicked) ? lastClicked : target];
    const [first, last] = ends.map((box) => listed.indexOf(box)).sort((a, b) => a - b);
    [lastClicked, currentKey] = [target, target.closest("tr").dataset.row];
    tick(listed.slice(first, last + 1), target.checked);
  });
  const tickCurrent = () => current() && one("[type=checkbox]", current())?.click();
  Object.assign(keys, {
    j: () => move(1),
    k: () => move(-1),
    x: tickCurrent,
    X: () => one("[data-page]", form)?.click(),
    "*": () => everything()?.click(),
    Enter: () => current() && one("a", current()).click(),
    Escape: () => tick(boxes(), false),
    g: () => (one("#grouping [aria-current] + a") ?? one("#grouping a")).click(),
  });
  if (bulk) decide(form, () => selected().count || tickCurrent());

  // What was just done is told once: not after a reload, nor in an address that is shared.
  const address = new URL(location);
  for (const name of ["done", "count", "waiting", "left"]) address.searchParams.delete(name);
  history.replaceState(null, "", address);
  addEventListener("pageshow", show); // going back restores the ticks
  show();
  keepLive(() => selected().count > 0, show);
}

function decide(form, prepare = () => {}) {
  const { note, disposition, assignee } = form.elements;
  const button = (action) => one(`button[value=${action}]`, form);
  let intent = "noted";

  for (const each of all("button[name=action]", form)) {
    each.addEventListener("click", () => {
      const unchosen = each.value === "closed" && !disposition.value;
      disposition?.setCustomValidity(unchosen ? "Choose what it turned out to be." : "");
      note.setCustomValidity(note.value.trim() ? "" : (each.dataset.needsNote ?? ""));
    });
  }
  form.addEventListener("input", ({ target }) => {
    target.setCustomValidity("");
    if (target === disposition) intent = disposition.value ? "closed" : "noted";
  });
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    const action = event.target === assignee ? "assigned" : intent;
    if (event.target === assignee || event.ctrlKey || event.metaKey) {
      event.preventDefault();
      button(action).click();
    } else if (event.target === disposition) {
      event.preventDefault();
      note.focus();
    }
  });
  const begin = (action, field) => () => {
    if (!button(action)) return;
    prepare();
    intent = action;
    field.focus();
    field.select?.();
  };
  Object.assign(keys, {
    c: begin("closed", disposition),
    n: begin("noted", note),
    a: begin("assigned", assignee),
  });
}

function followTheQueue() {
  const { address = "/", subjects = [] } = JSON.parse(sessionStorage.queue ?? "{}");
  const place = subjects.indexOf(location.pathname);
  const go = (by) => () => place >= 0 && location.assign(subjects[place + by] ?? address);
  Object.assign(keys, { j: go(1), k: go(-1), u: () => location.assign(address) });
}

if (one("#queue")) {
  workTheQueue(one("#queue"));
} else {
  followTheQueue();
  all("form.decide").forEach((form) => decide(form));
}
keys["]"] = () => one("[rel=next]")?.click();
keys["["] = () => one("[rel=prev]")?.click();
one("#show-keys").hidden = false;
one("#show-keys").addEventListener("click", keys["?"]);

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || one("#keys").open) return;
  if (event.target.closest("input:not([type=checkbox], [type=range]), textarea, select")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  const pressesItself = event.key === "Enter" && event.target.closest("a, button, summary");
  if (keys[event.key] && !pressesItself) {
    event.preventDefault();
    keys[event.key]();
  }
});

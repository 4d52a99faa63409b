"use strict";
// Stepping through the market. A bundle's page carries this file too, and reads well without it.

function stepThrough(market) {
  const tape = market.querySelector(".tape");
  const rows = [...tape.querySelectorAll("tr[data-state]")];
  const cells = [...market.querySelectorAll("[data-cell]")];
  const slider = market.querySelector("input[type=range]");
  const home = Number(slider.defaultValue);
  let at = home;

  function go(step, highlight = true) {
    rows[at].removeAttribute("aria-current");
    at = Math.max(0, Math.min(rows.length - 1, step));
    const row = rows[at];
    row.setAttribute("aria-current", "step");
    JSON.parse(row.dataset.state).forEach((text, position) => {
      cells[position].classList.toggle("changed", highlight && cells[position].textContent !== text);
      cells[position].textContent = text;
    });
    for (const cursor of market.querySelectorAll(".cursor")) {
      cursor.setAttribute("x1", row.dataset.x);
      cursor.setAttribute("x2", row.dataset.x);
    }
    slider.value = at;
    market.querySelector("output").textContent =
      `${row.cells[0].textContent} · event ${at + 1} of ${rows.length}`;
    market.querySelector("[data-move='-1']").disabled = at === 0;
    market.querySelector("[data-move='1']").disabled = at === rows.length - 1;
    tape.scrollTop = row.offsetTop - (tape.clientHeight - row.offsetHeight) / 2;
  }

  for (const button of market.querySelectorAll("[data-move]")) {
    const move = Number(button.dataset.move);
    button.addEventListener("click", () => go(move ? at + move : home));
  }
  slider.addEventListener("input", () => go(Number(slider.value)));
  rows.forEach((row, step) => row.addEventListener("click", () => go(step)));
  document.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const typing = event.target.closest("input, textarea, select");
    if (move && !typing && !event.altKey && !event.metaKey) go(at + move);
  });
  market.querySelector(".stepper").hidden = false;
  go(home, false);
}

document.querySelectorAll("[data-steps]").forEach(stepThrough);

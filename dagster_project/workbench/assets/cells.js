// The cursor in an exhibit's cells. The frame keeps the focus, since the server replaces the table.
(() => {
  const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1],
    PageUp: [-1e6, 0], PageDown: [1e6, 0], Home: [0, -1e6], End: [0, 1e6] };
  const within = (value, count) => Math.max(0, Math.min(value, count - 1));

  function mark(frame, [row, column] = frame.place || [0, 0]) {
    const rows = frame.querySelector("tbody")?.rows;
    if (!rows?.length) return null;
    frame.place = [within(row, rows.length), within(column, rows[0].cells.length - 1)];
    const cell = rows[frame.place[0]].cells[frame.place[1] + 1];
    const old = frame.querySelector(".cursor");
    if (old !== cell) {
      old?.classList.remove("cursor");
      old?.removeAttribute("id");
      cell.classList.add("cursor");
      frame.setAttribute("aria-activedescendant", (cell.id = `${frame.id}-${frame.place.join("-")}`));
    }
    return cell;
  }

  function send(frame, action, text = "", [row, column] = frame.place) {
    frame.dispatchEvent(new CustomEvent("cell", { detail: { action, row, column, text } }));
  }

  function type(frame, cell, first) {
    const field = document.createElement("input"), was = cell.textContent, place = frame.place;
    field.value = first ?? was;
    field.setAttribute("aria-label", "Factor");
    let isOver = false;
    const end = (keeps) => {
      if (isOver) return;
      isOver = true;
      frame.focus();
      field.remove();
      if (keeps && (first !== undefined || field.value !== was)) send(frame, "type", field.value, place);
    };
    field.onblur = () => end(false);
    field.onkeydown = (event) => {
      event.stopPropagation();
      if (!["Enter", "Tab", "Escape"].includes(event.key)) return;
      event.preventDefault();
      end(event.key !== "Escape");
    };
    // Beside the table, which the server may replace while the user types.
    const own = cell.getBoundingClientRect(), outer = frame.parentElement.getBoundingClientRect();
    field.className = "typing";
    field.style.cssText = `top: ${own.top - outer.top}px; left: ${own.left - outer.left}px; width: ${own.width}px; height: ${own.height}px`;
    frame.parentElement.append(field);
    field.focus();
    if (first === undefined) field.select();
  }

  function choose(frame, cell, wantsClaims) {
    if (cell.classList.contains("typable")) type(frame, cell);
    else send(frame, wantsClaims ? "claims" : "choose");
  }

  document.addEventListener("click", (event) => {
    const cell = event.target.closest?.(".cells td");
    if (!cell?.cellIndex) return;
    const frame = cell.closest(".cells");
    choose(frame, mark(frame, [cell.parentElement.sectionRowIndex, cell.cellIndex - 1]), event.shiftKey);
  });

  document.addEventListener("keydown", (event) => {
    const frame = event.target, key = event.key;
    if (!frame.classList?.contains("cells") || event.ctrlKey || event.metaKey || event.altKey) return;
    const cell = mark(frame), isTypable = cell?.classList.contains("typable");
    if (!cell) return;
    if (key in MOVES) {
      mark(frame, frame.place.map((at, axis) => at + MOVES[key][axis]))
        .scrollIntoView({ block: "nearest", inline: "nearest" });
    } else if (key === "Enter" || key === " ") choose(frame, cell, event.shiftKey);
    else if (key.toLowerCase() === "c") send(frame, "claims");
    else if (isTypable && /^[0-9.]$/.test(key)) type(frame, cell, key);
    else if (isTypable && (key === "Delete" || key === "Backspace")) send(frame, "type");
    else return;
    event.preventDefault();
  });

  // A message goes under the cell of the last pick.
  function arrange() {
    for (const frame of document.querySelectorAll(".cells")) {
      mark(frame);
      if (!frame.wasShown && frame.scrollHeight > frame.clientHeight) {
        frame.wasShown = true;
        frame.scrollTop = frame.scrollHeight; // the newest origins matter most
      }
      const note = frame.nextElementSibling, cell = frame.querySelector(".last");
      if (!note?.textContent || !cell) continue;
      const own = cell.getBoundingClientRect(), outer = frame.parentElement.getBoundingClientRect();
      note.style.top = `${own.bottom - outer.top + 2}px`;
      note.style.left = `${Math.max(0, Math.min(own.left - outer.left, outer.width - note.offsetWidth))}px`;
    }
  }
  new MutationObserver(arrange).observe(document, { childList: true, characterData: true, subtree: true });

  // So that a reload comes back to it.
  window.rememberPlace = (place) => {
    const address = new URL(location);
    for (const [name, value] of Object.entries(place)) address.searchParams.set(name, value);
    history.replaceState(history.state, "", address);
  };
  window.focusCells = () => setTimeout(() => {
    const frame = [...document.querySelectorAll(".cells")].find((each) => each.offsetParent);
    frame?.focus({ preventScroll: true });
    if (frame?.classList.contains("short")) frame.querySelector(".typed")?.scrollIntoView({ block: "nearest" });
  }, 50);
  window.bringIntoView = (id) =>
    setTimeout(() => getHtmlElement(id)?.scrollIntoView({ block: "nearest" }), 50);
})();

// What is outside the window, cut short, on top of its neighbour, or lower than 1/46 of the window's height.
() => {
  const found = [];
  const zoom = Number(document.getElementById("screen").style.zoom);
  for (const node of document.querySelectorAll("#screen *")) {
    if (!node.checkVisibility({ visibilityProperty: true }) || node.closest("option")) continue;
    const box = node.getBoundingClientRect();
    if (box.right > innerWidth + 1 || box.bottom > innerHeight + 1) found.push(`outside: ${node.textContent}`);
    if (![...node.childNodes].some((child) => child.nodeType === Node.TEXT_NODE && child.data.trim())) continue;
    const picture = node.ownerSVGElement;
    const scale = picture ? picture.getBoundingClientRect().width / picture.viewBox.baseVal.width : zoom;
    if (parseFloat(getComputedStyle(node).fontSize) * scale < innerHeight / 46) found.push(`small: ${node.textContent}`);
    const overflows = node.scrollWidth > node.clientWidth + 1 || node.scrollHeight > node.clientHeight + 2;
    if (node.clientWidth && !picture && overflows) found.push(`cut: ${node.textContent}`);
  }
  for (const panel of document.querySelectorAll(".panel")) {
    const [menu, key] = ["select", ".key"].map((part) => panel.querySelector(part).getBoundingClientRect());
    if (menu.right > key.left) found.push("a legend is on its menu");
  }
  return found;
}

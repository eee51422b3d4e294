// A diagram of boxes and arrows. testbed/charts/diagrams.py has laid it out for several widths.
class WiringDiagram {
  constructor(chart, onChoice) {
    Object.assign(this, { chart, nodes: [html("div", { class: "wiring scroll" })] });
    onChoice({});
  }

  draw() {
    const { chart, nodes: [frame] } = this;
    const sheet = chart.sheets.findLast((each) => each.room <= frame.clientWidth) ?? chart.sheets[0];
    const boxes = sheet.frames.flatMap(({ x, y, width, height, ...box }) => [
      svg("rect", { x, y, width, height: box.head_height, fill: box.color }),
      ...box.rules.map((at) => segment(x, at, x + width, at, { stroke: GRID })),
      svg("rect", { class: "box", x, y, width, height, fill: "none", stroke: "#8c8c8c" }),
    ]);
    const arrows = sheet.arrows.flatMap(({ curve: [start, ...rest], tip, is_delayed }) => {
      const style = is_delayed ? chart.delayedWire : chart.wire;
      return [svg("path", { class: "wire", d: `M${start}C${rest.join(" ")}`, ...stroke(style) }), svg("path", { d: `M${tip.join("L")}Z`, fill: style.color })];
    });
    const texts = sheet.texts.map(({ text, x, y, anchor, tone }) => {
      const node = svg("text", { x, y: y + 4, "text-anchor": anchor, "font-weight": tone === "name" ? 700 : 400 }, text);
      node.style.fill = chart.textColors[tone];
      return node;
    });
    const picture = canvas(sheet.width, sheet.height, boxes, arrows, texts);
    frame.replaceChildren(fill(picture, { role: "img", "aria-label": chart.description }, []));
  }
}

// Swap each still image for its chart. Without scripts, or if drawing fails, the image stays.
document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".tag_movable .cell_output img").forEach(async (still, number) => {
    const spec = window.movableCharts[number];
    if (!spec) return;
    if (spec.hconcat && still.closest(".cell_output").clientWidth < 560) {
      spec.vconcat = spec.hconcat;
      delete spec.hconcat;
    }
    const chart = document.createElement("div");
    chart.className = "movable";
    still.after(chart);
    // Vega sizes the drawing once, so leave room for a label that later moves to the right edge.
    const padding = { top: 5, right: 28, bottom: 5, left: 5 };
    const options = { renderer: "svg", actions: false };
    await vegaEmbed(chart, { description: still.alt, padding, ...spec }, options);
    still.style.display = "none";
  });
});

// Swap each still image for its chart. Without scripts, or if drawing fails, the image stays.
document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".tag_movable .cell_output img").forEach(async (still, number) => {
    const spec = window.movableCharts[number];
    if (spec.hconcat && still.closest(".cell_output").clientWidth < 560) {
      spec.vconcat = spec.hconcat;
      delete spec.hconcat;
    }
    const chart = document.createElement("div");
    chart.className = "movable";
    still.after(chart);
    await vegaEmbed(chart, { description: still.alt, ...spec }, { renderer: "svg", actions: false });
    still.style.display = "none";
  });
});

// Chooses the columns with which pictures are largest in the room that a grid has.

const SHAPE = 16 / 9;

/** Keeps the grid fitted as it is resized. It gives a function to call when its tiles change. */
export function fitGrid(grid, signal) {
  function fit() {
    const count = grid.children.length || 1;
    const widthWith = (columns) => Math.min(grid.clientWidth / columns, (SHAPE * grid.clientHeight) / Math.ceil(count / columns));
    let best = 1;
    for (let columns = 2; columns <= count; columns++) {
      if (widthWith(columns) > widthWith(best)) best = columns;
    }
    grid.style.setProperty("--columns", best);
  }
  // This cannot wait for the next frame, since a tile chooses its stream by its first width.
  const observer = new ResizeObserver(fit);
  observer.observe(grid);
  signal.addEventListener("abort", () => observer.disconnect());
  return fit;
}

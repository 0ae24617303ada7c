// Chooses the columns with which pictures are largest in the room that a grid has.

/**
 * Keeps the grid fitted as it is resized. It gives a function to call when its tiles change.
 * `shapes` gives the width over the height of each picture.
 */
export function fitGrid(grid, shapes, signal) {
  function fit() {
    const count = grid.children.length || 1;
    const shape = shapes().toSorted((a, b) => a - b)[count >> 1] ?? 16 / 9;
    const widthWith = (columns) => Math.min(grid.clientWidth / columns, (shape * grid.clientHeight) / Math.ceil(count / columns));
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

// Where the stages stand on a grid, and how the lines between them run. Pure geometry.

/** Stages that are connected, as lists of layers: each stage lies one layer after its last upstream. */
function trains(stages) {
  const depth = new Map();
  const train = new Map(Object.keys(stages).map((name) => [name, name]));
  const root = (name) => (train.get(name) === name ? name : root(train.get(name)));
  const depthOf = (name) => {
    if (!depth.has(name)) depth.set(name, Math.max(-1, ...stages[name].upstream.map(depthOf)) + 1);
    return depth.get(name);
  };
  for (const [name, stage] of Object.entries(stages)) {
    for (const upstream of stage.upstream) train.set(root(name), root(upstream));
  }
  const layers = new Map();
  for (const name of Object.keys(stages)) {
    if (!layers.has(root(name))) layers.set(root(name), []);
    (layers.get(root(name))[depthOf(name)] ??= []).push(name);
  }
  return [...layers.values()];
}

/** Each stage's {column, row}. Flow runs left to right, and wraps like text where it is too long. */
export function place(stages, columns) {
  const cells = new Map();
  const spare = []; // cells left over at the end of a line, which a stage on its own can take
  let [column, top, height] = [0, 0, 0];
  const newLine = () => {
    for (; height && column < columns; column += 1) spare.push({ column, row: top });
    [column, top, height] = [0, top + height, 0];
  };
  for (const layers of trains(stages)) {
    if (spare.length && layers.length === 1) {
      cells.set(layers[0][0], spare.shift());
      continue;
    }
    if (column + layers.length > columns) newLine();
    for (const layer of layers) {
      if (column === columns) newLine();
      layer.forEach((name, i) => cells.set(name, { column, row: top + i }));
      height = Math.max(height, layer.length);
      column += 1;
    }
  }
  return cells;
}

/** A path between two boxes {x, y, width, column, row} that keeps to the gaps between boxes. */
export function route(from, to, gap, drop) {
  const start = `M${from.x + from.width} ${from.y + drop}`;
  const lane = 5 * ((from.row % 3) - 1); // keeps lines from neighbouring rows apart
  const turn = from.x + from.width + gap.x / 2 - 4 + lane;
  if (to.column === from.column + 1) return `${start}H${turn}V${to.y + drop}H${to.x - 2}`;
  return `${start}H${turn}V${to.y - gap.y / 2 - 4}H${to.x + 48}V${to.y - 2}`;
}

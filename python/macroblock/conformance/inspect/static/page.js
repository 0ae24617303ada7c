"use strict";

const MACROBLOCK = 16;
const TYPE_COLOURS = { I: "#ff6b6b", P: "#4cb5ff", B: "#4fd18b", D: "#e58bd8" };
const DIRECTIONS = [["forward", "#5cd0ff"], ["backward", "#ffc233"]];
// Arrows are thinned out until they are at least this many screen pixels apart.
const MIN_ARROW_SPACING = 9;

const byId = (id) => document.getElementById(id);
const summary = JSON.parse(byId("summary").textContent);
const frames = [...document.querySelectorAll("script.frame")].map((each) => JSON.parse(each.textContent));
const positions = new Map(frames.map((frame, position) => [frame.index, position]));
const openHeaders = new Set();

// `wanted` is the position in `frames` that was last asked for, and `shown` is what is drawn.
let wanted = 0;
let shown = null;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// Unpacks what `_map_bytes` in page.py has packed.
async function readMap(frame) {
  const packed = Uint8Array.from(atob(frame.map), (character) => character.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const count = frame.columns * frame.rows;
  return {
    vectors: new Int16Array(buffer, 0, 4 * count),
    bits: new Uint16Array(buffer, 8 * count, count),
    kinds: new Uint8Array(buffer, 10 * count, count),
    quantisers: new Uint8Array(buffer, 11 * count, count),
    directions: new Uint8Array(buffer, 12 * count, count),
  };
}

// Returns a macroblock's vector in pixels, or null if it has none in that direction.
function vectorOf(map, index, direction) {
  if (!(map.directions[index] >> direction & 1)) return null;
  const start = 4 * index + 2 * direction;
  return [map.vectors[start] / 4, map.vectors[start + 1] / 4];
}

async function show(position) {
  wanted = Math.max(0, Math.min(frames.length - 1, position));
  const frame = frames[wanted];
  const image = new Image();
  image.src = `data:image/jpeg;base64,${frame.image}`;
  const [map] = await Promise.all([readMap(frame), image.decode()]);
  if (frames[wanted] !== frame) return;
  shown = { frame, image, map };
  byId("number").value = frame.index;
  byId("previous").disabled = wanted === 0;
  byId("next").disabled = wanted === frames.length - 1;
  byId("macroblock").textContent = "Point at a macroblock for its values.";
  history.replaceState(null, "", `#${frame.index}`);
  describeFrame(frame);
  draw();
}

// Shows a frame by its display index, or the next one that the page has.
function showIndex(index) {
  const position = frames.findIndex((frame) => frame.index >= index);
  show(position < 0 ? frames.length - 1 : position);
}

function draw() {
  if (!shown) return;
  drawPicture(shown);
  drawTimeline();
}

// Sizes a canvas for the screen, and returns a context that draws in CSS pixels.
function contextOf(canvas, width, height) {
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

function drawPicture({ frame, image, map }) {
  const stage = byId("stage");
  const canvas = byId("picture");
  const down = Math.min(stage.clientWidth / (frame.width * frame.sampleAspect), stage.clientHeight / frame.height);
  const across = down * frame.sampleAspect;
  const width = across * frame.width;
  const height = down * frame.height;
  canvas.style.width = `${width}px`;
  canvas.style.height = `${height}px`;
  const context = contextOf(canvas, width, height);
  context.imageSmoothingEnabled = down < 2;
  context.drawImage(image, 0, 0, width, height);

  const overlay = OVERLAYS[document.querySelector("[name=overlay]:checked").value](map);
  // Cells start on whole device pixels, so that no seam shows between them.
  const edge = (cell, scale) => Math.round(cell * MACROBLOCK * scale * devicePixelRatio) / devicePixelRatio;
  context.globalAlpha = 0.4;
  for (let index = 0; index < map.kinds.length; index++) {
    const colour = overlay.colourOf(index);
    if (!colour) continue;
    const column = index % frame.columns;
    const row = Math.floor(index / frame.columns);
    const left = edge(column, across);
    const top = edge(row, down);
    context.fillStyle = colour;
    context.fillRect(left, top, edge(column + 1, across) - left, edge(row + 1, down) - top);
  }
  context.globalAlpha = 1;
  const legend = [...overlay.legend];
  if (byId("vectors").checked) {
    drawVectors(context, frame, map, across, down);
    legend.push(...DIRECTIONS.map(([name, colour]) => [`${name} vector`, colour]));
  }
  byId("legend").replaceChildren(...legend.flatMap(([name, colour]) => {
    const swatch = element("span", "swatch");
    swatch.style.background = colour;
    return [swatch, name];
  }));
}

// Returns a colour from blue through green to red, for a share from 0 to 1.
const heat = (share) => `hsl(${240 * (1 - share)} 90% 50%)`;
const kindName = (map, index) => summary.kinds[map.kinds[index]][0];

// Each overlay gives the colour of a macroblock, if it has one, and the legend.
const OVERLAYS = {
  none: () => ({ colourOf: () => null, legend: [] }),
  kinds(map) {
    // Skipped macroblocks are left clear, so that what was coded stands out.
    const own = { skipped: "transparent", lost: "#ff00ff" };
    const kinds = summary.kinds.map(([name, colour]) => [name, own[name] ?? colour]);
    return { colourOf: (index) => kinds[map.kinds[index]][1], legend: kinds };
  },
  quantisers(map) {
    const values = map.quantisers.filter((_, index) => kindName(map, index) !== "lost");
    const min = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
    const max = values.reduce((a, b) => Math.max(a, b), min);
    const colour = (value) => heat((value - min) / (max - min || 1));
    const label = (value) => [`${summary.quantiserName} ${value / summary.quantiserDivisor}`, colour(value)];
    return {
      colourOf: (index) => kindName(map, index) === "lost" ? null : colour(map.quantisers[index]),
      legend: [...new Set([min, Math.round((min + max) / 2), max])].map(label),
    };
  },
  bits(map) {
    const max = map.bits.reduce((a, b) => Math.max(a, b), 1);
    const colour = (bits) => heat(Math.sqrt(bits / max));
    return {
      colourOf: (index) => map.bits[index] ? colour(map.bits[index]) : null,
      legend: [...new Set([1, Math.ceil(max / 4), max])].map((bits) => [bits === 1 ? "1 bit" : `${bits} bits`, colour(bits)]),
    };
  },
};

function drawVectors(context, frame, map, across, down) {
  const step = Math.ceil(MIN_ARROW_SPACING / (MACROBLOCK * Math.min(across, down)));
  DIRECTIONS.forEach(([, colour], direction) => {
    context.beginPath();
    for (let row = 0; row < frame.rows; row += step) {
      for (let column = 0; column < frame.columns; column += step) {
        const [dx, dy] = vectorOf(map, row * frame.columns + column, direction) ?? [0, 0];
        if (!dx && !dy) continue;
        const x = (column + 0.5) * MACROBLOCK * across;
        const y = (row + 0.5) * MACROBLOCK * down;
        context.rect(x - 0.5, y - 0.5, 1, 1);
        context.moveTo(x, y);
        context.lineTo(x + dx * across, y + dy * down);
      }
    }
    // A dark outline keeps the lines visible on a light picture.
    for (const [style, lineWidth] of [["#0009", 3], [colour, 1.2]]) {
      context.strokeStyle = style;
      context.lineWidth = lineWidth;
      context.stroke();
    }
  });
}

const sizeOf = (frame) => frame.pictures.reduce((sum, picture) => sum + picture.size, 0);
const findingsOf = (frame) => frame.pictures.flatMap((picture) => picture.findings);

function drawTimeline() {
  const canvas = byId("timeline");
  const { clientWidth: width, clientHeight: height } = canvas;
  const context = contextOf(canvas, width, height);
  const slot = width / frames.length;
  const barWidth = Math.max(1, slot > 4 ? slot - 1 : slot);
  const largest = Math.max(1, ...frames.map(sizeOf));
  frames.forEach((frame, position) => {
    const barHeight = Math.max(1, (height - 14) * sizeOf(frame) / largest);
    context.fillStyle = TYPE_COLOURS[frame.pictures[0]?.type] ?? "#888";
    context.fillRect(position * slot, height - barHeight, barWidth, barHeight);
    const findings = findingsOf(frame);
    if (findings.length) {
      context.fillStyle = findings.some((each) => each.severity === "error") ? "#ff6b6b" : "#ffb454";
      context.beginPath();
      context.arc((position + 0.5) * slot, 6, 3, 0, 2 * Math.PI);
      context.fill();
    }
  });
  context.strokeStyle = "#fff";
  context.strokeRect(wanted * slot, 0.5, barWidth, height - 1);
}

function table(rows) {
  const given = rows.filter(([, value]) => value !== null);
  return element("dl", "", ...given.flatMap(([name, value]) => [
    element("dt", "", name),
    element("dd", "", value.toLocaleString("en")),
  ]));
}

function describeFrame(frame) {
  const time = frame.pictures[0]?.display_time;
  byId("frame-title").textContent = `Frame ${frame.index}${time === undefined ? "" : `, at ${time.toFixed(3)} s`}`;
  byId("frame-findings").replaceChildren(...findingsOf(frame).map((each) => findingItem(each, false)));
  if (frame.damage) byId("frame-findings").append(element("li", "detail", `Concealed: ${frame.damage}`));
  byId("pictures").replaceChildren(...frame.pictures.flatMap((picture) => [
    element("h3", "", `${picture.type} ${picture.structure === "frame" ? "frame" : `${picture.structure} field`}`),
    table([
      ["Coded frame", picture.frame],
      ["Temporal reference", picture.temporal_reference],
      ["Picture order count", picture.picture_order_count],
      ["Time code", picture.time_code],
      ["Offset in bytes", picture.offset],
      ["Size in bytes", picture.size],
      [`Mean ${summary.quantiserName}`, picture.quantiser.toFixed(1)],
      ["Bits in the buffer", picture.buffer_level],
      ...summary.kinds.map(([kind]) => [`Macroblocks, ${kind}`, picture.macroblocks[kind] || null]),
    ]),
    ...Object.entries(picture.headers).map(([name, fields]) => headerDetails(name, fields)),
  ]));
}

// A header that has been opened stays open from frame to frame.
function headerDetails(name, fields) {
  const details = element("details", "", element("summary", "", name), table(Object.entries(fields)));
  details.open = openHeaders.has(name);
  details.ontoggle = () => details.open ? openHeaders.add(name) : openHeaders.delete(name);
  return details;
}

function findingItem(finding, withLinks) {
  const details = [finding.values, finding.place, finding.worstCase].filter(Boolean);
  const item = element(
    "li",
    `finding ${finding.severity}`,
    element("p", "", element("b", "", `${finding.severity} ${finding.rule}`), ` ${finding.message}`),
    ...details.map((text) => element("p", "detail", text)),
  );
  for (const [label, index] of [["Show frame", finding.frame], ["Show the worst, frame", finding.worstFrame]]) {
    if (!withLinks || !positions.has(index)) continue;
    const button = element("button", "", `${label} ${index}`);
    button.onclick = () => showIndex(index);
    item.append(button);
  }
  return item;
}

function describeMacroblock(event) {
  if (!shown) return;
  const { frame, map } = shown;
  const cell = (offset, length, pixels, count) => Math.max(0, Math.min(count - 1, Math.floor(offset / length * pixels / MACROBLOCK)));
  const column = cell(event.offsetX, event.target.clientWidth, frame.width, frame.columns);
  const row = cell(event.offsetY, event.target.clientHeight, frame.height, frame.rows);
  const index = row * frame.columns + column;
  const facts = [
    kindName(map, index),
    `${summary.quantiserName} ${map.quantisers[index] / summary.quantiserDivisor}`,
    `${map.bits[index]} bits`,
  ];
  DIRECTIONS.forEach(([name], direction) => {
    const vector = vectorOf(map, index, direction);
    if (vector) facts.push(`${name} vector (${vector.join(", ")})`);
  });
  byId("macroblock").textContent = `Row ${row}, column ${column}: ${facts.join(", ")}`;
}

function start() {
  byId("title").textContent = summary.title;
  byId("subtitle").textContent = summary.subtitle;
  byId("findings").append(...summary.findings.map((finding) => findingItem(finding, true)));
  if (!summary.findings.length) byId("findings").append(element("li", "detail", "The stream breaks no rule."));
  byId("notes").append(...summary.notes.map((note) => element("li", "", `Note: ${note}`)));
  if (!frames.length) {
    byId("viewer").replaceChildren(element("p", "", "No frame of this stream can be decoded."));
    return;
  }
  byId("previous").onclick = () => show(wanted - 1);
  byId("next").onclick = () => show(wanted + 1);
  byId("number").onchange = (event) => showIndex(Number(event.target.value));
  byId("overlays").onchange = draw;
  byId("vectors").onchange = draw;
  byId("picture").onpointermove = describeMacroblock;
  byId("timeline").onclick = (event) => show(Math.floor(event.offsetX / event.target.clientWidth * frames.length));
  new ResizeObserver(draw).observe(byId("stage"));
  addEventListener("keydown", (event) => {
    const targets = { ArrowLeft: wanted - 1, ArrowRight: wanted + 1, Home: 0, End: frames.length - 1 };
    if (!(event.key in targets) || event.altKey || event.target === byId("number")) return;
    event.preventDefault();
    show(targets[event.key]);
  });
  const showLinked = () => showIndex(location.hash ? Number(location.hash.slice(1)) : summary.first);
  addEventListener("hashchange", showLinked);
  showLinked();
}

start();

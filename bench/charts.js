const [WIDTH, OURS_COLOUR, OTHER_COLOUR] = [720, '#2456d6', '#8b95a7'];

const escape = (value) => String(value).replace(/[<&]/g, (c) => `&#${c.charCodeAt(0)};`);
const text = (x, y, content, more = '') =>
  `<text x="${x}" y="${y}" ${more}>${escape(content)}</text>`;

function svg(title, height, parts) {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#1c2330">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(16, 26, title, 'font-size="15" font-weight="bold"'),
    ...parts,
    '</svg>\n',
  ].join('\n');
}

/** @param bars - `{ label, value, isOurs }`. A bar past `limit` is cut there, and says so. */
export function barChart(title, bars, limit) {
  const [left, room] = [220, 400];
  const scale = room / Math.min(limit, Math.max(...bars.map(({ value }) => value)));
  const parts = bars
    .toSorted((a, b) => a.value - b.value)
    .flatMap(({ label, value, isOurs }, i) => {
      const [y, width] = [46 + 26 * i, Math.round(Math.min(room, value * scale))];
      return [
        text(left - 8, y + 14, label, 'text-anchor="end"'),
        `<rect x="${left}" y="${y}" width="${width}" height="19" fill="${isOurs ? OURS_COLOUR : OTHER_COLOUR}"/>`,
        text(
          left + width + 6,
          y + 14,
          `${Math.round(value).toLocaleString('en')}${value > limit ? ' (cut)' : ''}`,
        ),
      ];
    });
  return svg(title, 58 + 26 * bars.length, parts);
}

/** @param lines - Two of `{ [x]: y }`, by label. The x axis is logarithmic. */
export function lineChart(title, lines) {
  const [left, right, top, bottom] = [56, WIDTH - 90, 50, 250];
  const xs = Object.keys(Object.values(lines)[0]).map(Number);
  const ys = Object.values(lines).flatMap(Object.values);
  const [low, high] = [5 * Math.floor(Math.min(...ys) / 5), 5 * Math.ceil(Math.max(...ys) / 5)];
  const toX = (x) =>
    Math.round(left + ((right - left) * Math.log(x / xs[0])) / Math.log(xs.at(-1) / xs[0]));
  const toY = (y) => Math.round(bottom - ((bottom - top) * (y - low)) / (high - low));
  const parts = xs.map((x) =>
    text(toX(x), bottom + 22, x.toLocaleString('en'), 'text-anchor="middle"'),
  );
  for (let y = low; y <= high; y += 5) {
    parts.push(
      `<path d="M${left} ${toY(y)}H${right}" stroke="#dfe3ea"/>`,
      text(left - 8, toY(y) + 4, `${y}%`, 'text-anchor="end"'),
    );
  }
  Object.entries(lines).forEach(([label, line], i) => {
    const colour = i === 0 ? OTHER_COLOUR : OURS_COLOUR;
    const points = xs.map((x) => `${toX(x)},${toY(line[x])}`).join(' ');
    parts.push(`<polyline points="${points}" fill="none" stroke="${colour}" stroke-width="2.5"/>`);
    parts.push(
      text(
        right + 8,
        toY(line[xs.at(-1)]) + (i === 0 ? 12 : -2),
        label,
        `fill="${colour}" font-weight="bold"`,
      ),
    );
  });
  return svg(title, bottom + 38, parts);
}

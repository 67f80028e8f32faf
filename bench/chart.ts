import { figure } from './report.ts';

interface Group {
  title: string;
  bars: { name: string; value: number; ours: boolean }[];
}

const [width, left, longest, rowHeight] = [720, 130, 520, 20];

/** Horizontal bars on one scale. It has a background of its own, so it reads on a dark page too. */
export function chart(title: string, groups: Group[]) {
  const most = Math.max(...groups.flatMap(({ bars }) => bars.map(({ value }) => value)));
  let y = 26;
  const parts = [`<text x="16" y="${y}" font-size="16" font-weight="bold">${title}</text>`];
  for (const group of groups) {
    parts.push(`<text x="16" y="${(y += 1.6 * rowHeight)}" font-weight="bold">${group.title}</text>`);
    for (const { name, value, ours } of group.bars) {
      const length = Math.round((longest * value) / most);
      parts.push(
        `<text x="${left - 8}" y="${(y += rowHeight)}" text-anchor="end">${name}</text>`,
        `<rect x="${left}" y="${y - 12}" width="${length}" height="15" fill="${ours ? '#1f6feb' : '#9aa4af'}"/>`,
        `<text x="${left + length + 6}" y="${y}">${figure(value)}</text>`,
      );
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${y + 18}" font-family="sans-serif" font-size="13" role="img">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
${parts.join('\n')}
</svg>
`;
}

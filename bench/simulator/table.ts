export const row = (...cells: unknown[]) => console.log(`| ${cells.join(' | ')} |`);
export const whole = (value: number) => Math.round(value).toLocaleString('en');
export const percent = (share: number) => `${(share * 100).toFixed(1)}%`;

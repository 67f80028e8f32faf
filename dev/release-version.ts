/** `npm version` runs this, to copy the new version from package.json to the other places that name it. */
import { readFileSync, writeFileSync } from 'node:fs';

const places = {
  'helm/buildkit-pool/Chart.yaml': /(?<=^(?:version|appVersion): ).*/gm,
  'README.md': /(?<=\$REPOSITORY:)[^"]+/g,
};

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
for (const [file, place] of Object.entries(places)) {
  const text = readFileSync(file, 'utf8');
  if (!text.match(place)) throw new Error(`${file} no longer names the version. Change dev/release-version.ts.`);
  writeFileSync(file, text.replace(place, version));
}

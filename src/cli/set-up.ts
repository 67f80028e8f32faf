/** Makes the stock clients on this machine use a certificate. */
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { addressOf, type Target, type TlsTexts } from './access.ts';
import { findBuildx, register } from './buildx.ts';
import { print, shellWord } from './output.ts';
import { showingProgress } from './progress.ts';

interface Wanted {
  target: Target;
  files: TlsTexts;
  tlsDir: string;
  builder: string;
  platforms: string[];
  use: boolean;
}

export interface Made {
  /** For scripts. It has no `builder` where buildx is not installed. */
  data: { address: string; serverName: string; tlsDir: string; builder?: string; platforms: string[] };
  commands: { buildx?: string; buildctl: string };
}

export async function setUp({ target, files, tlsDir, builder, platforms, use }: Wanted): Promise<Made> {
  await mkdir(tlsDir, { recursive: true, mode: 0o700 });
  for (const [name, text] of Object.entries(files)) await writeFile(join(tlsDir, name), text, { mode: 0o600 });

  const [buildx, address, { serverName }] = [await findBuildx(), addressOf(target), target];
  const options = {
    cacert: join(tlsDir, 'ca.crt'),
    cert: join(tlsDir, 'tls.crt'),
    key: join(tlsDir, 'tls.key'),
    servername: serverName,
  };
  if (buildx)
    await showingProgress(`registering ${builder}`, () =>
      register(buildx, { name: builder, address, options, platforms, use }),
    );

  const naming = serverName === target.host ? [] : ['--tlsservername', serverName];
  const buildctl = ['buildctl', '--addr', address, '--tlsdir', tlsDir, ...naming].map(shellWord).join(' ');
  return {
    data: { address, serverName, tlsDir, builder: buildx && builder, platforms },
    commands: {
      buildx: buildx && `${buildx.join(' ')} build ${use ? '' : `--builder ${shellWord(builder)} `}.`,
      buildctl: `${buildctl} build --frontend dockerfile.v0 --local context=. --local dockerfile=.`,
    },
  };
}

export function printCommands(headline: string, { data: { platforms }, commands }: Made): void {
  print(headline);
  if (platforms.length > 1) print(`With --platform ${platforms.join()}, buildx builds each on builders of its own.`);
  print();
  print('buildx:  ', commands.buildx ?? 'not installed');
  print('buildctl:', commands.buildctl);
}

/** The three projects: how each changes, and how its packages and its toolchain are gathered from this machine. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { toolPath } from '../test/support/images.ts';

/** Each workload has `<name>/packages`, `<name>/toolchain`, and its source after n package changes in `<name>/<n>`. */
export const prepared = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'buildkit-pool/bench');

const sh = (cwd: string, command: string, env = {}) =>
  execFileSync('sh', ['-c', command], { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'inherit'] })
    .toString()
    .trim();

export function edit(path: string, from: string | RegExp, to: string) {
  writeFileSync(path, readFileSync(path, 'utf8').replace(from, to));
}

function withLibraries(root: string, programs: string) {
  sh(
    '/',
    `ldd ${programs} 2>/dev/null | grep -o ' /[^ ]*\\.so[^ ]*\\|/lib64/[^ ]*' | sort -u | xargs cp --parents -L -t ${root}`,
  );
}

export const workloads = [
  {
    name: 'react',
    title: 'React',
    image: { name: 'node', env: ['PATH=/usr/local/bin:/bin'] },
    source: 'src/main.jsx',
    additions: ['dayjs@1.11.13', 'nanoid@5.0.9', 'zustand@5.0.2'],
    add: (dir, name) => sh(dir, `npm install --package-lock-only --save-exact --loglevel error ${name}`),
    download(dir, packages) {
      const [cache, registry] = [join(packages, '../npm'), sh(dir, 'npm config get registry')];
      const lock = JSON.parse(readFileSync(`${dir}/package-lock.json`, 'utf8'));
      const locked = Object.entries(lock.packages).filter(([path]) => path !== '');
      const tarball = (path, { version }, name = path.split('node_modules/').at(-1)) =>
        `${name}/-/${basename(name)}-${version}.tgz`;
      // As in an ordinary lock file. Without its address, npm would look each package up first.
      for (const [path, entry] of locked) entry.resolved = new URL(tarball(path, entry), registry).href;
      writeFileSync(`${dir}/package-lock.json`, JSON.stringify(lock, undefined, 2));
      sh(dir, `npm ci --cache ${cache} --prefer-offline --ignore-scripts --loglevel error && rm -r node_modules`);

      for (const [path, entry] of locked) {
        const hex = Buffer.from(entry.integrity.slice('sha512-'.length), 'base64').toString('hex');
        const stored = join(cache, '_cacache/content-v2/sha512', hex.slice(0, 2), hex.slice(2, 4), hex.slice(4));
        // Those for other platforms were not downloaded, and will not be asked for.
        if (existsSync(stored)) cpSync(stored, join(packages, tarball(path, entry)));
      }
    },
    toolchain(root) {
      cpSync(toolPath('node24'), `${root}/usr/local/bin/node`);
      cpSync(join(dirname(realpathSync(toolPath('npm'))), '..'), `${root}/usr/local/lib/node_modules/npm`, {
        recursive: true,
        dereference: true,
      });
      symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', `${root}/usr/local/bin/npm`);
      withLibraries(root, toolPath('node24'));
      // Rollup's addon wants it, and Node does not.
      sh('/', `cp --parents -L /lib/*/librt.so.1 ${root}`);
    },
  },
  {
    name: 'go',
    title: 'Go',
    image: { name: 'golang', env: ['PATH=/go/bin:/bin', 'HOME=/root'] },
    source: 'main.go',
    additions: ['github.com/google/uuid@v1.6.0', 'github.com/gorilla/websocket@v1.5.3', 'github.com/rs/cors@v1.11.1'],
    add(dir, name) {
      edit(`${dir}/main.go`, 'import (', `import (\n\t_ "${name.split('@')[0]}"`);
      sh(dir, `go get ${name}`);
    },
    download(dir, packages) {
      const cache = join(packages, '../modules');
      sh(dir, 'go list -deps . >/dev/null', { GOMODCACHE: cache });
      cpSync(`${cache}/cache/download`, packages, { recursive: true });
    },
    toolchain: (root) =>
      sh(sh('/', 'go env GOROOT'), `mkdir ${root}/go && cp -rL bin go.env lib pkg src VERSION ${root}/go`),
  },
  {
    name: 'maven',
    title: 'Maven',
    image: { name: 'maven', env: ['PATH=/maven/bin:/jdk/bin:/bin', 'JAVA_HOME=/jdk', 'HOME=/root'] },
    source: 'src/main/java/shop/Shop.java',
    additions: [
      'org.apache.commons:commons-lang3',
      'com.google.code.gson:gson',
      'com.github.ben-manes.caffeine:caffeine',
    ],
    add(dir, name) {
      const [group, artifact] = name.split(':');
      edit(
        `${dir}/pom.xml`,
        '</dependencies>',
        `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId></dependency></dependencies>`,
      );
    },
    download: (dir, packages) =>
      sh(dir, `mvn --batch-mode --quiet -Dmaven.repo.local=${packages} package >&2 && rm -r target`),
    toolchain(root) {
      const [jdk, maven] = ['javac', 'mvn'].map((tool) => join(dirname(realpathSync(toolPath(tool))), '..'));
      mkdirSync(`${root}/jdk`);
      // Debian's JDK links to sources that are not installed.
      sh(
        jdk,
        `tar -ch --ignore-failed-read --exclude src.zip bin conf lib release | tar -xC ${root}/jdk; cp -rL ${maven} ${root}/maven`,
      );
      withLibraries(root, `${jdk}/bin/java ${jdk}/lib/server/libjvm.so ${jdk}/lib/libzip.so`);
    },
  },
];

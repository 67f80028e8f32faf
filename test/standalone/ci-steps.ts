import { chmodSync, copyFileSync, readFileSync } from 'node:fs';
import { tempDir } from '../support/cleanup.ts';
import { mustRun, run } from '../support/process.ts';

export const readExample = (file: string) => readFileSync(`examples/${file}`, 'utf8');

/** Lints a shell step and runs it, with a `docker` that only passes its arguments to buildx. Gives its output. */
export async function runStep(script: string, { cwd, env }) {
  const bin = tempDir({ docker: '#!/bin/sh\nexec "$@"' });
  chmodSync(`${bin}/docker`, 0o755);
  expect(await run('shellcheck', ['--shell=sh', '-'], { input: script })).toMatchObject({ code: 0 });
  return (await mustRun('sh', ['-ec', script], { cwd, env: { PATH: `${bin}:${process.env.PATH}`, ...env } })).output;
}

/** The directory that a Jenkins agent mounts its client's Secret at. */
export function mountedCertificate({ tls }) {
  const dir = tempDir();
  for (const [part, name] of Object.entries({ ca: 'ca.crt', cert: 'tls.crt', key: 'tls.key' })) {
    copyFileSync(tls[part], `${dir}/${name}`);
  }
  return dir;
}

/** What GitLab gives a job that builds the commit `abc`. */
export function gitlabVariables({ tls }, registry) {
  const [user, password] = atob(registry.authorization.split(' ')[1]).split(':');
  return {
    BUILDKIT_CA: tls.ca,
    BUILDKIT_CERT: tls.cert,
    BUILDKIT_KEY: tls.key,
    CI_REGISTRY: registry.host,
    CI_REGISTRY_USER: user,
    CI_REGISTRY_PASSWORD: password,
    CI_REGISTRY_IMAGE: `${registry.host}/gitlab`,
    CI_COMMIT_SHA: 'abc',
  };
}

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { afterTest } from './harness.js';

/** The paths of a new key and its self-signed certificate for 127.0.0.1. */
export function certificate() {
  const folder = mkdtempSync(`${tmpdir()}/lru-tls-`);
  afterTest(() => rmSync(folder, { recursive: true }));
  const [key, cert] = [`${folder}/key.pem`, `${folder}/cert.pem`];
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert, ...subject],
    { stdio: 'ignore' },
  );
  return { key, cert };
}

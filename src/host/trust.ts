import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';

/** Node 20 does not read the system's roots by itself. These are where the common systems keep them. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
  '/usr/local/etc/ssl/cert.pem',
];

function read(path: string | undefined): string | undefined {
  try {
    return path ? readFileSync(path, 'utf8') : undefined;
  } catch {
    return undefined;
  }
}

/** Trusts the system's roots (Node's own where it has none), `NODE_EXTRA_CA_CERTS`, and `extra`. */
export function createTrust(extra: string | undefined): SecureContext {
  let system: string | undefined;
  for (const path of [process.env.SSL_CERT_FILE, ...SYSTEM_BUNDLES]) system ??= read(path);
  const roots = [system ?? rootCertificates.join('\n'), read(process.env.NODE_EXTRA_CA_CERTS), extra];
  return createSecureContext({ ca: roots.filter((pem) => pem !== undefined), minVersion: 'TLSv1.2' });
}

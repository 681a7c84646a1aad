import { KeyObject, webcrypto } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { tempDir } from './cleanup.js';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY = 86_400_000;

/** PEM text, and files that hold the same. `ca` is the issuer's certificate. */
export interface Certificate {
  cert: string;
  key: string;
  ca: string;
  certPath: string;
  keyPath: string;
  caPath: string;
}

export interface CertificateOptions {
  /** Host names and addresses; the first is also the common name. */
  names?: string[];
  expired?: boolean;
}

const newKeys = () => webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);

function save(name: string, text: string) {
  const path = join(tempDir(), name);
  writeFileSync(path, text);
  return path;
}

export async function createAuthority() {
  // Slow to load, and most test files never need it.
  const x509 = await import('@peculiar/x509');
  const keys = await newKeys();
  const root = await x509.X509CertificateGenerator.createSelfSigned({
    name: `CN=Test authority ${webcrypto.randomUUID()}`,
    keys,
    signingAlgorithm: ALGORITHM,
    notBefore: new Date(Date.now() - 3 * DAY),
    extensions: [
      new x509.BasicConstraintsExtension(true, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  const ca = `${root.toString('pem')}\n`;
  const caPath = save('ca.pem', ca);

  async function issue(options: CertificateOptions = {}): Promise<Certificate> {
    const { names = ['localhost', '127.0.0.1', '::1'], expired = false } = options;
    const { publicKey, privateKey } = await newKeys();
    const leaf = await x509.X509CertificateGenerator.create({
      subject: `CN=${names[0]}`,
      issuer: root.subject,
      publicKey,
      signingKey: keys.privateKey,
      signingAlgorithm: ALGORITHM,
      notBefore: new Date(Date.now() - 2 * DAY),
      notAfter: new Date(Date.now() + (expired ? -DAY : 90 * DAY)),
      extensions: [
        new x509.SubjectAlternativeNameExtension(
          names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value })),
        ),
        await x509.AuthorityKeyIdentifierExtension.create(keys.publicKey),
      ],
    });
    const cert = `${leaf.toString('pem')}\n`;
    const key = String(KeyObject.from(privateKey).export({ type: 'pkcs8', format: 'pem' }));
    return { cert, key, ca, certPath: save('cert.pem', cert), keyPath: save('key.pem', key), caPath };
  }

  return { ca, caPath, issue };
}

/** A certificate for loopback, from an authority of its own. */
export async function createCertificate(options: CertificateOptions = {}) {
  return (await createAuthority()).issue(options);
}

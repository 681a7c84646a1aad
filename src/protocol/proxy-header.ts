import { isIP, SocketAddress } from 'node:net';

const V1_START = Buffer.from('PROXY ');
const V1_LONGEST = 107;
const V2_START = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED = 16;

/** `address` is absent when the load balancer speaks for itself, as in a health check. */
export type ProxyHeader = { length: number; address: string | undefined } | 'incomplete' | 'invalid';

/** Reads the header of HAProxy's PROXY protocol, version 1 or 2, from the start of a connection. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader {
  const beginsAs = (start: Buffer): boolean =>
    start.subarray(0, bytes.length).equals(bytes.subarray(0, start.length));
  if (beginsAs(V1_START)) return parseText(bytes);
  return beginsAs(V2_START) ? parseBinary(bytes) : 'invalid';
}

function parseText(bytes: Buffer): ProxyHeader {
  const end = bytes.subarray(0, V1_LONGEST).indexOf('\r\n');
  if (end < 0) return bytes.length < V1_LONGEST ? 'incomplete' : 'invalid';
  const words = bytes.toString('latin1', 0, end).split(' ');
  const [, family, source = ''] = words;
  if (family === 'UNKNOWN') return { length: end + 2, address: undefined };
  const version = isIP(source);
  if (words.length !== 6 || version === 0 || family !== `TCP${version}`) return 'invalid';
  return { length: end + 2, address: version === 6 ? shortest(source) : source };
}

function parseBinary(bytes: Buffer): ProxyHeader {
  if (bytes.length < V2_FIXED) return 'incomplete';
  const command = bytes.readUInt8(12);
  if (command !== 0x20 && command !== 0x21) return 'invalid';
  const length = V2_FIXED + bytes.readUInt16BE(14);
  if (bytes.length < length) return 'incomplete';

  const family = command === 0x21 ? bytes.readUInt8(13) >> 4 : 0;
  const addresses = bytes.subarray(V2_FIXED, length);
  if (family === 1)
    return addresses.length < 12 ? 'invalid' : { length, address: addresses.subarray(0, 4).join('.') };
  if (family !== 2) return { length, address: undefined };
  if (addresses.length < 36) return 'invalid';
  return { length, address: shortest(addresses.toString('hex', 0, 16).replace(/(.{4})(?!$)/g, '$1:')) };
}

function shortest(address: string): string {
  return new SocketAddress({ address: address.replace(/%.*/, ''), family: 'ipv6' }).address;
}

import { BlockList, isIPv6 } from 'node:net';

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');

/** A set of addresses and CIDR networks. */
export class Networks {
  readonly #blocks = new BlockList();
  readonly #empty: boolean;

  /** Throws on an entry that is neither; the settings are checked before they get here. */
  constructor(list: readonly string[]) {
    this.#empty = list.length === 0;
    for (const entry of list) {
      const [address = '', prefix] = entry.split('/');
      if (prefix === undefined) this.#blocks.addAddress(address, familyOf(address));
      else this.#blocks.addSubnet(address, Number(prefix), familyOf(address));
    }
  }

  has(address: string): boolean {
    return !this.#empty && this.#blocks.check(address.replace(/%.*/, ''), familyOf(address));
  }
}

import type { SecureContext } from 'node:tls';
import type { BackendSettings } from '../config/settings.js';
import { messageOf, printable } from '../protocol/text.js';
import { handshake, newProfile, ProbeRefused } from './handshake.js';
import { Link, type Traffic } from './link.js';
import { Refusal } from './refusal.js';
import { createTrust } from './trust.js';

/** `again`: nothing is wrong, but this link is spent and another is needed. */
export type Outcome = 'ready' | 'again' | Refusal;

/** Opens logged-in links to one provider, and remembers what it learns about it. */
export class Connector {
  readonly profile = newProfile();
  readonly #settings: BackendSettings;
  readonly #traffic: Traffic;
  readonly #trust: SecureContext | undefined;

  constructor(settings: BackendSettings, traffic: Traffic) {
    this.#settings = settings;
    this.#traffic = traffic;
    this.#trust = settings.tls === 'off' ? undefined : createTrust(settings.tlsCa);
  }

  /** Unless the outcome is `ready`, the link is closing. The host name is resolved anew each time. */
  open(timeout: number): { link: Link; outcome: Promise<Outcome> } {
    const link = new Link(this.#settings, this.#trust, this.#traffic);
    return { link, outcome: this.#logIn(link, timeout) };
  }

  async #logIn(link: Link, timeout: number): Promise<Outcome> {
    const timer = setTimeout(() => link.destroy('not logged in within timeouts.connect'), timeout);
    try {
      await handshake(link, this.#settings, this.profile);
      return 'ready';
    } catch (error) {
      link.quit();
      if (error instanceof ProbeRefused) return 'again';
      return new Refusal(error instanceof Refusal ? error.kind : 'down', printable(messageOf(error)));
    } finally {
      clearTimeout(timer);
    }
  }
}

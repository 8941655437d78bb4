/*
 * How a payload travels by NOTIFY, which any role that can connect may hear and send. It goes twice: coarsely in the
 * clear, and whole under its sender's key. The text is ASCII without quotes, so it fits any encoding and any literal.
 */
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { coarsePayload, unlessThrown } from '../../adapter-api.js';
import { coarsenNames } from '../names.js';

export const CHANNEL = 'nestjs_lru_cache';
export const KEY_BYTES = 32;

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;
/** The length of what is sealed is rounded up to this, so that it does not tell the length of a key. */
const PADDING = 256;
/** A longer payload goes only coarsely. */
const MAX_SEALED = 256 * 1024;
/** A notification must be under 8,000 bytes. */
const PART_LENGTH = 7900;
const MAX_PARTS = 1000;
/** Equal notifications of one transaction are folded into one, so each is numbered. */
const PART = /^(\d{1,15}) (\d{1,4})\/(\d{1,4}) ([\w.-]*)$/;

export interface Envelope {
  readonly serial: number;
  /** Empty for a mark, which carries nothing. */
  readonly clear: string;
  readonly sealed: Buffer | undefined;
}

/** Without a key, only the coarse payload goes. */
export function envelopeOf(serial: number, payload: string, key: Buffer | undefined): Envelope {
  const coarse = payload === '' ? undefined : coarsePayload(payload, coarsenNames);
  const isSealed = coarse !== undefined && key !== undefined && payload.length <= MAX_SEALED;
  return { serial, clear: coarse ?? payload, sealed: isSealed ? seal(payload, key) : undefined };
}

/** The whole payload if the key fits, and else the coarse one. */
export function payloadIn({ clear, sealed }: Envelope, key: Buffer | undefined): string {
  return (key && sealed && unlessThrown(() => unseal(sealed, key))) ?? clear;
}

/**
 * One statement, so that the parts stay together. It leaves no setting behind, and so suits any connection. It waits
 * neither for a synchronous standby, nor long for the lock that every NOTIFY takes at its commit.
 */
export function notifyStatement({ serial, clear, sealed }: Envelope): string {
  const text = `${Buffer.from(clear).toString('base64url')}.${sealed?.toString('base64url') ?? ''}`;
  const count = Math.ceil(text.length / PART_LENGTH);
  const parts = Array.from(
    { length: count },
    (_, i) => `'${serial} ${i + 1}/${count} ${text.slice(i * PART_LENGTH, (i + 1) * PART_LENGTH)}'`,
  );
  return `SELECT pg_catalog.pg_backend_pid() AS pid, pg_catalog.set_config('synchronous_commit', 'off', true),
    pg_catalog.set_config('lock_timeout', '1s', true), pg_catalog.pg_notify('${CHANNEL}', part)
    FROM pg_catalog.unnest(ARRAY[${parts.join()}]) AS part`;
}

/** Puts envelopes together from their notifications. The parts of one come in a row. */
export class EnvelopeReader {
  private parts: string[] = [];
  private start = '';

  /** Undefined until the last part. `'malformed'` for what no instance has sent. */
  take(pid: number, notification: string): Envelope | 'malformed' | undefined {
    const [, serial, index, count, text] = PART.exec(notification) ?? [];
    const start = `${pid} ${serial} ${count}`;
    if (index === '1') [this.parts, this.start] = [[], start];
    const isNext = start === this.start && Number(index) === this.parts.length + 1;
    if (text === undefined || !isNext || Number(count) > MAX_PARTS) return 'malformed';
    if (this.parts.push(text) < Number(count)) return undefined;
    const [clear = '', sealed] = this.parts.splice(0).join('').split('.');
    return {
      serial: Number(serial),
      clear: Buffer.from(clear, 'base64url').toString(),
      sealed: sealed ? Buffer.from(sealed, 'base64url') : undefined,
    };
  }
}

function seal(payload: string, key: Buffer): Buffer {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv(CIPHER, key, iv);
  const padded = payload + ' '.repeat(PADDING - (Buffer.byteLength(payload) % PADDING));
  const body = Buffer.concat([cipher.update(padded), cipher.final()]);
  return Buffer.concat([iv, cipher.getAuthTag(), body]);
}

function unseal(sealed: Buffer, key: Buffer): string {
  const decipher = createDecipheriv(CIPHER, key, sealed.subarray(0, IV_BYTES), {
    authTagLength: TAG_BYTES,
  });
  decipher.setAuthTag(sealed.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
  return Buffer.concat([
    decipher.update(sealed.subarray(IV_BYTES + TAG_BYTES)),
    decipher.final(),
  ]).toString();
}

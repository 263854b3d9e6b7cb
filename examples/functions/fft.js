// Finds the loudest frequency of a signal, by a recursive Fourier transform on objects.
"use strict";

/** @typedef {{re: number, im: number}} Complex */

/** @type {(signal: Complex[]) => Complex[]} */
function transform(signal) {
  if (signal.length === 1) return signal;
  const [even, odd] = [0, 1].map((parity) => transform(signal.filter((_, n) => n % 2 === parity)));
  return signal.map((_, k) => {
    const angle = (-2 * Math.PI * k) / signal.length;
    const a = even[k % even.length];
    const b = odd[k % odd.length];
    const cos = Math.cos(angle);
    const sin = Math.sin(angle);
    return { re: a.re + cos * b.re - sin * b.im, im: a.im + sin * b.re + cos * b.im };
  });
}

/** @type {(event: {size: number}) => number} */
exports.handler = ({ size }) => {
  const signal = Array.from({ length: size }, (_, n) => ({ re: Math.sin((2 * Math.PI * 7 * n) / size), im: 0 }));
  const powers = transform(signal).map(({ re, im }) => Math.hypot(re, im));
  const half = powers.slice(0, size / 2);
  return half.indexOf(Math.max(...half));
};

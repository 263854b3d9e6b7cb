// Integer, floating-point and hash-table work, hot enough for V8 to optimise it.
"use strict";

/**
 * @param {number} rounds
 * @returns {string}
 */
function churn(rounds) {
  let hash = 0;
  let sum = 0.5;
  /** @type {Set<number>} */
  const seen = new Set();
  for (let i = 0; i < rounds; i++) {
    hash = (Math.imul(hash, 31) + i) ^ (hash >>> 7);
    sum = sum * 0.999 + Math.sqrt(i) / ((i % 7) + 1);
    if (i % 100 === 0) {
      seen.add(hash & 0xffff);
    }
  }
  return `${hash} ${Math.floor(sum * 2 ** 32)} ${seen.size}`;
}

console.log(`answer ${churn(1000000)}`);

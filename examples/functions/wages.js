// Analyses wages in a chain of two functions. The first sums them up by office, and the second ranks the offices.
"use strict";

/** @typedef {{office: string, people: number, total: number}} Summary */

/** @type {(event: {size: number}) => Summary[]} */
exports.summarise = ({ size }) => {
  const lines = Array.from({ length: size }, (_, n) => `${n},office ${n % 400},${(n * 7919) % 5000}`);
  /** @type {Map<string, Summary>} */
  const offices = new Map();
  for (const [, office, wage] of lines.map((line) => line.split(","))) {
    const { people, total } = offices.get(office) ?? { people: 0, total: 0 };
    offices.set(office, { office, people: people + 1, total: total + Number(wage) });
  }
  return [...offices.values()];
};

/** @type {(event: Summary[]) => string[]} */
exports.rank = (offices) =>
  offices
    .map(({ office, people, total }) => ({ office, mean: total / people }))
    .sort((a, b) => b.mean - a.mean)
    .map(({ office, mean }) => `${office}: ${mean.toFixed(2)}`)
    .slice(0, 3);

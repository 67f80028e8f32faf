import { commonCases, compareSides } from '../../conformance/suite.ts';
import { startSides } from './conformance.ts';

let sides;
beforeAll(async () => (sides = await startSides()));

describe('a default pool, which is rootless, against a lone daemon that runs as root', () => {
  compareSides(commonCases, () => sides);
});

import { isForEveryClient } from '../../../src/router/accept/rights.ts';

test.each([
  ['/moby.buildkit.v1.Control/Solve', true],
  ['/moby.buildkit.v1.frontend.LLBBridge/NotInventedYet', true],
  ['/containerd.services.content.v1.Content/Read', true],
  ['/moby.buildkit.v1.Control/Prune', false],
  ['moby.buildkit.v1.Control/Prune', false],
  ['//moby.buildkit.v1.Control/Prune', false],
  ['/moby.buildkit.v1.Control/UpdateBuildHistory', false],
  ['/moby.buildkit.v1.Control/NotInventedYet', false],
  ['/moby.buildkit.v1.frontend.LLBBridge/../moby.buildkit.v1.Control/Prune', false],
  ['/containerd.services.content.v1.Content/Delete', false],
  ['/containerd.services.content.v1.Content/Write', false],
])('%s is for every client: %s', (method, expected) => expect(isForEveryClient(method)).toBe(expected));

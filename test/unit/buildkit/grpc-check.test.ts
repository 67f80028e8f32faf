import { refusalOf } from '../../../src/buildkit/grpc-check.ts';

const call = { ':method': 'POST', ':authority': 'test', ':path': '/a/B', 'content-type': 'application/grpc' };

test.each([
  {},
  { 'content-type': 'application/grpc+proto' },
  { ':authority': undefined, host: 'test' },
  { 'grpc-timeout': '19999832u' },
  { 'a-bin': ['', 'YQ', 'YQ==', 'YWI', 'YWI=', '+/+/'] },
])('a call with %j is taken', (change) => {
  expect(refusalOf({ ...call, ...change })).toBeUndefined();
});

test.each([
  [{ 'content-type': undefined }, '415', '3'],
  [{ 'content-type': 'application/grpc-web' }, '415', '3'],
  [{ 'grpc-timeout': '5' }, '400', '13'],
  [{ 'grpc-timeout': '123456789S' }, '400', '13'],
  [{ 'a-bin': ['YQ', 'Y'] }, '400', '13'],
  [{ ':authority': undefined }, '400', '13'],
  [{ host: ['a', 'b'] }, '400', '13'],
  [{ ':method': 'GET' }, '405', '13'],
])('a request with %o gets the status %s', (change, status, code) => {
  expect(refusalOf({ ...call, ...change })).toMatchObject({ ':status': status, 'grpc-status': code });
});

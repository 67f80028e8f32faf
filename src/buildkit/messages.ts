import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { GatewayResult, GatewayResult_Ref, Timestamp } from './generated/buildkit_pb.ts';
import { Code, GrpcError } from './grpc.ts';

export * from './generated/buildkit_pb.ts';

export const emptyMessage = new Uint8Array();

export function encode<Schema extends DescMessage>(schema: Schema, fields: MessageInitShape<Schema>): Uint8Array {
  return toBinary(schema, create(schema, fields));
}

export function decode<Schema extends DescMessage>(schema: Schema, bytes: Uint8Array): MessageShape<Schema> {
  try {
    return fromBinary(schema, bytes);
  } catch {
    throw new GrpcError(Code.invalidArgument, `the message is not a valid ${schema.name}`);
  }
}

export const timestampOf = (ms: number): Pick<Timestamp, 'seconds' | 'nanos'> => ({
  seconds: BigInt(Math.floor(ms / 1000)),
  nanos: (ms % 1000) * 1e6,
});

export const millisecondsOf = (time: Timestamp | undefined): number =>
  time ? Number(time.seconds) * 1000 + time.nanos / 1e6 : 0;

export const refsOf = (result: GatewayResult | undefined): GatewayResult_Ref[] =>
  [result?.ref ?? [], Object.values(result?.refs?.refs ?? {})].flat();

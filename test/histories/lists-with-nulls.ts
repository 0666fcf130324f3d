// `writetime` and `ttl` of a collection give a list with nulls, which the driver cannot decode.
import driver from 'cassandra-driver';

const { prototype } = (driver as any).Encoder;
const decodeOthers = prototype.decode;

prototype.decode = function (bytes: Buffer | null, type: { code: number; info?: unknown }) {
  if (!bytes?.length || type.code !== driver.types.dataTypes.list) {
    return decodeOthers.call(this, bytes, type);
  }
  let offset = 4;
  return Array.from({ length: bytes.readInt32BE() }, () => {
    const length = bytes.readInt32BE(offset);
    offset += 4;
    return length < 0 ? null : this.decode(bytes.subarray(offset, (offset += length)), type.info);
  });
};

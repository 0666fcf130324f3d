import {
  contentOf,
  FakeStore,
  md5,
  pageOf,
  Refusal,
  type FakeObject,
  type FakeRequest,
  type Operation,
  type Reply,
} from './fake-store.ts';
import { elementsOf, xmlReply } from './xml.ts';

const ACCOUNT = 'testaccount';

interface Call extends FakeRequest {
  key: string;
  objects: Map<string, FakeObject>;
}

/** Azure's block blobs. Signatures are left to Azurite, which has no copies that take time or fail. */
export class FakeAzure extends FakeStore {
  readonly provider = 'azure';
  /** How a copy that is left pending ends, at the second look. */
  copyOutcome: 'success' | 'failed' | 'pending' = 'success';
  /** By path, then ID. */
  readonly uncommitted = new Map<string, Map<string, Buffer>>();
  mostUncommitted = 100_000;
  readonly #committed = new Map<string, Map<string, Buffer>>();
  readonly #copies = new WeakMap<FakeObject, { bytes: Buffer; looks: number }>();

  get config() {
    return {
      azure: { account: ACCOUNT, key: btoa('test-key'), endpoint: `${this.url}/${ACCOUNT}` },
    };
  }

  protected refuse({ status, code, message }: Refusal) {
    return xmlReply({ Error: { Code: code, Message: message } }, status, {
      'x-ms-error-code': code,
    });
  }

  protected route(request: FakeRequest): [Operation, () => Reply] {
    const [container, key] = addressOf(request.path);
    const [operation, handle] = this.#handlerFor(request);
    return [
      operation,
      () => {
        const { headers, query, body } = request;
        if (
          !headers.authorization?.startsWith(`SharedKey ${ACCOUNT}:`) &&
          query.get('sig') !== 'test-signature'
        ) {
          throw new Refusal(403, 'AuthenticationFailed');
        }
        const objects = this.buckets.get(container);
        if (!objects) throw new Refusal(404, 'ContainerNotFound');
        const sentMd5 =
          headers['content-md5'] ?? (operation === 'put' && headers['x-ms-blob-content-md5']);
        if (sentMd5 && sentMd5 !== md5(body)) throw new Refusal(400, 'Md5Mismatch');
        return handle({ ...request, key, objects });
      },
    ];
  }

  #handlerFor({ method, query, headers }: FakeRequest): [Operation, (call: Call) => Reply] {
    const part = query.get('comp');
    if (part === 'list') return ['list', this.#list];
    if (part === 'block') return ['part', this.#stage];
    if (part === 'blocklist' && method === 'GET') return ['other', this.#listBlocks];
    if (part === 'blocklist') return ['commit', this.#commit];
    if (headers['x-ms-copy-source']) return ['copy', this.#copy];
    if (method === 'PUT') return ['put', (call) => this.#store(call, call.body)];
    if (method === 'DELETE') return ['delete', this.#delete];
    return [method === 'HEAD' ? 'stat' : 'get', this.#get];
  }

  #store({ objects, key }: Call, bytes: Buffer) {
    objects.set(key, this.newObject(bytes));
    return { status: 201 };
  }

  #stage = ({ path, query, body }: Call) => {
    const id = query.get('blockid')!;
    const blocks = this.uncommitted.get(path) ?? new Map<string, Buffer>();
    if ([...blocks.keys()].some((other) => atob(other).length !== atob(id).length))
      throw new Refusal(400, 'InvalidBlobOrBlock');
    if (!blocks.has(id) && blocks.size >= this.mostUncommitted)
      throw new Refusal(409, 'BlockCountExceedsLimit');
    this.uncommitted.set(path, blocks.set(id, body));
    return { status: 201 };
  };

  #listBlocks = ({ path }: Call) => {
    const Block = Array.from(this.uncommitted.get(path) ?? [], ([Name, { length }]) => ({
      Name,
      Size: length,
    }));
    return xmlReply({ BlockList: { UncommittedBlocks: { Block } } });
  };

  #commit = (call: Call) => {
    const known = new Map([
      ...(this.#committed.get(call.path) ?? []),
      ...(this.uncommitted.get(call.path) ?? []),
    ]);
    const blocks = elementsOf(call.body, 'Latest').map((id) => known.get(id));
    if (!blocks.every((block) => block !== undefined)) throw new Refusal(400, 'InvalidBlockList');
    this.#committed.set(call.path, known);
    this.uncommitted.delete(call.path);
    return this.#store(call, Buffer.concat(blocks));
  };

  #copy = ({ objects, key, headers }: Call) => {
    if (objects.get(key)?.metadata.copyStatus === 'pending')
      throw new Refusal(409, 'PendingCopyOperation');
    const source = objects.get(addressOf(new URL(headers['x-ms-copy-source']!).pathname)[1]);
    if (!source) throw new Refusal(404, 'CannotVerifyCopySource');
    const target = this.newObject(Buffer.alloc(0), { copyStatus: 'pending' });
    objects.set(key, target);
    this.#copies.set(target, { bytes: source.bytes, looks: 0 });
    return {
      status: 202,
      headers: { 'x-ms-copy-status': 'pending', 'x-ms-copy-id': target.version },
    };
  };

  #get = (call: Call) => {
    const object = existing(call);
    const copy = this.#copies.get(object);
    if (copy && ++copy.looks === 2) {
      object.metadata.copyStatus = this.copyOutcome;
      if (this.copyOutcome === 'success')
        Object.assign(object, { bytes: copy.bytes, size: copy.bytes.length });
    }
    const described = {
      etag: `"${object.version}"`,
      'last-modified': new Date(object.modifiedAt).toUTCString(),
      'x-ms-copy-status': object.metadata.copyStatus,
      'x-ms-copy-status-description':
        object.metadata.copyStatus === 'failed' ? '500 InternalError' : undefined,
    };
    if (call.method === 'HEAD') return { headers: { ...described, 'content-length': object.size } };
    if (object.archive === 'frozen') throw new Refusal(409, 'BlobArchived');
    return contentOf(object, call.headers['x-ms-range'], described);
  };

  #delete = (call: Call) => {
    existing(call);
    call.objects.delete(call.key);
    return { status: 202 };
  };

  #list = ({ objects, query }: Call) => {
    const page = pageOf(objects, {
      prefix: query.get('prefix'),
      delimiter: query.get('delimiter'),
      token: query.get('marker'),
      limit: query.get('maxresults'),
    });
    return xmlReply({
      [`EnumerationResults ServiceEndpoint="${this.url}" ContainerName="test"`]: {
        Blobs: {
          Blob: page.objects.map(({ key, size, modifiedAt, metadata, archive }) => ({
            Name: key,
            Properties: {
              'Last-Modified': new Date(modifiedAt).toUTCString(),
              'Content-Length': size,
              AccessTier: archive === 'frozen' ? 'Archive' : 'Hot',
              CopyStatus: query.get('include')?.includes('copy') ? metadata.copyStatus : undefined,
            },
          })),
          BlobPrefix: page.directories.map((Name) => ({ Name })),
        },
        NextMarker: page.nextToken ?? '',
      },
    });
  };
}

function addressOf(path: string): [container: string, key: string] {
  const [, , container = '', ...segments] = path.split('/').map(decodeURIComponent);
  return [container, segments.join('/')];
}

function existing({ objects, key }: Call) {
  if (!objects.has(key)) throw new Refusal(404, 'BlobNotFound');
  return objects.get(key)!;
}

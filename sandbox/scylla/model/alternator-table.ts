export interface KeyElement {
  AttributeName: string;
  KeyType: string;
}

export interface AttributeDefinition {
  AttributeName: string;
  AttributeType: string;
}

export interface SecondaryIndex {
  IndexName: string;
  KeySchema: KeyElement[];
  Projection?: object;
}

export interface VectorIndex {
  IndexName: string;
  VectorAttribute: { AttributeName: string; Dimensions: number };
}

export interface TableDefinition {
  TableName: string;
  KeySchema: KeyElement[];
  AttributeDefinitions: AttributeDefinition[];
  GlobalSecondaryIndexes?: SecondaryIndex[];
  LocalSecondaryIndexes?: SecondaryIndex[];
  VectorIndexes?: VectorIndex[];
  StreamSpecification?: { StreamEnabled?: boolean; StreamViewType?: string };
  ProvisionedThroughput?: object;
}

/** What the DynamoDB API knows of a table, beyond its CQL schema. */
export interface AlternatorTable {
  definition: TableDefinition;
  billingMode: string;
  /** Seconds since the epoch. */
  createdAt: number;
  /** The node's own too, such as the attribute of the time to live. */
  tags: Map<string, string>;
}

# Drydock's agent: /etc/scylla-manager-agent/scylla-manager-agent.yaml.
# To use a setting, remove the "#" in front of it. docs/configuration.md lists them all.

# Required, and the same on every node of a cluster. scyllamgr_auth_token_gen makes one.
#auth_token: <output-of-scyllamgr_auth_token_gen>

# Where the server reaches this agent. By default, the node's own address at port 10001.
#https: 10.0.0.1:10001

# Metrics. Empty text turns them off.
#prometheus: :5090

#logger:
#  level: info
#  encoding: json

# ScyllaDB's REST API, as in scylla.yaml.
#scylla:
#  api_address: 127.0.0.1
#  api_port: 10000

# With this section the agent manages Apache Cassandra instead; see docs/cassandra.md.
#cassandra:
#  jolokia_url: http://127.0.0.1:8778/jolokia/
#  jolokia_user: drydock
#  jolokia_password: <password>

# Bucket credentials; see docs/storage.md. A machine with a cloud role needs none.
# Try them with: scylla-manager-agent check-location -L s3:my-backups
#s3:
#  provider: Ceph
#  endpoint: https://s3.example.com
#  access_key_id: <key-id>
#  secret_access_key: <secret>
#gcs:
#  service_account_file: /etc/scylla-manager-agent/service-account.json
#azure:
#  account: mystorageaccount
#  key: <key>

# A directory that every node mounts, with a subdirectory for each bucket.
# Add it to ReadWritePaths in the systemd unit.
#localstorage:
#  path: /mnt/backups

# Locations whose backups are encrypted on the node; see docs/encryption.md.
# Make a key with: scylla-manager-agent keygen
#encryption:
#  - location: s3:my-backups/secure
#    key_file: /etc/scylla-manager-agent/backup.key

# Files that this node transfers at once.
#rclone:
#  transfers: 2
